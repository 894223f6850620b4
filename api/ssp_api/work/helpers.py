"""A lane whose jobs run in a child process, away from this one's interpreter lock and memory.

`ProcessPoolExecutor` cannot kill a job that hangs, and pickles a large body in one piece while it holds that lock.
"""

import asyncio
import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from ssp_api.work.lanes import Arguments, Lane, T
from ssp_service.errors import InterruptedWorkError
from ssp_service.runtime.logs import log
from ssp_service.store import Store

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class Helper(Lane):
    """The process starts with the first job, goes after `idle_s` without one, and is replaced if it dies.

    A job, its arguments and its result must pickle. One that takes over `patience_s` is killed.
    """

    def __init__(self, name: str, store: Store, niceness: int, idle_s: float = 60, patience_s: float = 300) -> None:
        super().__init__(name, store)
        self._niceness, self._idle_s, self._patience_s = niceness, idle_s, patience_s
        self._process: subprocess.Popen[bytes] | None = None
        self._jobs = 0
        self._dismissal: asyncio.TimerHandle | None = None

    async def run(self, job: Callable[[Store, *Arguments], T], *arguments: *Arguments) -> T:
        if self._dismissal:
            self._dismissal.cancel()
        self._jobs += 1
        try:
            return await super().run(job, *arguments)
        finally:
            self._jobs -= 1
            if not self._jobs:
                self._dismissal = asyncio.get_running_loop().call_later(self._idle_s, self._threads.submit, self._stop)

    def close(self) -> None:
        if self._dismissal:
            self._dismissal.cancel()
        super().close()
        if process := self._process:
            process.kill()
        self._threads.shutdown()
        self._stop()

    def _call(self, job: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        try:
            outcome: T | Exception = self._exchange((job, arguments))
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            log("helper lost", logging.WARNING, helper=self._name, error=repr(error), status=self._stop())
            raise InterruptedWorkError("The process that worked on this request ended. Try again shortly.") from None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _exchange(self, request: object) -> Any:
        process, messages = self._process, [request]
        if process is None or process.poll() is not None:
            process, messages = self._start(), [(self._store.connection.url, self._store.limits), request]
        assert process.stdin
        assert process.stdout
        watchdog = threading.Timer(self._patience_s, process.kill)
        watchdog.start()
        try:
            for message in messages:
                pickle.dump(message, process.stdin, pickle.HIGHEST_PROTOCOL)
            process.stdin.flush()
            return pickle.load(process.stdout)
        finally:
            watchdog.cancel()

    def _start(self) -> subprocess.Popen[bytes]:
        self._stop()
        # A fresh interpreter, with no `preexec_fn`: no Python runs in a copy of this process, which has threads.
        command = [sys.executable, "-P", "-m", "ssp_api.work", self._name, str(self._niceness)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD
        )
        return self._process

    def _stop(self) -> int | None:
        """The exit status, if there was a process."""
        process, self._process = self._process, None
        if process is None:
            return None
        with contextlib.suppress(BrokenPipeError), process:
            process.kill()
        return process.wait()
