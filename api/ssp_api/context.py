"""What routes are handed."""

from dataclasses import dataclass
from typing import Annotated
from urllib.parse import quote

from fastapi import Depends, Path, Request, Response

from ssp_api.news import News
from ssp_api.readings import Readings
from ssp_api.streaming import Streaming
from ssp_api.work.places import Places
from ssp_documents.base import Document
from ssp_service.store import Store


@dataclass(frozen=True)
class Context:
    store: Store
    news: News
    places: Places
    readings: Readings
    streaming: Streaming
    operator_digest: str | None
    """Of the operator's token. Without one, every caller is the operator."""
    any_host: bool


async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


Service = Annotated[Context, Depends(_context)]
NetworkName = Annotated[str, Path(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", examples=["demo"])]


def location(request: Request, path: str) -> str:
    """A path of ours as the client must write it, which is with the prefix of a proxy."""
    return f"{quote(request.scope.get('root_path', '').rstrip('/'), safe='/%')}{path}"


def json_answer(body: Document | str, status: int = 200, **headers: str) -> Response:
    """A document with its nulls, or JSON text as it is."""
    text = body if isinstance(body, str) else body.model_dump_json()
    return Response(text, status, headers, "application/json")
