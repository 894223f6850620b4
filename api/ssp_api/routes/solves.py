"""Solving and verifying, with nothing published."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response

from ssp_api import examples
from ssp_api.access import OPERATOR
from ssp_api.bodies import BODY_PROBLEMS, received, takes, write
from ssp_api.context import Service, json_answer, location
from ssp_api.work import writes
from ssp_api.work.places import SMALL_BODY_BYTES
from ssp_documents.answers import Solve
from ssp_documents.requests import SolveRequest, VerifyRequest
from ssp_service.what_ifs.kinds import Solving
from ssp_solver import Verdict

router = APIRouter(prefix="/v1", tags=["what if"], dependencies=OPERATOR)

SolveId = Annotated[str, Path()]


@router.post(
    "/solves",
    status_code=202,
    response_model=Solve,
    responses=BODY_PROBLEMS,
    openapi_extra=takes(SolveRequest, {"state": examples.STATE, "gap": 0.001, "time_limit_s": 10}),
)
async def post_solve(request: Request, context: Service) -> Response:
    solve = await write(request, context, writes.submit_solve)
    return json_answer(solve.to_json(), 202, Location=location(request, f"/v1/solves/{solve.id}"))


@router.get("/solves/{id}", response_model=Solve)
def get_solve(id: SolveId, context: Service) -> Response:
    return json_answer(context.store.solves.read(Solving, id))


@router.delete("/solves/{id}", status_code=204)
def delete_solve(id: SolveId, context: Service) -> None:
    """Forgets a solve, and stops it if it is running."""
    context.store.solves.delete(Solving, id)


@router.post(
    "/verify",
    response_model=Verdict,
    responses=BODY_PROBLEMS,
    openapi_extra=takes(VerifyRequest, {"state": examples.EMPTY_STATE, "allocation": examples.EMPTY_ALLOCATION}),
)
async def post_verify(request: Request, context: Service) -> Response:
    """Rechecks every constraint, and recomputes the bound from the prices."""
    places = context.places
    async with received(request, context.store.limits, places.checked_bytes) as (body, size):
        verdict = None
        if size <= SMALL_BODY_BYTES:
            with places.waiting[places.small_reads].taken():
                verdict = await places.small_reads.run(writes.verify_small_claim, body)
        if verdict is None:
            with places.verifying.taken():
                verdict = await places.large_checks.run(writes.verify_claim, body)
    return json_answer(verdict)
