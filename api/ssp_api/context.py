"""The objects and helpers that all routes share."""

from dataclasses import dataclass
from typing import Annotated
from urllib.parse import quote

from fastapi import Depends, Path, Request, Response

from ssp_api.news import News
from ssp_api.readings import Readings
from ssp_api.streaming import Streaming
from ssp_api.work.executors import Executors
from ssp_documents.base import Document
from ssp_service.live import Store
from ssp_service.worker.sweeper import Sweeper


@dataclass(frozen=True)
class Context:
    store: Store
    news: News
    executors: Executors
    readings: Readings
    streaming: Streaming
    sweeper: Sweeper
    operator_digest: str | None
    """The hash of the operator's token. If None, every caller is the operator."""
    any_host: bool


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Service = Annotated[Context, Depends(_context)]
NetworkName = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", examples=["demo"])]


def location(request: Request, path: str) -> str:
    """Prefix a path with the proxy's root path, for a Location header."""
    return f"{quote(request.scope.get('root_path', '').rstrip('/'), safe='/%')}{path}"


def json_answer(body: Document | str, status: int = 200, **headers: str) -> Response:
    """Respond with a document, null fields included, or with ready-made JSON text."""
    text = body if isinstance(body, str) else body.model_dump_json()
    return Response(text, status, headers, "application/json")
