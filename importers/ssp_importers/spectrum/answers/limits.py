"""Power limits over frequency."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

FORBIDDEN = -math.inf
# Databases write "forbidden" as a level that no radio can use, such as -52.8 or -1017 dBm.
_PLACEHOLDER_DBM = -50


class Limit(Protocol):
    def eirp_dbm(self, low_hz: float, high_hz: float) -> float:
        """The most that a signal spread evenly over this channel may radiate, or `FORBIDDEN`."""


def unless_placeholder(level_dbm: float) -> float:
    return level_dbm if level_dbm > _PLACEHOLDER_DBM else FORBIDDEN


class Segment(NamedTuple):
    """A level that runs straight, in dB, from one frequency to a higher one."""

    low_hz: float
    high_hz: float
    low_dbm: float
    high_dbm: float

    def least_dbm(self, low_hz: float, high_hz: float) -> float:
        if unless_placeholder(min(self.low_dbm, self.high_dbm)) == FORBIDDEN:
            return FORBIDDEN
        if self.low_dbm == self.high_dbm:
            return self.low_dbm
        slope = (self.high_dbm - self.low_dbm) / (self.high_hz - self.low_hz)
        ends_hz = max(low_hz, self.low_hz), min(high_hz, self.high_hz)
        return min(self.low_dbm + slope * (hz - self.low_hz) for hz in ends_hz)


def lowest_level_dbm(segments: Sequence[Segment], low_hz: float, high_hz: float) -> float:
    """The lowest level anywhere in a channel, or `FORBIDDEN` if the segments leave a gap in it."""
    covered_hz, least_dbm = low_hz, math.inf
    for segment in sorted(one for one in segments if one.low_hz < high_hz and one.high_hz > low_hz):
        if segment.low_hz > covered_hz:
            return FORBIDDEN
        covered_hz = max(covered_hz, segment.high_hz)
        least_dbm = min(least_dbm, segment.least_dbm(low_hz, high_hz))
    return FORBIDDEN if covered_hz < high_hz else least_dbm


@dataclass(frozen=True)
class Mask:
    """EIRP in each `resolution_hz`. A gap between segments is forbidden, and where they overlap the lower holds."""

    resolution_hz: float
    segments: Sequence[Segment]
    adds_up_to_hz: float = math.inf
    """A channel that is wider than this gets no more power for it."""

    def eirp_dbm(self, low_hz: float, high_hz: float) -> float:
        width_hz = min(high_hz - low_hz, self.adds_up_to_hz)
        return lowest_level_dbm(self.segments, low_hz, high_hz) + 10 * math.log10(width_hz / self.resolution_hz)
