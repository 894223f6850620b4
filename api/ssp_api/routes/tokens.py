"""Routers' tokens."""

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool

from ssp_api.access import OPERATOR
from ssp_api.bodies import BODY_PROBLEMS, read_body, takes
from ssp_api.context import NetworkName, Service, json_answer
from ssp_api.problems import problems
from ssp_service.documents.tokens import NewToken, TokenRequest, Tokens
from ssp_service.logs import log

router = APIRouter(prefix="/v1/networks/{network}/tokens", tags=["tokens"], dependencies=OPERATOR)


@router.post(
    "",
    status_code=201,
    response_model=NewToken,
    responses=BODY_PROBLEMS | problems(409),
    openapi_extra=takes(TokenRequest, {"label": "r1"}),
)
async def issue_token(network: NetworkName, request: Request, context: Service) -> Response:
    """A token that may report to this network, and read it."""
    wanted = await read_body(request, TokenRequest, context.store.limits)
    if context.operator_digest is None:
        raise HTTPException(409, "This service checks no tokens, so one would protect nothing. Start it with --token.")
    token = await run_in_threadpool(context.store.tokens.issue, network, wanted.label)
    log("token issued", network=network, id=token.id)
    return json_answer(token, 201, **{"Cache-Control": "no-store"})


@router.get("", response_model=Tokens)
def list_tokens(network: NetworkName, context: Service) -> Response:
    return json_answer(Tokens(tokens=context.store.tokens.issued(network)))


@router.delete("/{id}", status_code=204)
def revoke_token(network: NetworkName, id: str, context: Service) -> None:
    context.store.tokens.revoke(network, id)
    log("token revoked", network=network, id=id)
