"""Taking in a request's body: within limits, and in the lane that suits its size."""

import contextlib
from collections.abc import AsyncIterator, Callable
from typing import Any

from fastapi import HTTPException, Request

from ssp_api.context import Context
from ssp_api.problems import problems
from ssp_api.work.lanes import Arguments, Room, T
from ssp_api.work.places import SMALL_BODY_BYTES, TINY_BODY_BYTES
from ssp_api.work.writes import Body
from ssp_documents.base import Document
from ssp_service.settings import Limits
from ssp_service.store import Store

BODY_PROBLEMS = problems(400, 413, 415, 422, 429)


def takes(model: type[Document], example: object) -> dict[str, Any]:
    """For the `openapi_extra` of a route that reads its own body."""
    content = {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}, "example": example}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


@contextlib.asynccontextmanager
async def received(request: Request, limits: Limits, room: Room) -> AsyncIterator[tuple[Body, int]]:
    """The body and its size. A large one takes room as it arrives, so a slow sender holds only what it has sent."""
    most_bytes = limits.body_mb * 2**20
    too_big = f"The body is over the limit of {limits.body_mb:g} MB. Send less, or raise --max-body-mb."
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise HTTPException(413, too_big)
    body, size, counted = [bytearray()], 0, 0
    with contextlib.ExitStack() as held:
        async for chunk in request.stream():
            size += len(chunk)
            if size > most_bytes:
                raise HTTPException(413, too_big)
            body[-1] += chunk
            if size - counted > SMALL_BODY_BYTES:
                held.enter_context(room.taken(size - counted))
                body.append(bytearray())
                counted = size
        if counted:
            held.enter_context(room.taken(size - counted))
        yield body, size


async def write(
    request: Request,
    context: Context,
    job: Callable[[Store, Body, *Arguments], T],
    *arguments: *Arguments,
    may_be_slow: bool = False,
) -> T:
    """A job that `may_be_slow` even with a tiny body stays out of the way of reclaims."""
    places = context.places
    async with received(request, context.store.limits, places.written_bytes) as (body, size):
        if size <= TINY_BODY_BYTES and not may_be_slow:
            return await places.reports.run(job, body, *arguments)
        if size > SMALL_BODY_BYTES:
            return await places.large_writes.run(job, body, *arguments)
        with places.waiting[places.small_writes].taken():
            return await places.small_writes.run(job, body, *arguments)
