"""The console's files. They hold no data, so they need no token."""

from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

_FOLDER = Path(__file__).parents[1] / "console"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'",
    "Cache-Control": "no-cache",
}


def _page(request: Request) -> HTMLResponse:
    """Add the proxy's prefix to the page's links. Relative links would break at `/prefix` with no trailing slash."""
    page = (_FOLDER / "index.html").read_text("utf-8")
    return HTMLResponse(page.replace('="/', f'="{request.scope["root_path"]}/'), headers=_HEADERS)


def serve_console(app: FastAPI) -> None:
    app.mount("/console", StaticFiles(directory=_FOLDER))
    app.get("/", include_in_schema=False)(_page)
