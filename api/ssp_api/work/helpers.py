"""An executor that runs jobs in a child process, so that they take neither the API's GIL nor its memory.

`ProcessPoolExecutor` cannot kill a job that hangs, and pickles a large body in one piece while it holds the GIL.
"""

import asyncio
import contextlib
import logging
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from ssp_api.work.threads import Arguments, Executor, T
from ssp_service.errors import InterruptedWorkError
from ssp_service.live import Store
from ssp_service.runtime.logs import log

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class HelperProcess(Executor):
    """The process starts with the first job, exits after `idle_s` without one, and is replaced if it dies.

    A job, its arguments and its result must pickle. One that takes over `timeout_s` is killed.
    """

    def __init__(self, name: str, store: Store, niceness: int, idle_s: float = 60, timeout_s: float = 300) -> None:
        super().__init__(name, store)
        self._niceness, self._idle_s, self._timeout_s = niceness, idle_s, timeout_s
        self._process: subprocess.Popen[bytes] | None = None
        self._jobs = 0
        self._asked_at = -math.inf
        self._idle_timer: asyncio.TimerHandle | None = None

    async def run(self, job: Callable[[Store, *Arguments], T], *arguments: *Arguments) -> T:
        if self._idle_timer:
            self._idle_timer.cancel()
        self._jobs += 1
        try:
            return await super().run(job, *arguments)
        finally:
            self._jobs -= 1
            if not self._jobs:
                self._idle_timer = asyncio.get_running_loop().call_later(self._idle_s, self._threads.submit, self._stop)

    def can_stay_stopped(self) -> bool:
        """Whether a job had better run elsewhere: the process is stopped, and no other job has asked lately."""
        is_alone, self._asked_at = time.monotonic() - self._asked_at > self._idle_s, time.monotonic()
        return is_alone and not (self._process or self._jobs)

    def close(self) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()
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
        watchdog = threading.Timer(self._timeout_s, process.kill)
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
        # No `preexec_fn`: this process has threads, so running Python in a fork of it could deadlock.
        command = [sys.executable, "-P", "-m", "ssp_api.work", self._name, str(self._niceness)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | _ONE_THREAD
        )
        return self._process

    def _stop(self) -> int | None:
        """Kill the process, if there is one, and return its exit status."""
        process, self._process = self._process, None
        if process is None:
            return None
        with contextlib.suppress(BrokenPipeError), process:
            process.kill()
        return process.wait()
