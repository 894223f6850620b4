"""The controller's clock. Every API process and worker runs one, so none of them is special."""

import contextlib
import logging
import threading
import time
from pathlib import Path
from typing import Self

import redis

from ssp_service.errors import StoreError
from ssp_service.logs import log
from ssp_service.store import Store

_EVERY_S = 0.05
_SIGN_OF_LIFE_S = 2.0


class Sweeper:
    """While entered, runs out TTLs and queues the work that is due."""

    def __init__(self, store: Store, worker: str | None = None, heartbeat_file: Path | None = None) -> None:
        self._store, self._worker, self._heartbeat_file = store, worker, heartbeat_file
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._sweep, name="sweeper", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(timeout=2)
        if self._worker:
            with contextlib.suppress(redis.RedisError):
                self._store.tasks.forget_worker(self._worker)

    def _sweep(self) -> None:
        healthy, noted = True, -_SIGN_OF_LIFE_S
        while not self._stop.wait(_EVERY_S if healthy else 0.5):
            try:
                self._store.states.expire(takes_reports=self._worker is None)
                self._store.tasks.dispatch()
                if self._worker and time.monotonic() - noted > _SIGN_OF_LIFE_S:
                    self._store.tasks.note_worker(self._worker)
                    noted = time.monotonic()
                    if self._heartbeat_file:
                        with contextlib.suppress(OSError):
                            self._heartbeat_file.touch()
            except (redis.RedisError, StoreError) as error:
                if healthy:
                    log("store unavailable", logging.WARNING, error=str(error))
                healthy = False
            else:
                healthy = True


def wait_for_store(store: Store) -> None:
    """Raises `StoreError` if what it holds is of a newer format."""
    told = False
    while True:
        try:
            return store.connection.check_format()
        except redis.RedisError as error:
            if not told:
                log("waiting for the store", logging.WARNING, error=str(error))
            told = True
            time.sleep(0.25)
