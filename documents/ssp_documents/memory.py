"""Pause or slow the garbage collector while large documents are built."""

import contextlib
import gc
from collections.abc import Iterator

OBJECTS_BETWEEN_COLLECTIONS = 200_000


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Disable the cycle collector. A document has no cycles, but creating its many objects keeps triggering it."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextlib.contextmanager
def collecting_seldom() -> Iterator[None]:
    """For work that builds documents for too long to go without the collector."""
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
