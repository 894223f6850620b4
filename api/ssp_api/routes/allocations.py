"""Reading decisions."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Path, Query, Response
from fastapi.concurrency import run_in_threadpool

from ssp_api.access import MEMBER
from ssp_api.context import Context, NetworkName, Service, json_answer
from ssp_api.problems import problems
from ssp_service.documents.answers import DeviceOrders, History, NodeOrders, PublishedAllocation, Status
from ssp_service.errors import NotFoundError
from ssp_service.store.publications import Reading
from ssp_solver.documents.messages import shown

router = APIRouter(prefix="/v1/networks/{network}", tags=["allocations"], dependencies=MEMBER)

_LONGEST_WAIT_S = 300
NOT_YET: dict[int | str, dict[str, Any]] = {
    202: {"model": Status, "description": "There is no allocation that recent yet"}
}
_WAITING = NOT_YET | {304: {"description": "The ETag matches"}} | problems(429)


@dataclass
class Wish:
    min_revision: int
    wait_s: float
    if_none_match: str


async def _wish(
    min_revision: Annotated[int, Query(ge=0, description="The oldest `state_revision` that will do")] = 0,
    wait_s: Annotated[float, Query(ge=0, allow_inf_nan=False, description="How long to wait for one, up to 300")] = 0,
    if_none_match: Annotated[str, Header()] = "",
) -> Wish:
    return Wish(min_revision, min(wait_s, _LONGEST_WAIT_S), if_none_match)


Wanted = Annotated[Wish, Depends(_wish)]


async def _answer(context: Context, network: str, part: str, wish: Wish, render: Callable[[Reading], str]) -> Response:
    deadline = time.monotonic() + wish.wait_s
    with contextlib.ExitStack() as waiting:
        bell = None
        while True:
            reading = await run_in_threadpool(context.store.publications.read, network, part)
            if reading and reading.publication.state_revision >= wish.min_revision:
                break
            if (left_s := deadline - time.monotonic()) <= 0 or context.news.closing:
                return await run_in_threadpool(not_yet, context, network)
            if bell:
                await bell.wait(min(left_s, 5))
            else:
                bell = waiting.enter_context(context.news.listening(network, "revision"))
    if reading.part is None:
        kind, _, name = part.partition(":")
        raise NotFoundError(
            f"Version {reading.publication.version} of {network} has no {kind} {shown(name)}. Check the id."
        )
    headers = {"ETag": reading.etag, "Cache-Control": "no-cache"}
    if {reading.etag, "*"} & {tag.strip().removeprefix("W/") for tag in wish.if_none_match.split(",")}:
        return Response(status_code=304, headers=headers)
    return json_answer(render(reading), 200, **headers)


def not_yet(context: Context, network: str) -> Response:
    return json_answer(context.store.states.status(network), 202, **{"Retry-After": "1"})


@router.get("/allocation", response_model=PublishedAllocation, responses=_WAITING)
async def get_allocation(network: NetworkName, context: Service, wish: Wanted) -> Response:
    """The current allocation. It has passed the verifier."""
    return await _answer(context, network, "body", wish, Reading.as_allocation)


@router.get("/allocation/nodes/{id:path}", response_model=NodeOrders, responses=_WAITING)
async def get_node_orders(network: NetworkName, id: str, context: Service, wish: Wanted) -> Response:
    return await _answer(context, network, f"node:{id}", wish, Reading.as_orders)


@router.get("/allocation/devices/{id:path}", response_model=DeviceOrders, responses=_WAITING)
async def get_device_orders(network: NetworkName, id: str, context: Service, wish: Wanted) -> Response:
    return await _answer(context, network, f"device:{id}", wish, Reading.as_orders)


@router.get("/allocation/preview", response_model=PublishedAllocation)
def get_preview(network: NetworkName, context: Service) -> Response:
    """While publication is paused: what would be published."""
    reading = context.store.publications.read(network, "body", "held")
    if reading is None:
        raise NotFoundError(f"Nothing is held back for {network}: it is not paused, or has no new allocation yet.")
    return json_answer(reading.as_allocation())


@router.get("/allocations", response_model=History)
def list_allocations(network: NetworkName, context: Service) -> Response:
    """The versions that are still kept, each with its cause and headline figures."""
    return json_answer(History(allocations=context.store.publications.history(network)[::-1]).to_json())


@router.get("/allocations/{version}", response_model=PublishedAllocation)
def get_version(network: NetworkName, version: Annotated[int, Path(ge=0)], context: Service) -> Response:
    reading = context.store.publications.read(network, "body", min(version, 2**52))
    if reading is None:
        raise NotFoundError(
            f"That version of {network} is not kept. GET /v1/networks/{network}/allocations lists them."
        )
    return json_answer(reading.as_allocation())
