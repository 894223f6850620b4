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
        """End open streams and long polls, which would otherwise delay the shutdown."""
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
    # A full garbage collection pauses every request. Excluding the libraries' objects makes it much shorter.
    gc.freeze()
    # Hand over the GIL every 1 ms, not 5, so that a thread that parses a big body delays routers' reads less.
    sys.setswitchinterval(0.001)
    _Server(config).run([listener])
