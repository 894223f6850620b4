"""Routes that read allocations and orders."""

import asyncio
import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Path, Query, Request, Response

from ssp_api.access import MEMBER
from ssp_api.context import Context, NetworkName, Service, json_answer
from ssp_api.news import Bell
from ssp_api.problems import problems
from ssp_documents.answers import DeviceOrders, History, NodeOrders, PublishedAllocation, Status
from ssp_documents.messages import shown
from ssp_service.errors import NotFoundError
from ssp_service.live.publications import Reading, Which
from ssp_service.queries.networks import AllocationText
from ssp_solver import InputError

router = APIRouter(prefix="/v1/networks/{network}", tags=["allocations"], dependencies=MEMBER)

_LONGEST_WAIT_S = 300
_LAST_VERSION = 2**52
NOT_YET: dict[int | str, dict[str, Any]] = {
    202: {"model": Status, "description": "There is no allocation that recent yet"}
}
_WAITING = NOT_YET | {304: {"description": "The ETag matches"}} | problems(429)


@dataclass
class ReadOptions:
    request: Request
    min_revision: int = 0
    wait_s: float = 0
    if_none_match: str = ""

    def etag_matches(self, reading: Reading) -> bool:
        """Whether If-None-Match names this reading's ETag."""
        tags = {tag.strip().removeprefix("W/") for tag in self.if_none_match.split(",")}
        return bool({reading.etag.removeprefix("W/"), "*"} & tags)


async def _read_options(
    request: Request,
    min_revision: Annotated[int, Query(ge=0, description="The oldest acceptable `state_revision`")] = 0,
    wait_s: Annotated[float, Query(ge=0, allow_inf_nan=False, description="How long to wait for one, up to 300")] = 0,
    if_none_match: Annotated[str, Header()] = "",
) -> ReadOptions:
    return ReadOptions(request, min_revision, min(wait_s, _LONGEST_WAIT_S), if_none_match)


async def _which_orders(
    in_force: Annotated[bool, Query(description="Return the orders in force now, not the newest")] = False,
    version: Annotated[
        int | None, Query(ge=1, description="Return this version's orders, or those in force if it has been superseded")
    ] = None,
) -> Which:
    if in_force and version:
        raise InputError.at("version", "version and in_force ask for different orders. Remove one of the two.")
    return min(version, _LAST_VERSION) if version else "in_force" if in_force else "current"


Options = Annotated[ReadOptions, Depends(_read_options)]
WhichOrders = Annotated[Which, Depends(_which_orders)]


@contextlib.contextmanager
def _watching_for_hang_up(request: Request, bell: Bell) -> Iterator[asyncio.Task[None]]:
    """Yield a task that ends, and rings the bell, when the client disconnects."""

    async def watch() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass
        bell.event.set()

    watching = asyncio.create_task(watch())
    try:
        yield watching
    finally:
        watching.cancel()


async def _recent_enough(
    context: Context, network: str, options: ReadOptions, part: str = "", which: Which = "current"
) -> Reading | None:
    """Wait for an allocation of `min_revision` or later, until `wait_s` passes or the client disconnects."""

    async def look() -> Reading | None:
        reading = await context.readings.header(network, part, which)
        return reading if reading and reading.publication.state_revision >= options.min_revision else None

    deadline = time.monotonic() + options.wait_s
    if (reading := await look()) or not options.wait_s:
        return reading
    with context.news.listening(network, "revision") as bell, _watching_for_hang_up(options.request, bell) as hang_up:
        while not (hang_up.done() or (reading := await look())):
            if (left_s := deadline - time.monotonic()) <= 0 or context.news.closing:
                break
            if which != "current":
                # The store sends no notification when a pending version takes effect, so wake at that time.
                switch_s = await context.executors.lookups.run(lambda store: store.publications.next_switch_s(network))
                if reading := await look():
                    break
                left_s = min(left_s, switch_s)
            await bell.wait(min(left_s, 5))
    return reading


