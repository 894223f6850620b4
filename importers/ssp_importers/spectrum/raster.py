"""A raster of equal, adjacent channels, and their standard numbers."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ssp_documents.errors import InputError
from ssp_documents.units import counted, si


class _Plan(NamedTuple):
    low_hz: float
    width_hz: float
    numbers: range


_PLANS = (
    # Television in Europe and Africa.
    _Plan(174e6, 7e6, range(5, 13)),
    _Plan(470e6, 8e6, range(21, 70)),
    # Television in the Americas.
    _Plan(54e6, 6e6, range(2, 5)),
    _Plan(76e6, 6e6, range(5, 7)),
    _Plan(174e6, 6e6, range(7, 14)),
    _Plan(470e6, 6e6, range(14, 70)),
    # Wi-Fi at 6 GHz.
    _Plan(5925e6, 20e6, range(2, 3)),
    _Plan(5945e6, 20e6, range(1, 234, 4)),
    _Plan(5945e6, 40e6, range(3, 228, 8)),
    _Plan(5945e6, 80e6, range(7, 216, 16)),
    _Plan(5945e6, 160e6, range(15, 208, 32)),
    _Plan(5945e6, 320e6, range(31, 160, 64)),
    _Plan(6105e6, 320e6, range(63, 192, 64)),
)


def channel_number(low_hz: float, high_hz: float) -> int | None:
    """The number of the TV or Wi-Fi channel with exactly these edges, or None."""
    for plan in _PLANS:
        place, rest_hz = divmod(low_hz - plan.low_hz, plan.width_hz)
        if high_hz - low_hz == plan.width_hz and not rest_hz and 0 <= place < len(plan.numbers):
            return plan.numbers[int(place)]
    return None


@dataclass(frozen=True)
class Raster:
    low_hz: float
    width_hz: float
    count: int

    @classmethod
    def between(cls, low_hz: float, high_hz: float, width_hz: float, most: int) -> "Raster":
        """As many whole channels as fit. Raises `InputError`."""
        count = math.floor(min((high_hz - low_hz) / width_hz, 1e18) + 1e-6) if width_hz else 0
        if not 1 <= count <= most:
            fix = f"Give a width, or a --from and --to, that makes 1 to {most:,}"
            raise InputError.at("", f"--channel {si(width_hz, 'Hz')} makes {counted(count, 'channel')}. {fix}.")
        return cls(low_hz, width_hz, count)

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.count * self.width_hz

    def edge_hz(self, index: int) -> float:
        return round(self.low_hz + index * self.width_hz, 3)

    def touching(self, low_hz: float, high_hz: float, slack_hz: float) -> slice:
        """The channels that overlap a span by more than rounding does."""
        first = math.floor((low_hz + slack_hz - self.low_hz) / self.width_hz)
        return slice(max(first, 0), max(math.ceil((high_hz - slack_hz - self.low_hz) / self.width_hz), 0))

    def span(self, first: int, end: int) -> str:
        return "–".join(f"{self.edge_hz(edge) / 1e6:.9g}" for edge in (first, end)) + " MHz"

    def channels(self) -> list[dict[str, Any]]:
        """The channels in a band's format. An id depends only on the edges, so it is the same for any range."""

        def channel(low_hz: float, high_hz: float) -> dict[str, Any]:
            name = channel_number(low_hz, high_hz) or f"{low_hz / 1e6:.13g}-{high_hz / 1e6:.13g}MHz"
            return {"id": str(name), "low_hz": low_hz, "high_hz": high_hz}

        return [channel(self.edge_hz(i), self.edge_hz(i + 1)) for i in range(self.count)]
