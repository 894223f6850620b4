"""States, reports and status."""

import contextlib
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, Header, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError

from ssp_api import examples
from ssp_api.access import MEMBER, OPERATOR, Anyone, Caller, reporter
from ssp_api.bodies import BODY_PROBLEMS, takes, write
from ssp_api.context import NetworkName, Service, json_answer, location
from ssp_api.problems import problems
from ssp_documents.answers import Networks, Posted, Receipt, Status
from ssp_documents.patch import StatePatch
from ssp_documents.requests import Report
from ssp_service import requests
from ssp_service.errors import NotFoundError
from ssp_service.live.states import Conditions
from ssp_service.runtime.logs import log
from ssp_solver import NetworkState, SspError

router = APIRouter(prefix="/v1/networks", tags=["networks"])


async def _conditions(
    request: Request,
    _: Annotated[str | None, Header(alias="If-Match", description="Tags from `GET state`, or `*`")] = None,
    __: Annotated[str | None, Header(alias="If-None-Match", description="With `*`, no network may exist")] = None,
) -> Conditions:
    """A header may stand on several lines. One that is empty matches nothing."""
    lines = map(request.headers.getlist, ("if-match", "if-none-match"))
    return Conditions._make(",".join(one) if one else None for one in lines)


Asked = Annotated[Conditions, Depends(_conditions)]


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
    """The network's status: its revisions, band, lagging nodes and last error."""
    return json_answer(context.store.states.status(network))


@router.delete("/{network}", status_code=204, responses=problems(412), dependencies=OPERATOR)
def delete_network(network: NetworkName, context: Service, conditions: Asked) -> None:
    """Removes the network, with its allocations, tokens and metrics."""
    context.store.states.delete(network, *conditions)
    log("deleted", network=network)


@router.post(
    "/{network}/state",
    status_code=202,
    response_model=Posted,
    responses=BODY_PROBLEMS | problems(412),
    dependencies=OPERATOR,
    openapi_extra=takes(NetworkState, examples.STATE),
)
async def post_state(network: NetworkName, request: Request, context: Service, conditions: Asked) -> Response:
    """Creates or replaces a network. The answer comes once the state is stored; the allocation follows."""
    accepted, devices = await write(request, context, requests.replace_state, network, conditions)
    log("state stored", network=network, revision=accepted.revision, devices=devices)
    return _accepted(request, accepted)


@router.patch(
    "/{network}/state",
    status_code=202,
    response_model=Posted,
    responses=problems(400, 412, 413, 422, 429),
    dependencies=OPERATOR,
    openapi_extra=takes(StatePatch, {"policy": {"switch_delay_s": 5}}),
)
async def patch_state(network: NetworkName, request: Request, context: Service, conditions: Asked) -> Response:
    """Changes a part of the state. Nodes, devices and channels merge by id, and `null` restores a default."""
    accepted = await write(request, context, requests.patch_state, network, conditions, may_be_slow=True)
    log("state patched", network=network, revision=accepted.revision)
    return _accepted(request, accepted)


def _accepted(request: Request, accepted: Posted) -> Response:
    allocation = location(request, f"/v1/networks/{accepted.network}/allocation?min_revision={accepted.revision}")
    return json_answer(accepted.to_json(), 202, Location=allocation)


@router.get(
    "/{network}/state",
    response_model=NetworkState,
    responses={304: {"description": "The ETag matches"}} | problems(412, 429),
    dependencies=MEMBER,
)
async def get_state(network: NetworkName, context: Service, conditions: Asked) -> Response:
    """The state with all reports merged, and TTLs applied. It can be posted again as it is, with its `ETag`."""
    state = await context.readings.state(network)
    if refusal := Conditions(conditions.if_match).refusal(network, state.etag):
        raise refusal
    headers = {"ETag": state.etag, "SSP-Edit-Tag": state.edit_tag, "SSP-Revision": str(state.revision)}
    if conditions.is_held_already(state.etag) and not state.is_renewed:
        return Response(None, 304, headers)
    return context.streaming.json_answer(state.text, **headers)


async def _warn_of_lost_reclaim(request: Request, context: Service, _: Anyone) -> AsyncIterator[None]:
    """If a report is rejected for its token or a header, read it anyway, to warn that its reclaim was not applied."""
    try:
        yield
    except (HTTPException, RequestValidationError) as refusal:
        if isinstance(refusal, RequestValidationError) or refusal.status_code == 403:
            with contextlib.suppress(HTTPException, SspError):
                if note := await write(request, context, requests.warning_if_rejected):
                    refusal.add_note(note)
        raise


@router.post(
    "/{network}/reports",
    status_code=202,
    response_model=Receipt,
    responses=BODY_PROBLEMS,
    dependencies=[Depends(_warn_of_lost_reclaim)],
    openapi_extra=takes(Report, examples.REPORT),
)
async def post_report(
    network: NetworkName,
    request: Request,
    context: Service,
    caller: Annotated[Caller, Depends(reporter)],
    key: Annotated[str | None, Header(alias="Idempotency-Key", max_length=200)] = None,
) -> Response:
    """Merges a partial update. A fallback for a reclaim or a lower limit is published before the answer."""
    receipt = await write(request, context, requests.merge_report, network, key, caller.node)
    return json_answer(receipt.to_json(), 202)


@router.put("/{network}/switch", response_model=Status, dependencies=OPERATOR)
def switch_now(network: NetworkName, context: Service) -> Response:
    """Puts the newest version in force at once. It changes nothing if no switch is pending."""
    context.store.states.switch_now(network)
    log("switch brought forward", network=network)
    return get_status(network, context)


@router.put("/{network}/pause", response_model=Status, dependencies=OPERATOR)
def pause(network: NetworkName, context: Service) -> Response:
    """Holds new allocations back, except those that vacate the band or a channel."""
    context.store.states.set_paused(network, True)
    log("paused", network=network)
    return get_status(network, context)


@router.delete("/{network}/pause", response_model=Status, dependencies=OPERATOR)
def resume(network: NetworkName, context: Service) -> Response:
    """Publishes allocations again."""
    context.store.states.set_paused(network, False)
    log("resumed", network=network)
    return get_status(network, context)
