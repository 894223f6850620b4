"""Share a time limit among the steps of a whole command.

A command returns within 1.2 times its limit and a second. It plans to use half of that allowance, and at most a
second, and keeps the rest for a machine that slows down meanwhile.
"""

import contextlib
import gc
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

_STARTED = time.monotonic()
_SHARE_ALLOWED, _ALLOWED_S = 0.2, 1.0
_CHECKING_PER_READING = 2.5
"""Verifying and writing take about this many times as long as reading the state, on any machine."""
_FOR_THE_PROOF, _MOST_FOR_THE_PROOF_S = 0.15, 4.0
"""Kept for checking the bound, whose search may be long even where the state is short."""
_FOR_REPORTS = 0.3
_LEAST_S = 1e-3


class Clock:
    def __init__(self, limit_s: float) -> None:
        self.limit_s, self._reading_s = limit_s, 0.0
        self._allowance_s = _SHARE_ALLOWED * limit_s + _ALLOWED_S

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - _STARTED

    @property
    def left_s(self) -> float:
        """The time until the command plans to end."""
        return max(self.limit_s + min(self._allowance_s / 2, _ALLOWED_S) - self.elapsed_s, _LEAST_S)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Time the reading of the state, from which the later steps are estimated."""
        began_s = self.elapsed_s
        yield
        self._reading_s = self.elapsed_s - began_s
        # The state and the libraries live until the command ends, so the cycle collector need not visit them again.
        gc.freeze()

    def for_searching_s(self, then_s: float = 0.0) -> float:
        """Return the time to search, leaving enough to verify, write and do `then_s` more. An invalid limit passes."""
        if not self.limit_s > 0:
            return self.limit_s
        proof_s = min(_FOR_THE_PROOF * self.left_s, _MOST_FOR_THE_PROOF_S)
        return max(self.left_s - max(_CHECKING_PER_READING * self._reading_s, proof_s) - then_s, _LEAST_S)

    def for_reports_s(self, outputs: Iterable[Path] | None) -> float:
        """Return the time to keep for HTML reports among these files. They make solves of their own."""
        return _FOR_REPORTS * self.left_s if any(path.suffix.lower() == ".html" for path in outputs or ()) else 0.0

    def has_time_for(self, readings: float) -> bool:
        """Whether a step fits that takes this many times as long as reading the state."""
        return self.left_s > readings * self._reading_s + 0.1

    def warn_if_late(self) -> None:
        if self.elapsed_s > self.limit_s + self._allowance_s:
            print(
                f"Warning: this took {self.elapsed_s:.1f} s, with a --time-limit of {self.limit_s:g}. Reading the "
                "state, finding a first answer, and verifying and writing it cannot be cut short. "
                f"Allow at least {1.5 * self.elapsed_s:.0f} s to leave time for a search.",
                file=sys.stderr,
            )
