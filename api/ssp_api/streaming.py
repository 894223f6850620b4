"""Sending one long text to many readers, without a copy for each."""

import asyncio
from collections.abc import AsyncIterator

from fastapi import Response
from fastapi.responses import StreamingResponse

_PIECE_BYTES = 128 * 2**10


class Streaming:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    def json_answer(self, *parts: bytes | memoryview, **headers: str) -> Response:
        """Respond with the parts joined into one JSON text, streamed if it is long."""
        size = sum(map(len, parts))
        if size <= _PIECE_BYTES:
            return Response(b"".join(parts), 200, headers, "application/json")
        return StreamingResponse(self._pieces(parts), 200, headers | {"Content-Length": str(size)}, "application/json")

    async def _pieces(self, parts: tuple[bytes | memoryview, ...]) -> AsyncIterator[memoryview]:
        for part in parts:
            for start in range(0, len(part), _PIECE_BYTES):
                # Send one piece per iteration of the event loop, across all readers, so that the loop stays responsive.
                async with self._turn:
                    await asyncio.sleep(0)
                yield memoryview(part)[start : start + _PIECE_BYTES]
