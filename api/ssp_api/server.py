"""Running the API under uvicorn."""

import gc
import socket
import sys
from types import FrameType

import uvicorn
from fastapi import FastAPI

_DRAIN_S = 10


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Open streams and waits would otherwise hold up the shutdown."""
        self.config.app.state.context.news.close()  # type: ignore[union-attr]
        super().handle_exit(sig, frame)


def serve_api(app: FastAPI, listener: socket.socket, root_path: str = "") -> None:
    config = uvicorn.Config(
        app,
        root_path=root_path,
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_DRAIN_S,
    )
    # A full collection stops every request, and is much shorter without the libraries' own objects.
    gc.freeze()
    # A thread that parses a big body must not keep a router's read waiting for the usual 5 ms at every step.
    sys.setswitchinterval(0.001)
    _Server(config).run([listener])
