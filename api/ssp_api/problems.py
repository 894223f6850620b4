"""Errors as RFC 9457 problem documents."""

import logging
from http import HTTPStatus
from typing import Any

import redis
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from ssp_documents.base import Document
from ssp_documents.decoding import MalformedJsonError
from ssp_documents.errors import Mistake
from ssp_documents.messages import shown
from ssp_service.errors import (
    BusyError,
    ForbiddenError,
    InterruptedWorkError,
    NotFoundError,
    StateChangedError,
    StoreError,
)
from ssp_service.runtime.logs import log
from ssp_solver import InputError

MEDIA_TYPE = "application/problem+json"
_STATUSES = {
    MalformedJsonError: 400,
    ForbiddenError: 403,
    NotFoundError: 404,
    StateChangedError: 412,
    InputError: 422,
    BusyError: 429,
    InterruptedWorkError: 503,
    StoreError: 503,
}
_PARAMETER_FIXES = {
    "network": "Write 1 to 64 letters, digits, '.', '_' or '-', starting with a letter or digit.",
    "wait_s": "Write a number of seconds, 0 or more.",
    "device": "Write a device's id, of 1 to 128 characters.",
    "Idempotency-Key": "Write 1 to 200 characters.",
}


class FieldProblem(Document):
    field: str
    message: str


class Problem(Document):
    type: str
    title: str
    status: int
    detail: str
    """What is wrong, and how to fix it."""
    errors: list[FieldProblem] | None = None


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe these error statuses, for a route's `responses`."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def problem(status: int, detail: str, errors: list[FieldProblem] | None = None, **headers: str) -> Response:
    body = Problem(type="about:blank", title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors)
    if status in (429, 503):
        headers["Retry-After"] = "1"
    return Response(body.to_json(), status, headers, MEDIA_TYPE)


def _printable(text: str) -> str:
    """Lone surrogates are valid in JSON's escapes, but cannot be written as UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def _status(error: Exception) -> int:
    return next(_STATUSES[kind] for kind in type(error).__mro__ if kind in _STATUSES)


def _parameter_mistake(name: str, detail: Any) -> Mistake:
    bounds = detail.get("ctx", {})
    within = (
        f", {bounds['ge']:,} or more" if "ge" in bounds else f", {bounds['le']:,} or less" if "le" in bounds else ""
    )
    fix = "Write true or false." if detail["type"] == "bool_parsing" else f"Write a whole number{within}."
    return Mistake(name, f"{name} is {shown(detail.get('input'))}. {_PARAMETER_FIXES.get(name, fix)}")


def _answer(request: Request, error: Exception) -> Response:
    """Convert an error to a problem document, with its `add_note` notes at the end of `detail`."""
    notes = getattr(error, "__notes__", [])
    if isinstance(error, RequestValidationError):
        details = {str(detail["loc"][-1]): detail for detail in error.errors()}
        error = InputError(_parameter_mistake(*entry) for entry in details.items())
    match error:
        case InputError():
            errors = [FieldProblem(field=_printable(m.field), message=_printable(m.message)) for m in error.mistakes]
            return problem(_status(error), " ".join([*(entry.message for entry in errors), *notes]), errors)
        case HTTPException():
            unrouted = error.detail == HTTPStatus(error.status_code).phrase
            detail = (
                f"There is no route for {request.method} at this path. /docs lists them." if unrouted else error.detail
            )
            return problem(error.status_code, " ".join([detail, *notes]), None, **(error.headers or {}))
        case NotFoundError() | StateChangedError() | BusyError() | InterruptedWorkError() | StoreError():
            return problem(_status(error), " ".join([_printable(str(error)), *notes]))
        case ClientDisconnect():
            return problem(400, "The request ended before its body did.")
    full = "maxmemory" in str(error)
    if isinstance(error, redis.ResponseError) and not full:
        log("store refused", logging.ERROR, error=str(error))
    if "No space left" in str(error):
        return problem(503, "The store's disk is full. Free some space on it.")
    return problem(503, f"The store is {'out of memory' if full else 'not available'}. Try again shortly.")


def _crash(request: Request, error: Exception) -> Response:
    return problem(500, "The controller failed on this request. Its log has the details.")


def answer_errors_with_problems(app: FastAPI) -> None:
    for kind in (*_STATUSES, RequestValidationError, HTTPException, ClientDisconnect, redis.RedisError):
        app.add_exception_handler(kind, _answer)
    app.add_exception_handler(Exception, _crash)
