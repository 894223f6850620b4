"""Threads that are set aside for one kind of work, and a bound on what waits for them."""

import asyncio
import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, TypeVarTuple

from ssp_service.errors import BusyError
from ssp_service.store import Store

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class Room:
    """Only for use on the event loop."""

    def __init__(self, size: float, refusal: str) -> None:
        self._free, self._refusal = size, refusal

    @contextlib.contextmanager
    def taken(self, amount: int = 1) -> Iterator[None]:
        if amount > self._free:
            raise BusyError(self._refusal)
        self._free -= amount
        try:
            yield
        finally:
            self._free += amount


class Lane:
    """Runs jobs in the order in which they came. One that waits holds no thread."""

    def __init__(self, name: str, store: Store, threads: int = 1) -> None:
        self._name, self._store = name, store
        self._threads = ThreadPoolExecutor(threads, name)

    async def run(self, job: Callable[[Store, *Arguments], T], *arguments: *Arguments) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, self._call, job, arguments)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _call(self, job: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        return job(self._store, *arguments)
