"""Solving and verifying, with nothing published."""

from fastapi import APIRouter, Request, Response

from ssp_api import examples
from ssp_api.access import OPERATOR
from ssp_api.bodies import BODY_PROBLEMS, received, takes, write
from ssp_api.context import Service, json_answer, location
from ssp_api.work.executors import SMALL_BODY_BYTES
from ssp_documents.answers import Solve
from ssp_documents.requests import SolveRequest, VerifyRequest
from ssp_service.intake import requests
from ssp_service.what_ifs.kinds import Solving
from ssp_solver import Verdict

router = APIRouter(prefix="/v1", tags=["what if"], dependencies=OPERATOR)


@router.post(
    "/solves",
    status_code=202,
    response_model=Solve,
    responses=BODY_PROBLEMS,
    openapi_extra=takes(SolveRequest, {"state": examples.STATE, "gap": 0.001, "time_limit_s": 10}),
)
async def post_solve(request: Request, context: Service) -> Response:
    solve = await write(request, context, requests.submit_solve)
    return json_answer(solve.to_json(), 202, Location=location(request, f"/v1/solves/{solve.id}"))


@router.get("/solves/{id}", response_model=Solve)
def get_solve(id: str, context: Service) -> Response:
    return json_answer(context.store.solves.read(Solving, id))


@router.delete("/solves/{id}", status_code=204)
def delete_solve(id: str, context: Service) -> None:
    """Deletes a solve, and stops it if it is running."""
    context.store.solves.delete(Solving, id)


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
