"""Issuing and revoking tokens: a network's own, and those that read the whole service."""

from fastapi import APIRouter, HTTPException, Request, Response

from ssp_api.access import OPERATOR
from ssp_api.bodies import BODY_PROBLEMS, takes, write
from ssp_api.context import Context, NetworkName, Service, json_answer
from ssp_api.problems import problems
from ssp_documents.tokens import NewToken, ServiceTokenRequest, TokenRequest, Tokens
from ssp_service import requests
from ssp_service.runtime.logs import log

router = APIRouter(prefix="/v1", tags=["tokens"], dependencies=OPERATOR)


async def _issue(request: Request, context: Context, network: str | None) -> Response:
    if context.operator_digest is None:
        raise HTTPException(409, "This service checks no tokens, so one would protect nothing. Start it with --token.")
    token = await write(request, context, requests.issue_token, network)
    log("token issued", network=network, id=token.id, node=token.node, read_only=token.read_only)
    return json_answer(token, 201, **{"Cache-Control": "no-store"})


def _revoke(context: Context, network: str | None, name: str) -> None:
    context.store.tokens.revoke(network, name)
    log("token revoked", network=network, id=name)


@router.post(
    "/networks/{network}/tokens",
    status_code=201,
    response_model=NewToken,
    responses=BODY_PROBLEMS | problems(409),
    openapi_extra=takes(TokenRequest, {"node": "r1"}),
)
async def issue_token(network: NetworkName, request: Request, context: Service) -> Response:
    """A token that may read this network, and report to it unless `read_only`. `node` restricts its reports."""
    return await _issue(request, context, network)


@router.get("/networks/{network}/tokens", response_model=Tokens)
def list_tokens(network: NetworkName, context: Service) -> Response:
    return json_answer(Tokens(tokens=context.store.tokens.issued(network)))


@router.delete("/networks/{network}/tokens/{id}", status_code=204)
def revoke_token(network: NetworkName, id: str, context: Service) -> None:
    _revoke(context, network, id)


@router.post(
    "/tokens",
    status_code=201,
    response_model=NewToken,
    responses=BODY_PROBLEMS | problems(409),
    openapi_extra=takes(ServiceTokenRequest, {"label": "prometheus", "read_only": True}),
)
async def issue_service_token(request: Request, context: Service) -> Response:
    """A token that may read every network and the metrics, and change nothing."""
    return await _issue(request, context, None)


@router.get("/tokens", response_model=Tokens)
def list_service_tokens(context: Service) -> Response:
    return json_answer(Tokens(tokens=context.store.tokens.issued(None)))


@router.delete("/tokens/{id}", status_code=204)
def revoke_service_token(id: str, context: Service) -> None:
    _revoke(context, None, id)
