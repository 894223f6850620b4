"""Reading a request's body: within limits, in any Unicode encoding, and off the event loop."""

from typing import Any, TypeVar

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool

from ssp_api.problems import problems
from ssp_service.limits import check_nesting, check_size
from ssp_service.settings import Limits
from ssp_solver import InputError
from ssp_solver.documents.base import Document
from ssp_solver.documents.decoding import decode_json

D = TypeVar("D", bound=Document)
BODY_PROBLEMS = problems(400, 413, 415, 422)


def takes(model: type[Document], example: object) -> dict[str, Any]:
    """For the `openapi_extra` of a route that calls `read_body`."""
    content = {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}, "example": example}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


async def read_body(request: Request, model: type[D], limits: Limits) -> D:
    most_bytes = limits.body_mb * 2**20
    too_big = HTTPException(
        413, f"The body is over the limit of {limits.body_mb:g} MB. Send less, or raise --max-body-mb."
    )
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise too_big
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise too_big
    return await run_in_threadpool(_parse, bytes(body), model, limits)


def _parse(body: bytes, model: type[D], limits: Limits) -> D:
    data = decode_json(body)
    if not isinstance(data, dict):
        raise InputError.at("", "The body is not a JSON object. Write one: {...}.")
    check_nesting(data, limits)
    check_size(data, limits)
    return model.parse(data)
