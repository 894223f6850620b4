"""An executor that runs jobs in a thread pool of its own."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, TypeVarTuple

from ssp_service.live import Store

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class Executor:
    """Runs jobs first in, first out. A job is a function whose first argument is the store."""

    def __init__(self, name: str, store: Store, threads: int = 1) -> None:
        self._name, self._store = name, store
        self._threads = ThreadPoolExecutor(threads, name)

    async def run(self, job: Callable[[Store, *Arguments], T], *arguments: *Arguments) -> T:
        return await asyncio.get_running_loop().run_in_executor(self._threads, self._call, job, arguments)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _call(self, job: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        return job(self._store, *arguments)
