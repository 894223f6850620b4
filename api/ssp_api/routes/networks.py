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
from ssp_service.runtime.logs import log
from ssp_solver import NetworkState, SspError

router = APIRouter(prefix="/v1/networks", tags=["networks"])


async def _if_match(
    request: Request,
    _: Annotated[str | None, Header(alias="If-Match", description="ETags of `GET state`, or `*`")] = None,
) -> str | None:
    """The header may stand on several lines. One that is empty matches nothing."""
    return ",".join(lines) if (lines := request.headers.getlist("if-match")) else None


IfMatch = Annotated[str | None, Depends(_if_match)]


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
    response_model=Posted,
    responses=BODY_PROBLEMS | problems(412),
    dependencies=OPERATOR,
    openapi_extra=takes(NetworkState, examples.STATE),
)
async def post_state(network: NetworkName, request: Request, context: Service, if_match: IfMatch) -> Response:
    """Creates or replaces a network. The answer comes once the state is stored; the allocation follows."""
    accepted, devices = await write(request, context, requests.replace_state, network, if_match)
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
async def patch_state(network: NetworkName, request: Request, context: Service, if_match: IfMatch) -> Response:
    """Changes a part of the state. Nodes, devices and channels merge by id, and `null` restores a default."""
    accepted = await write(request, context, requests.patch_state, network, if_match, may_be_slow=True)
    log("state patched", network=network, revision=accepted.revision)
    return _accepted(request, accepted)


def _accepted(request: Request, accepted: Posted) -> Response:
    allocation = location(request, f"/v1/networks/{accepted.network}/allocation?min_revision={accepted.revision}")
    return json_answer(accepted.to_json(), 202, Location=allocation)


@router.get("/{network}/state", response_model=NetworkState, responses=problems(429), dependencies=MEMBER)
async def get_state(network: NetworkName, context: Service) -> Response:
    """The state with all reports merged, and TTLs applied. It can be posted again as it is, with its `ETag`."""
    revision, etag, text = await context.readings.state(network)
    return context.streaming.json_answer(text, ETag=etag, **{"SSP-Revision": str(revision)})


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
    context.store.states.set_paused(network, False)
    log("resumed", network=network)
    return get_status(network, context)
