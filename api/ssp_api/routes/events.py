"""Server-sent events, one for each publication."""

import contextlib
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from ssp_api.access import Caller, member
from ssp_api.context import Context, NetworkName, Service
from ssp_api.news import Bell
from ssp_api.problems import problems
from ssp_service.errors import NotFoundError
from ssp_service.live import StoreUnavailableError

router = APIRouter(prefix="/v1/networks/{network}", tags=["allocations"])

_KEEP_ALIVE_S = 10.0


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


async def _bell(network: NetworkName, context: Service) -> AsyncIterator[Bell]:
    with context.news.listening(network, "version") as bell:
        yield bell


@router.get("/events", response_class=EventStream, responses=problems(429))
async def follow_events(
    network: NetworkName,
    context: Service,
    caller: Annotated[Caller, Depends(member)],
    bell: Annotated[Bell, Depends(_bell)],
    last_event_id: Annotated[int | None, Header(ge=0)] = None,
    epoch: Annotated[str | None, Query(description="The epoch of the event in `Last-Event-ID`")] = None,
) -> EventStream:
    """An `allocation` event for each publication. Its id is the version, and its data is the entry in the history.

    A new stream starts with the current version; one with `Last-Event-ID`, with each later one that is still kept.
    If the network is deleted, a `deleted` event with the id 0 says so.
    """
    own_epoch = await run_in_threadpool(context.store.states.epoch, network)
    version = await run_in_threadpool(context.store.states.version, network)
    # An id above the current version, or from another epoch, belongs to a deleted network of the same name.
    resumes = last_event_id is not None and last_event_id <= version and epoch in (None, own_epoch)
    after = last_event_id or 0 if resumes else version - 1
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return EventStream(_events(context, caller, network, own_epoch, after, bell), headers=headers)


async def _events(
    context: Context, caller: Caller, network: str, epoch: str | None, after: int, bell: Bell
) -> AsyncIterator[str]:
    """Ends on a deleted network, a revoked token, an outage or a shutdown. The client's reconnection gets the error."""
    yield "retry: 1000\n\n"
    with contextlib.suppress(StoreUnavailableError):
        while not context.news.closing:
            if (newest := await run_in_threadpool(context.store.states.epoch, network)) != epoch:
                yield "id: 0\nevent: deleted\ndata: {}\n\n"
                epoch, after = newest, 0
            if epoch is None or await run_in_threadpool(caller.is_revoked, context):
                return
            with contextlib.suppress(NotFoundError):
                # A store that was restored under an open stream may have lost the last events' versions.
                if (version := await run_in_threadpool(context.store.states.version, network)) < after:
                    after = version - 1
                for entry in await run_in_threadpool(context.store.publications.history, network, after):
                    if entry.epoch == epoch:
                        yield f"id: {entry.version}\nevent: allocation\ndata: {entry.to_json()}\n\n"
                        after = entry.version
            if not await bell.wait(_KEEP_ALIVE_S):
                yield ": still here\n\n"
