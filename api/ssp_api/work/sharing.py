"""One computation for all who ask the same thing, at the same time or later."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

from ssp_api.work.lanes import Room
from ssp_api.work.recent import Recent

V = TypeVar("V")
_ENTRY_BYTES = 2048
"""What an entry costs beyond its text, so that very many short ones are bounded too."""


class Shared(Generic[V]):
    def __init__(self, capacity_bytes: int, bytes_of: Callable[[V], int]) -> None:
        self._bytes_of = bytes_of
        self._done: Recent[tuple[Hashable, V]] = Recent(capacity_bytes)
        self._running: dict[Hashable, asyncio.Task[V]] = {}

    async def get(self, topic: Hashable, edition: Hashable, room: Room, compute: Callable[[], Awaitable[V]]) -> V:
        """Only the latest edition of a topic is kept, and a failure never is. Who must wait does so in `room`."""
        if (done := self._done.get(topic)) and done[0] == edition:
            return done[1]
        with room.taken():
            if (topic, edition) not in self._running:
                self._running[topic, edition] = asyncio.create_task(self._compute(topic, edition, compute))
            return await asyncio.shield(self._running[topic, edition])

    async def _compute(self, topic: Hashable, edition: Hashable, compute: Callable[[], Awaitable[V]]) -> V:
        try:
            value = await compute()
        finally:
            del self._running[topic, edition]
        self._done.put(topic, (edition, value), _ENTRY_BYTES + self._bytes_of(value))
        return value
