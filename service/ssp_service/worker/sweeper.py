"""Poll for due tasks and expired TTLs. Every API process and worker does so, so no leader is needed."""

import logging
import threading
import time
from typing import Self

import redis

from ssp_service.errors import StoreError, TimersError
from ssp_service.live import Store
from ssp_service.live.states import RETRY_TIMERS_S
from ssp_service.runtime.logs import log

_EVERY_S = 0.05
_RETRY_S = 0.5
_STALLED_S = 60
_FAILS = "Applying timers or queueing jobs fails. The log says why."


class Sweeper:
    """Queues the tasks that are due, at each call of `sweep`, or from a thread if used as a context manager.

    Only a process that takes reports expires TTLs. While no API runs, nodes cannot report and must not count as silent.
    """

    def __init__(self, store: Store, *, takes_reports: bool = True) -> None:
        self._store, self._takes_reports = store, takes_reports
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self.is_healthy, self._is_upgraded = True, False
        self._faulty_until = 0.0
        """A failure that was not the store's counts until then."""
        self._swept_at = time.monotonic()

    def __enter__(self) -> Self:
        self._thread = threading.Thread(target=self._keep_sweeping, name="sweeper", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join(timeout=2)

    @property
    def pause_s(self) -> float:
        """How long to wait before the next sweep."""
        return _EVERY_S if self.is_healthy else _RETRY_S

    def sweep(self) -> None:
        try:
            if self._takes_reports:
                self._store.states.expire()
            self._store.tasks.dispatch()
            if not self._is_upgraded:
                self._is_upgraded = True
                self._store.states.upgrade()
        except (redis.RedisError, StoreError) as error:
            if self.is_healthy:
                log("store unavailable", logging.WARNING, error=str(error))
            self.is_healthy = False
        except Exception as error:
            network = {"network": str(error)} if isinstance(error, TimersError) else {}
            if not self.fault:
                log("timers failed", logging.ERROR, error, **network)
            self._faulty_until = time.monotonic() + 2 * RETRY_TIMERS_S
        else:
            self.is_healthy = True
        self._swept_at = time.monotonic()

    @property
    def fault(self) -> str | None:
        """Why timers may be late, if the store is not the reason."""
        if time.monotonic() - self._swept_at > _STALLED_S or (self._thread and not self._thread.is_alive()):
            return "The thread that applies timers has stopped. Restart this process."
        return _FAILS if time.monotonic() < self._faulty_until else None

    def _keep_sweeping(self) -> None:
        while not self._stop.wait(self.pause_s):
            self.sweep()


def wait_for_store(store: Store) -> None:
    """Block until the store answers. Raise `StoreError` if its data has a newer format."""
    told = False
    while True:
        try:
            return store.connection.check_format()
        except redis.RedisError as error:
            if not told:
                log("waiting for the store", logging.WARNING, error=str(error))
            told = True
            time.sleep(0.25)
