"""When to call again, and what to log of a trouble that lasts."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from ssp_bridge.ports import BusyError

T = TypeVar("T")
_ATTEMPTS, _FIRST_PAUSE_S, _LONGEST_PAUSE_S = 6, 0.25, 120
_REMIND_S = 600
_IDLE_PER_BUSY = 10


def log(event: str, level: int = logging.INFO, **fields: object) -> None:
    logging.getLogger("ssp").log(level, event, extra={"fields": fields})


class Warnings:
    """Logs each text at most once in ten minutes."""

    def __init__(self) -> None:
        self._next_at: dict[str, float] = {}

    def warn(self, text: str, **fields: object) -> None:
        if (now := time.monotonic()) >= self._next_at.get(text, 0):
            self._next_at[text] = now + _REMIND_S
            log(text, logging.WARNING, **fields)


class Every:
    """A job that is due every so often, and less often if it would take over a tenth of the time."""

    def __init__(self, period_s: float) -> None:
        self._period_s, self._next_at = period_s, 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next_at

    def make_due(self) -> None:
        self._next_at = 0

    @contextmanager
    def run(self) -> Iterator[None]:
        """It stays due if the job fails. Only this thread's own time counts, as waiting costs nothing."""
        began_s = time.thread_time()
        yield
        self._next_at = time.monotonic() + max(self._period_s, _IDLE_PER_BUSY * (time.thread_time() - began_s))


def patiently(call: Callable[[], T]) -> T:
    """Repeat a call while the server is busy, after as long as it asks for."""
    for failures in range(_ATTEMPTS - 1):
        try:
            return call()
        except BusyError as error:
            time.sleep(min(max(error.retry_after_s, _FIRST_PAUSE_S * 2**failures), _LONGEST_PAUSE_S))
    return call()
