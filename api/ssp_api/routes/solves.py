"""Solving and verifying, with nothing published."""

import threading
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from fastapi.concurrency import run_in_threadpool

from ssp_api import examples
from ssp_api.access import OPERATOR
from ssp_api.bodies import BODY_PROBLEMS, read_body, takes
from ssp_api.context import Service, json_answer
from ssp_api.problems import problems
from ssp_service.documents.answers import Solve
from ssp_service.documents.requests import SolveRequest, VerifyRequest
from ssp_service.errors import BusyError
from ssp_solver import Verdict, verify

router = APIRouter(prefix="/v1", tags=["what if"], dependencies=OPERATOR)

SolveId = Annotated[str, Path()]
# Verifying runs in this process, and must leave it threads for routers.
_verifying = threading.BoundedSemaphore(8)


@router.post(
    "/solves",
    status_code=202,
    response_model=Solve,
    responses=BODY_PROBLEMS | problems(429),
    openapi_extra=takes(SolveRequest, {"state": examples.STATE, "gap": 0.001, "time_limit_s": 10}),
)
async def post_solve(request: Request, context: Service) -> Response:
    wanted = await read_body(request, SolveRequest, context.store.limits)
    solve = await run_in_threadpool(context.store.solves.submit, wanted)
    return json_answer(solve.to_json(), 202, Location=f"/v1/solves/{solve.id}")


@router.get("/solves/{id}", response_model=Solve)
def get_solve(id: SolveId, context: Service) -> Response:
    return json_answer(context.store.solves.read(id))


@router.delete("/solves/{id}", status_code=204)
def delete_solve(id: SolveId, context: Service) -> None:
    """Forgets a solve, and stops it if it is running."""
    context.store.solves.delete(id)


@router.post(
    "/verify",
    response_model=Verdict,
    responses=BODY_PROBLEMS | problems(429),
    openapi_extra=takes(VerifyRequest, {"state": examples.EMPTY_STATE, "allocation": examples.EMPTY_ALLOCATION}),
)
async def post_verify(request: Request, context: Service) -> Response:
    """Rechecks every constraint, and recomputes the bound from the prices."""
    claim = await read_body(request, VerifyRequest, context.store.limits)
    if not _verifying.acquire(blocking=False):
        raise BusyError("Several allocations are being verified already. Try again shortly, or use `ssp verify`.")
    try:
        return json_answer(await run_in_threadpool(verify, claim.state, claim.allocation))
    finally:
        _verifying.release()
