"""What routers hold while they have no route to a base station."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field


@dataclass
class Store:
    """One router's store."""

    bits: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    """By the device's row."""
    due: Counter[float] = field(default_factory=Counter)
    """The number of readings, by the simulated time after which they are late."""

    def keep(self, u: int, bits: float, readings: int, due_s: float) -> None:
        self.bits[u] += bits
        if readings:
            self.due[due_s] += readings

    def late(self, now_s: float) -> int:
        return sum(count for due_s, count in self.due.items() if due_s < now_s)
