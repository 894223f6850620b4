"""Receive a request's body within the size limit, and hand it to the executor for its size."""

import contextlib
from collections.abc import AsyncIterator, Callable
from typing import Any

from fastapi import HTTPException, Request

from ssp_api.context import Context
from ssp_api.problems import problems
from ssp_api.work.executors import MEDIUM_BODY_BYTES, SMALL_BODY_BYTES, TINY_BODY_BYTES, Quota
from ssp_api.work.threads import Arguments, T
from ssp_documents.base import Document
from ssp_service.live import Store
from ssp_service.requests import Body
from ssp_service.settings import Limits

BODY_PROBLEMS = problems(400, 413, 415, 422, 429)
BODY_MODELS: list[type[Document]] = []
"""Those that `takes` has referred to."""


def takes(model: type[Document], example: object) -> dict[str, Any]:
    """Build the `openapi_extra` of a route that reads its own body."""
    BODY_MODELS.append(model)
    content = {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}, "example": example}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


@contextlib.asynccontextmanager
async def received(request: Request, limits: Limits, quota: Quota) -> AsyncIterator[tuple[Body, int]]:
    """Yield the body and its size. A large body is charged to `quota` as it arrives, not by its Content-Length."""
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
                held.enter_context(quota.taken(size - counted))
                body.append(bytearray())
                counted = size
        if counted:
            held.enter_context(quota.taken(size - counted))
        yield body, size


async def write(
    request: Request,
    context: Context,
    job: Callable[[Store, Body, *Arguments], T],
    *arguments: *Arguments,
    may_be_slow: bool = False,
) -> T:
    """Run `job` on the body. Set `may_be_slow` if even a tiny body takes long, to keep it off the reports' threads."""
    executors = context.executors
    async with received(request, context.store.limits, executors.written_bytes) as (body, size):
        if size <= TINY_BODY_BYTES and not may_be_slow:
            return await executors.reports.run(job, body, *arguments)
        if size > MEDIUM_BODY_BYTES or (size > SMALL_BODY_BYTES and not executors.large_writes.can_stay_stopped()):
            return await executors.large_writes.run(job, body, *arguments)
        with executors.waiting[executors.small_writes].taken():
            return await executors.small_writes.run(job, body, *arguments)
