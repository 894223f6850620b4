"""Wake the requests that wait for an allocation. One subscription to the store serves the whole process."""

import asyncio
import contextlib
import threading
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal

from ssp_service.errors import BusyError
from ssp_service.live import Store
from ssp_service.queries.changes import changes


class Bell:
    """Wakes one waiting request. If it rings while the request is busy, the next `wait` returns at once."""

    def __init__(self) -> None:
        self.event = asyncio.Event()

    async def wait(self, timeout_s: float) -> bool:
        """Return whether it rang before the timeout."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.event.wait(), timeout_s)
        rang = self.event.is_set()
        self.event.clear()
        return rang


class News:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._bells: dict[str, set[Bell]] = defaultdict(set)
        self._listeners = 0
        self._loop: asyncio.AbstractEventLoop | None = None
        self.closing = False
        self.reconnections = 0
        """The number of times that the subscription was made: once at the start, and once after each outage."""

    def open(self) -> None:
        self._loop = asyncio.get_running_loop()
        threading.Thread(target=self._relay, name="news", daemon=True).start()

    def close(self) -> None:
        """Ends every wait. Safe in a signal handler."""
        self.closing = True
        self._ring_soon(None)

    @contextlib.contextmanager
    def listening(self, network: str, topic: Literal["version", "revision"]) -> Iterator[Bell]:
        if self._listeners >= (most := self._store.limits.streams):
            raise BusyError(f"{most:,} streams and waits are already open. Close one, or raise --max-streams.")
        bell, key = Bell(), f"{network} {topic}"
        self._bells[key].add(bell)
        self._listeners += 1
        try:
            yield bell
        finally:
            self._listeners -= 1
            self._bells[key].discard(bell)
            if not self._bells[key]:
                del self._bells[key]

    def _ring_soon(self, key: str | None) -> None:
        if self._loop:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._loop.call_soon_threadsafe(self._ring, key)

    def _ring(self, key: str | None) -> None:
        for bells in self._bells.values() if key is None else [self._bells.get(key, set())]:
            for bell in bells:
                bell.event.set()

    def _relay(self) -> None:
        for key in changes(self._store, lambda: self.closing):
            self.reconnections += key is None
            self._ring_soon(key)
