"""Jobs that publish nothing. Every kind has the same three routes: to submit a job, to read it and to delete it."""

from fastapi import APIRouter, Request, Response

from ssp_api import examples
from ssp_api.access import OPERATOR
from ssp_api.bodies import BODY_PROBLEMS, takes, write
from ssp_api.context import Service, json_answer, location
from ssp_documents.answers import AssessmentJob, ForecastJob, Job, Jobs, PatchPreviewJob, PlacementJob, Solve
from ssp_documents.requests import (
    AssessmentRequest,
    ForecastRequest,
    PatchPreviewRequest,
    PlacementRequest,
    SolveRequest,
)
from ssp_service import requests
from ssp_service.errors import NotFoundError
from ssp_service.what_ifs.kinds import Assessing, Forecasting, Placing, Previewing, Solving
from ssp_service.what_ifs.protocol import WhatIf
from ssp_solver import NetworkState

router = APIRouter(prefix="/v1", tags=["what if"], dependencies=OPERATOR)


@router.get("/jobs", response_model=Jobs)
def list_jobs(context: Service) -> Response:
    """The what-ifs of every kind that are queued or running."""
    return json_answer(Jobs(jobs=context.store.solves.open_jobs()))


def _add_routes(
    what: type[WhatIf],
    body: dict[str, object],
    answer: type[Job],
    purpose: str,
    *,
    accepted: type[Job] = Job,
    may_be_slow: bool = True,
) -> None:
    path = f"/{what.kind.replace('_', '-')}s"

    @router.post(
        path,
        name=f"post_{what.kind}",
        description=f"Queues {purpose}. It publishes nothing. A short what-if passes the long ones.",
        status_code=202,
        response_model=accepted,
        responses=BODY_PROBLEMS,
        openapi_extra=body,
    )
    async def submit(request: Request, context: Service) -> Response:
        job = await write(request, context, requests.submit_what_if, what, may_be_slow=may_be_slow)
        return json_answer(job.to_json(), 202, Location=location(request, f"/v1{path}/{job.id}"))

    @router.get(f"{path}/{{id}}", name=f"get_{what.kind}", response_model=answer)
    def read(id: str, context: Service) -> Response:
        return json_answer(context.store.solves.read(what, id))

    @router.delete(f"{path}/{{id}}", name=f"delete_{what.kind}", status_code=204)
    def delete(id: str, context: Service) -> None:
        """Deletes the job, and stops it if it is running."""
        context.store.solves.delete(what, id)


_add_routes(
    Solving, takes(SolveRequest, examples.SOLVE), Solve, "a solve of a state", accepted=Solve, may_be_slow=False
)
_add_routes(Placing, takes(PlacementRequest, examples.PLACEMENT), PlacementJob, "a choice of sites to build")
_add_routes(
    Assessing, takes(AssessmentRequest, {"state": examples.STATE}), AssessmentJob, "an assessment of each failure"
)
_add_routes(Forecasting, takes(ForecastRequest, examples.FORECAST), ForecastJob, "a forecast of batteries and readings")
_add_routes(
    Previewing,
    takes(PatchPreviewRequest, examples.PATCH_PREVIEW),
    PatchPreviewJob,
    "a count of the orders that a patch would change",
)


@router.get(
    "/placements/{id}/state",
    response_model=NetworkState,
    responses={202: {"model": Job, "description": "Not done yet"}},
)
def get_state_as_built(id: str, context: Service) -> Response:
    """The state with the chosen sites as routers, including any estimated gains to them."""
    job, state = context.store.solves.part(Placing, id, "state")
    if job.error:
        raise NotFoundError(f"Placement {id} has no state, as it failed: {job.error}")
    return json_answer(state) if state else json_answer(job.to_json(), 202, **{"Retry-After": "1"})
