"""The limits in a spectrum database's answer, independent of its format."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)
from pydantic.alias_generators import to_camel

from ssp_documents.base import Number
from ssp_importers.spectrum.answers.limits import FORBIDDEN, Limit
from ssp_importers.spectrum.answers.rulesets import Ruleset
from ssp_importers.spectrum.answers.validity import in_range

Level = Annotated[Number, Field(le=60)]
"""In dBm. No database grants a kilowatt: more is a placeholder, or in another unit."""
Frequency = Annotated[Number, Field(gt=0, le=1e12)]
Time = Annotated[
    AwareDatetime, BeforeValidator(lambda text: datetime.fromisoformat(str(text))), AfterValidator(in_range)
]


def time_if_readable(text: object) -> datetime | None:
    try:
        return TypeAdapter[datetime](Time).validate_python(text)
    except ValidationError:
        return None


class RefusedError(Exception):
    """An answer cannot be used. The message gives the reason as a sentence."""


class Part(BaseModel):
    """An object of an answer, where a database may add fields of its own."""

    model_config = ConfigDict(alias_generator=to_camel, frozen=True)


class ClosedPart(Part):
    """An object that holds limits, where an unknown field may change what they mean."""

    model_config = ConfigDict(extra="forbid")


@dataclass(frozen=True)
class Answer:
    limits: Sequence[Limit]
    """All of these apply together. An empty list permits nothing."""
    starts: datetime | None = None
    expires: datetime | None = None
    widest_hz: float = math.inf
    notes: Sequence[str] = ()
    """Further conditions to show to the user."""
    rulesets: Sequence[Ruleset] = ()

    def power_dbm(self, low_hz: float, high_hz: float, antenna_dbi: float) -> float:
        """The most conducted power that both the database and the rules allow on a channel, or `FORBIDDEN`."""
        eirp_dbm = min((limit.eirp_dbm(low_hz, high_hz) for limit in self.limits), default=FORBIDDEN)
        lawful_dbm = (rules.power_dbm(eirp_dbm, low_hz, high_hz, antenna_dbi) for rules in self.rulesets)
        return min(lawful_dbm, default=eirp_dbm - antenna_dbi)
