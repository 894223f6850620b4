"""Sharing work with a second process."""

import multiprocessing
import signal
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def on_two_cores(ours: Callable[[], T], theirs: Callable[[], T]) -> tuple[T, T]:
    """`theirs` and its result must be picklable. An interrupt or an error here ends it."""
    with multiprocessing.Pool(1, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        other = pool.apply_async(theirs)
        return ours(), other.get()
