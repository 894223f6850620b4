"""The limits in a spectrum database's answer, independent of its format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, NamedTuple, Protocol

from pydantic import AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.alias_generators import to_camel

from ssp_documents.base import Number

FORBIDDEN = -math.inf
# Databases write "forbidden" as a level that no radio can use, such as -52.8 or -1017 dBm.
_PLACEHOLDER_DBM = -50

Level = Annotated[Number, Field(le=60)]
"""In dBm. No database grants a kilowatt: more is a placeholder, or in another unit."""
Frequency = Annotated[Number, Field(gt=0, le=1e12)]
Time = Annotated[AwareDatetime, BeforeValidator(lambda text: datetime.fromisoformat(str(text)))]


class RefusedError(Exception):
    """An answer cannot be used. The message gives the reason as a sentence."""


class Part(BaseModel):
    """An object of an answer, where a database may add fields of its own."""

    model_config = ConfigDict(alias_generator=to_camel, frozen=True)


class ClosedPart(Part):
    """An object that holds limits, where an unknown field may change what they mean."""

    model_config = ConfigDict(extra="forbid")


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
        slope = (self.high_dbm - self.low_dbm) / (self.high_hz - self.low_hz)
        ends_hz = max(low_hz, self.low_hz), min(high_hz, self.high_hz)
        return min(self.low_dbm + slope * (hz - self.low_hz) for hz in ends_hz)


@dataclass(frozen=True)
class Mask:
    """EIRP in each `resolution_hz`. A gap between segments is forbidden, and where they overlap the lower holds."""

    resolution_hz: float
    segments: Sequence[Segment]

    def eirp_dbm(self, low_hz: float, high_hz: float) -> float:
        covered_hz, least_dbm = low_hz, math.inf
        for segment in sorted(one for one in self.segments if one.low_hz < high_hz and one.high_hz > low_hz):
            if segment.low_hz > covered_hz:
                return FORBIDDEN
            covered_hz = max(covered_hz, segment.high_hz)
            least_dbm = min(least_dbm, segment.least_dbm(low_hz, high_hz))
        if covered_hz < high_hz:
            return FORBIDDEN
        return least_dbm + 10 * math.log10((high_hz - low_hz) / self.resolution_hz)


@dataclass(frozen=True)
class Answer:
    limits: Sequence[Limit]
    """All of these apply together. An empty list permits nothing."""
    starts: datetime | None = None
    expires: datetime | None = None
    widest_hz: float = math.inf
    notes: Sequence[str] = ()
    """Further conditions to show to the user."""

    def eirp_dbm(self, low_hz: float, high_hz: float) -> float:
        return min((limit.eirp_dbm(low_hz, high_hz) for limit in self.limits), default=FORBIDDEN)