async def not_yet(context: Context, network: str) -> Response:
    status = await context.executors.lookups.run(lambda store: store.states.status(network))
    return json_answer(status, 202, **{"Retry-After": "1"})


def _caching(reading: Reading) -> dict[str, str]:
    return {"ETag": reading.etag, "Cache-Control": "no-cache"}


def _whole(context: Context, found: AllocationText, **headers: str) -> Response:
    """Respond with the header and the allocation joined into one JSON object."""
    opening = f"{found.header.publication.to_json()[:-1]},".encode()
    return context.streaming.json_answer(opening, memoryview(found.text)[1:], **headers)


async def _orders(context: Context, network: str, kind: str, name: str, options: ReadOptions, which: Which) -> Response:
    reading = await _recent_enough(context, network, options, f"{kind}:{name}", which)
    if reading is None:
        return await not_yet(context, network)
    if reading.part is None:
        lookups = context.executors.lookups
        if kind == "node" and await lookups.run(lambda store: store.states.is_candidate(network, name)):
            raise NotFoundError(f'{shown(name)} is a candidate, which has no orders. Post it with the role "router".')
        raise NotFoundError(reading.absence)
    if options.etag_matches(reading):
        return Response(status_code=304, headers=_caching(reading))
    return json_answer(reading.as_orders(), 200, **_caching(reading))


async def _stored(context: Context, network: str, which: Which, missing: str) -> Response:
    header = await context.readings.header(network, which=which)
    found = await context.readings.allocation(header, which) if header else None
    if found is None:
        raise NotFoundError(missing)
    return _whole(context, found)


@router.get("/allocation", response_model=PublishedAllocation, responses=_WAITING)
async def get_allocation(network: NetworkName, context: Service, options: Options) -> Response:
    """The current allocation. It has passed the verifier, unless it is marked `cut`."""
    header = await _recent_enough(context, network, options)
    if header and options.etag_matches(header):
        return Response(status_code=304, headers=_caching(header))
    found = await context.readings.allocation(header) if header else None
    if found is None or found.header.publication.state_revision < options.min_revision:
        return await not_yet(context, network)
    return _whole(context, found, **_caching(found.header))


@router.get("/allocation/nodes/{id:path}", response_model=NodeOrders, responses=_WAITING)
async def get_node_orders(
    network: NetworkName, id: str, context: Service, options: Options, which: WhichOrders
) -> Response:
    """One node's orders.

    Their ETag is weak, and changes only with `changed_version` and `band_expires_at`.
    """
    return await _orders(context, network, "node", id, options, which)


@router.get("/allocation/devices/{id:path}", response_model=DeviceOrders, responses=_WAITING)
async def get_device_orders(
    network: NetworkName, id: str, context: Service, options: Options, which: WhichOrders
) -> Response:
    """One device's order, or why it is unserved.

    Its ETag is weak, as for a node, so its figures may have changed despite a 304.
    """
    return await _orders(context, network, "device", id, options, which)


@router.get("/allocation/preview", response_model=PublishedAllocation, responses=problems(429))
async def get_preview(network: NetworkName, context: Service) -> Response:
    """The allocation that would be published if publication were not paused."""
    missing = f"Nothing is held back for {network}: it is not paused, or has no new allocation yet."
    return await _stored(context, network, "held", missing)


@router.get("/allocations", response_model=History)
def list_allocations(network: NetworkName, context: Service) -> Response:
    """The versions that are still kept, each with its cause and headline figures."""
    return json_answer(History(allocations=context.store.publications.history(network)[::-1]).to_json())


@router.get("/allocations/{version}", response_model=PublishedAllocation, responses=problems(429))
async def get_version(network: NetworkName, version: Annotated[int, Path(ge=0)], context: Service) -> Response:
    """One whole version, if it is still kept."""
    missing = f"That version of {network} is not kept. GET /v1/networks/{network}/allocations lists them."
    return await _stored(context, network, min(version, _LAST_VERSION), missing)
