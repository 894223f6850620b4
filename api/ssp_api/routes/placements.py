"""Choosing where to build routers, with nothing published."""

from fastapi import APIRouter, Request, Response

from ssp_api import examples
from ssp_api.access import OPERATOR
from ssp_api.bodies import BODY_PROBLEMS, takes, write
from ssp_api.context import Service, json_answer, location
from ssp_documents.answers import Job, PlacementJob
from ssp_documents.requests import PlacementRequest
from ssp_service.errors import NotFoundError
from ssp_service.intake import requests
from ssp_service.what_ifs.kinds import Placing
from ssp_solver import NetworkState

router = APIRouter(prefix="/v1/placements", tags=["what if"], dependencies=OPERATOR)


@router.post(
    "",
    status_code=202,
    response_model=Job,
    responses=BODY_PROBLEMS,
    openapi_extra=takes(PlacementRequest, examples.PLACEMENT),
)
async def post_placement(request: Request, context: Service) -> Response:
    """Runs as a what-if solve does, and counts as one for the limits."""
    job = await write(request, context, requests.submit_placement, may_be_slow=True)
    return json_answer(job.to_json(), 202, Location=location(request, f"/v1/placements/{job.id}"))


@router.get("/{id}", response_model=PlacementJob)
def get_placement(id: str, context: Service) -> Response:
    return json_answer(context.store.solves.read(Placing, id))


@router.get("/{id}/state", response_model=NetworkState, responses={202: {"model": Job, "description": "Not done yet"}})
def get_state_as_built(id: str, context: Service) -> Response:
    """The state with the chosen sites as routers, including any estimated gains to them."""
    job, state = context.store.solves.part(Placing, id, "state")
    if job.error:
        raise NotFoundError(f"Placement {id} has no state, as it failed: {job.error}")
    return json_answer(state) if state else json_answer(job.to_json(), 202, **{"Retry-After": "1"})


@router.delete("/{id}", status_code=204)
def delete_placement(id: str, context: Service) -> None:
    """Deletes a placement, and stops it if it is running."""
    context.store.solves.delete(Placing, id)
