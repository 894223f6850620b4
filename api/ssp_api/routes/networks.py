"""States, reports and status."""

import contextlib
from typing import Annotated

from fastapi import APIRouter, Header, Request, Response
from fastapi.concurrency import run_in_threadpool

from ssp_api import examples
from ssp_api.access import MEMBER, OPERATOR, Anyone
from ssp_api.bodies import BODY_PROBLEMS, read_body, takes
from ssp_api.context import NetworkName, Service, json_answer
from ssp_service.documents.answers import Accepted, Networks, Receipt, Status
from ssp_service.documents.requests import Report
from ssp_service.errors import NotFoundError
from ssp_service.logs import log
from ssp_service.store.connection import compact
from ssp_solver import NetworkState

router = APIRouter(prefix="/v1/networks", tags=["networks"])


@router.get("", response_model=Networks)
def list_networks(context: Service, caller: Anyone) -> Response:
    """The status of every network that the caller may read."""
    found = []
    for name in [caller.network] if caller.network else context.store.states.names():
        with contextlib.suppress(NotFoundError):
            found.append(context.store.states.status(name))
    return json_answer(Networks(networks=found))


@router.get("/{network}", response_model=Status, dependencies=MEMBER)
def get_status(network: NetworkName, context: Service) -> Response:
    return json_answer(context.store.states.status(network))


@router.delete("/{network}", status_code=204, dependencies=OPERATOR)
def delete_network(network: NetworkName, context: Service) -> None:
    """Removes its state, allocations, tokens and metrics."""
    context.store.states.delete(network)
    log("deleted", network=network)


@router.post(
    "/{network}/state",
    status_code=202,
    response_model=Accepted,
    responses=BODY_PROBLEMS,
    dependencies=OPERATOR,
    openapi_extra=takes(NetworkState, examples.STATE),
)
async def post_state(network: NetworkName, request: Request, context: Service) -> Response:
    """Creates or replaces a network. The answer comes once the state is stored; the allocation follows."""
    state = await read_body(request, NetworkState, context.store.limits)
    accepted = await run_in_threadpool(context.store.states.replace, network, state)
    log("state stored", network=network, revision=accepted.revision, devices=len(state.devices))
    return json_answer(accepted, 202, Location=f"/v1/networks/{network}/allocation?min_revision={accepted.revision}")


@router.get("/{network}/state", response_model=NetworkState, dependencies=MEMBER)
def get_state(network: NetworkName, context: Service) -> Response:
    """The state with all reports merged, and TTLs applied. It can be posted again as it is."""
    snapshot = context.store.states.snapshot(network)
    return json_answer(compact(snapshot.state), 200, **{"SSP-Revision": str(snapshot.revision)})


@router.post(
    "/{network}/reports",
    status_code=202,
    response_model=Receipt,
    responses=BODY_PROBLEMS,
    dependencies=MEMBER,
    openapi_extra=takes(Report, examples.REPORT),
)
async def post_report(
    network: NetworkName,
    request: Request,
    context: Service,
    key: Annotated[str | None, Header(alias="Idempotency-Key", max_length=200)] = None,
) -> Response:
    """Merges a partial update. If it says that the band is reclaimed, the fallback is published before the answer."""
    report = await read_body(request, Report, context.store.limits)
    return json_answer(await run_in_threadpool(context.store.states.report, network, report, key), 202)


@router.put("/{network}/pause", response_model=Status, dependencies=OPERATOR)
def pause(network: NetworkName, context: Service) -> Response:
    """Holds new allocations back, except those that vacate the band."""
    context.store.states.set_paused(network, True)
    log("paused", network=network)
    return get_status(network, context)


@router.delete("/{network}/pause", response_model=Status, dependencies=OPERATOR)
def resume(network: NetworkName, context: Service) -> Response:
    context.store.states.set_paused(network, False)
    log("resumed", network=network)
    return get_status(network, context)
