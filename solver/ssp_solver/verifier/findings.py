"""Collecting violations."""

import math
from collections import Counter

from ssp_documents.allocation import Violation

Hop = tuple[str, str]

TOLERANCE = 1e-6
_MOST_OF_A_RULE = 20


class Findings:
    def __init__(self) -> None:
        self.violations: list[Violation] = []
        self.loud_sends = 0
        """Under power control, the sends with over 1 dB to spare. A kept entry may have some, so it is no violation."""
        self._counts: Counter[str] = Counter()

    def add(self, rule: str, message: str) -> None:
        self._counts[rule] += 1
        if self._counts[rule] <= _MOST_OF_A_RULE:
            self.violations.append(Violation(rule=rule, message=message))


def exceeds(amount: float, limit: float) -> bool:
    """Check whether `amount` is above `limit` by more than the tolerance. NaN exceeds everything."""
    return not amount <= limit + TOLERANCE * abs(limit)


def differs(amount: float, expected: float) -> bool:
    return not math.isclose(amount, expected, rel_tol=TOLERANCE)


def arrow(hop: Hop) -> str:
    return f"{hop[0]} → {hop[1]}"
