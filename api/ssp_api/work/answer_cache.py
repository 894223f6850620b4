"""Cache answers, and let concurrent requests for the same answer share one computation."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from typing import Generic, TypeVar

from ssp_api.work.executors import Quota
from ssp_service.queries.lru import LruCache

V = TypeVar("V")
_ENTRY_BYTES = 2048
"""Overhead charged to each entry, which also bounds the number of short ones."""


class AnswerCache(Generic[V]):
    def __init__(self, capacity_bytes: int, bytes_of: Callable[[V], int]) -> None:
        self._bytes_of = bytes_of
        self._done: LruCache[tuple[Hashable, V]] = LruCache(capacity_bytes)
        self._running: dict[Hashable, asyncio.Task[V]] = {}

    async def get(self, key: Hashable, stamp: Hashable, quota: Quota, compute: Callable[[], Awaitable[V]]) -> V:
        """Return the value for `key` if its `stamp` matches, or wait for it within `quota`. Errors are not cached."""
        if (done := self._done.get(key)) and done[0] == stamp:
            return done[1]
        with quota.taken():
            if (key, stamp) not in self._running:
                self._running[key, stamp] = asyncio.create_task(self._compute(key, stamp, compute))
            return await asyncio.shield(self._running[key, stamp])

    async def _compute(self, key: Hashable, stamp: Hashable, compute: Callable[[], Awaitable[V]]) -> V:
        try:
            value = await compute()
        finally:
            del self._running[key, stamp]
        self._done.put(key, (stamp, value), _ENTRY_BYTES + self._bytes_of(value))
        return value
