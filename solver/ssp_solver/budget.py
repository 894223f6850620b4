"""A solve's target gap, time limit and progress reports."""

import contextlib
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

from ssp_documents.errors import InputError
from ssp_documents.quantities import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S

CUT_SHORT = "The time limit cut the search short. This is the best found by then."
_SOLVER_TOLERANCE = 1e-7
_FINISHING_PER_PREPARING = 0.75
_searches_stop: ContextVar[Callable[[], bool] | None] = ContextVar("searches_stop", default=None)


def must_stop_searching() -> bool:
    """Check whether a heuristic search should return what it has. See `Budget.stopping_searches`."""
    is_spent = _searches_stop.get()
    return bool(is_spent and is_spent())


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
    started: float = field(default_factory=lambda: time.monotonic())
    prepared_s: float = 0.0
    """The time that had passed when the search began. Shares are of the time between this and `reserved_s`."""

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
        """Whether the time limit is too short for a large mesh's master LP, which takes seconds."""
        return self.time_limit_s < 2 + 10 * self.reserved_s

    def begin_search(self, least_reserved_s: float = 0.0) -> None:
        """Note that the model is built. Rounding and writing the result take nearly as long again, on any machine."""
        self.prepared_s = self.elapsed_s
        self.reserved_s = max(_FINISHING_PER_PREPARING * self.prepared_s, least_reserved_s)

    def left_s(self, share: float = 1.0) -> float:
        """Return the seconds until `share` of the limit has passed."""
        searching_s = self.time_limit_s - self.reserved_s - self.prepared_s
        return max(0.0, self.prepared_s + share * searching_s - self.elapsed_s)

    def spent(self, share: float = 1.0, ahead_s: float = 0.0) -> bool:
        """Check whether `share` of the limit has passed, or will within `ahead_s`.

        If so, this sets `limit_hit`, so the caller must stop.
        """
        over = self.left_s(share) <= ahead_s
        self.limit_hit |= over
        return over

    @contextlib.contextmanager
    def part(self, share: float) -> Iterator["Budget"]:
        """Yield a sub-budget with `share` of the time that is left."""
        part = Budget(self.gap, max(share * self.left_s(), 1e-3), lambda step: self.report(step.stage, step.gap))
        yield part
        self.limit_hit |= part.limit_hit

    @contextlib.contextmanager
    def stopping_searches(self, share: float) -> Iterator[None]:
        """Within this block, the searches that are handed no budget end once `share` of this one has passed."""
        token = _searches_stop.set(lambda: self.spent(share))
        try:
            yield
        finally:
            _searches_stop.reset(token)

    def report(self, stage: str, gap: float | None = None) -> None:
        if self.on_progress:
            self.on_progress(Progress(stage, self.elapsed_s, gap and min(max(gap, 0.0), 1.0)))

    def warnings(self) -> list[str]:
        return [CUT_SHORT] if self.limit_hit else []
