"""The console's files. They hold no data, so they need no token."""

from pathlib import Path

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_FOLDER = Path(__file__).parents[1] / "console"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'",
    "Cache-Control": "no-cache",
}


def serve_console(app: FastAPI) -> None:
    app.mount("/console", StaticFiles(directory=_FOLDER))
    app.get("/", include_in_schema=False)(lambda: FileResponse(_FOLDER / "index.html", headers=_HEADERS))
