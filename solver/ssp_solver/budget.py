"""A solve's target gap, time limit and progress reports."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from ssp_documents.errors import InputError
from ssp_documents.quantities import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S

_SOLVER_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Progress:
    """A progress report from a solve. `gap` is an estimate, not yet a proof."""

    stage: str
    elapsed_s: float
    gap: float | None = None


@dataclass
class Budget:
    """A target gap and a clock.

    Every decision that depends on the clock goes through `spent`, so a run in which `limit_hit` stays false is
    repeatable.
    """

    gap: float = DEFAULT_GAP
    time_limit_s: float = DEFAULT_TIME_LIMIT_S
    on_progress: Callable[[Progress], None] | None = None
    reserved_s: float = 0.0
    """Time held back from the limit for final work that cannot be interrupted."""
    limit_hit: bool = False
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if not 0 <= self.gap <= 1:
            raise InputError.at("gap", f"gap is {self.gap:g}. Write a share from 0 to 1, such as 0.001 for 0.1%.")
        if not self.time_limit_s > 0:
            raise InputError.at("time_limit_s", f"The time limit is {self.time_limit_s:g} s. Write a number above 0.")
        self.gap = max(self.gap, _SOLVER_TOLERANCE)

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self.started

    @property
    def is_hurried(self) -> bool:
        """Whether the time limit is under seven times `reserved_s`."""
        return self.time_limit_s < 7 * self.reserved_s

    def left_s(self, share: float = 1.0) -> float:
        """Return the seconds until `share` of the limit has passed."""
        return max(0.0, share * (self.time_limit_s - self.reserved_s) - self.elapsed_s)

    def spent(self, share: float = 1.0) -> bool:
        """Check whether `share` of the limit has passed. If so, this sets `limit_hit`, so the caller must stop."""
        over = self.left_s(share) == 0
        self.limit_hit |= over
        return over

    @contextlib.contextmanager
    def part(self, share: float) -> Iterator["Budget"]:
        """Yield a sub-budget with `share` of the time that is left."""
        part = Budget(self.gap, max(share * self.left_s(), 1e-3), lambda step: self.report(step.stage, step.gap))
        yield part
        self.limit_hit |= part.limit_hit

    def report(self, stage: str, gap: float | None = None) -> None:
        if self.on_progress:
            self.on_progress(Progress(stage, self.elapsed_s, gap))

    def warnings(self) -> list[str]:
        cut_short = "The time limit cut the search short. This is the best found by then."
        return [cut_short] if self.limit_hit else []
