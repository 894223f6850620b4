"""Verifying an allocation that the caller sends."""

from fastapi import APIRouter, Request, Response

from ssp_api import examples
from ssp_api.access import OPERATOR
from ssp_api.bodies import BODY_PROBLEMS, received, takes
from ssp_api.context import Service, json_answer
from ssp_api.work.executors import SMALL_BODY_BYTES
from ssp_documents.requests import VerifyRequest
from ssp_service import requests
from ssp_solver import Verdict

router = APIRouter(prefix="/v1", tags=["what if"], dependencies=OPERATOR)


@router.post(
    "/verify",
    response_model=Verdict,
    responses=BODY_PROBLEMS,
    openapi_extra=takes(VerifyRequest, {"state": examples.EMPTY_STATE, "allocation": examples.EMPTY_ALLOCATION}),
)
async def post_verify(request: Request, context: Service) -> Response:
    """Rechecks every constraint, and recomputes the bound from the prices."""
    executors = context.executors
    async with received(request, context.store.limits, executors.verified_bytes) as (body, size):
        verdict = None
        if size <= SMALL_BODY_BYTES:
            with executors.waiting[executors.small_reads].taken():
                verdict = await executors.small_reads.run(requests.verify_small_claim, body)
        if verdict is None:
            with executors.verifying.taken():
                verdict = await executors.large_reads.run(requests.verify_claim, body)
    return json_answer(verdict.to_json())
