"""Child processes that are restarted when they die, and exit with their parent."""

import contextlib
import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from multiprocessing.context import ForkProcess

from ssp_service.runtime.logs import log

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)

_PR_SET_PDEATHSIG = 1
_LONGEST_PAUSE_S = 8.0
_HEALTHY_AFTER_S = 10.0


def die_with_parent(how: signal.Signals = signal.SIGTERM) -> None:
    """Ask for a signal when the parent dies. Linux only: elsewhere, children outlive a parent that got SIGKILL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(how))


class _Fork(ForkProcess):
    """Runs a function in a fork, behind the interface of `subprocess.Popen`. The parent must have no threads."""

    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__(target=function)
        # Block stop signals until the child has reset the handlers that it inherits, or one could be lost.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            self.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def run(self) -> None:
        try:
            die_with_parent(signal.SIGKILL)
            # A new process group avoids Ctrl-C. Not a new session: Linux compares niceness only within a session.
            os.setpgrp()
            for number in STOP_SIGNALS:
                signal.signal(number, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
            super().run()
            os._exit(0)
        except Exception as error:
            log("crashed", logging.ERROR, error)
        finally:
            os._exit(1)

    def poll(self) -> int | None:
        return self.exitcode

    def wait(self, timeout_s: float | None = None) -> None:
        self.join(timeout_s)


@dataclass
class Child:
    name: str
    command: Sequence[str] | Callable[[], None]
    """A program with its arguments, or a function to run in a fork."""
    environment: Mapping[str, str] = field(default_factory=dict)
    descriptors: Sequence[int] = ()
    _process: subprocess.Popen[bytes] | _Fork | None = None
    _started: float = 0.0
    _pause_s: float = 0.0
    _restart_at: float | None = None

    def start(self) -> None:
        self._process = _Fork(self.command) if callable(self.command) else self._spawn(self.command)
        self._started, self._restart_at = time.monotonic(), None

    def start_later(self) -> None:
        self._restart_at = time.monotonic() + _LONGEST_PAUSE_S

    def _spawn(self, command: Sequence[str]) -> subprocess.Popen[bytes]:
        # A new session keeps the terminal's Ctrl-C from the child, so that the parent can stop children in order.
        return subprocess.Popen(
            command,
            env=os.environ | dict(self.environment),
            stdin=subprocess.DEVNULL,
            pass_fds=self.descriptors,
            start_new_session=True,
            preexec_fn=die_with_parent,
        )

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def keep_alive(self) -> None:
        """Restart the child if it has died, with exponential back-off. Call this often."""
        now = time.monotonic()
        if self._process is None or self.is_running:
            return
        if self._restart_at is None:
            slower_s = min(2 * self._pause_s or 0.1, _LONGEST_PAUSE_S)
            self._pause_s = 0.1 if now - self._started > _HEALTHY_AFTER_S else slower_s
            self._restart_at = now + self._pause_s
            log("restarting", logging.WARNING, child=self.name, status=self._process.poll())
        elif now >= self._restart_at:
            self.start()

    def ask_to_stop(self) -> None:
        if self._process:
            self._process.terminate()

    def wait_or_kill(self, timeout_s: float) -> None:
        if self._process:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(timeout_s)
            self._process.kill()
            self._process.wait()


def stop(children: Sequence[Child], timeout_s: float = 15.0) -> None:
    for child in children:
        child.ask_to_stop()
    deadline = time.monotonic() + timeout_s
    for child in children:
        child.wait_or_kill(max(0.0, deadline - time.monotonic()))
