"""Child processes that come back when they die, and go when their parent does."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ssp_service.logs import log

_PR_SET_PDEATHSIG = 1
_LONGEST_PAUSE_S = 8.0
_HEALTHY_AFTER_S = 10.0


def die_with_parent(how: signal.Signals = signal.SIGTERM) -> None:
    """Only Linux offers this. Elsewhere, children outlive a parent that got SIGKILL."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(how))


@dataclass
class Child:
    name: str
    command: Sequence[str]
    environment: Mapping[str, str] = field(default_factory=dict)
    descriptors: Sequence[int] = ()
    _process: subprocess.Popen[bytes] | None = None
    _started: float = 0.0
    _pause_s: float = 0.0
    _restart_at: float | None = None

    def start(self) -> None:
        # In a session of its own it misses the terminal's Ctrl-C, so that the parent can stop children in order.
        self._process = subprocess.Popen(
            self.command,
            env=os.environ | dict(self.environment),
            stdin=subprocess.DEVNULL,
            pass_fds=self.descriptors,
            start_new_session=True,
            preexec_fn=die_with_parent,
        )
        self._started, self._restart_at = time.monotonic(), None

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def keep_alive(self) -> None:
        """Call often. One that keeps dying is restarted ever more slowly."""
        now = time.monotonic()
        if self._process is None or self.is_running:
            return
        if self._restart_at is None:
            slower_s = min(2 * self._pause_s or 0.1, _LONGEST_PAUSE_S)
            self._pause_s = 0.1 if now - self._started > _HEALTHY_AFTER_S else slower_s
            self._restart_at = now + self._pause_s
            log("restarting", logging.WARNING, child=self.name, status=self._process.returncode)
        elif now >= self._restart_at:
            self.start()

    def ask_to_stop(self) -> None:
        if self._process:
            self._process.terminate()

    def wait_or_kill(self, patience_s: float) -> None:
        if self._process:
            try:
                self._process.wait(patience_s)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()


def stop(children: Sequence[Child], patience_s: float = 15.0) -> None:
    for child in children:
        child.ask_to_stop()
    deadline = time.monotonic() + patience_s
    for child in children:
        child.wait_or_kill(max(0.0, deadline - time.monotonic()))
