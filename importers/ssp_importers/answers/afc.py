"""Automated frequency coordination at 6 GHz: the Wi-Fi Alliance's available spectrum inquiry response."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Self

from pydantic import AliasChoices, Field, TypeAdapter, ValidationError, model_validator

from ssp_documents.base import Number, Whole
from ssp_documents.messages import shown
from ssp_importers.answers.answer import (
    FORBIDDEN,
    Answer,
    ClosedPart,
    Level,
    Limit,
    Mask,
    Part,
    RefusedError,
    Segment,
    Time,
    unless_placeholder,
)
from ssp_importers.raster import channel_number

# The EIRP cap for standard power at any channel width (47 CFR 15.407). A density limit does not imply it.
_MOST_EIRP_DBM = 36.0
_LOWEST_HZ = 5925e6
_CLASS_WIDTH_HZ = {131: 20e6, 132: 40e6, 133: 80e6, 134: 160e6, 135: 80e6, 136: 20e6, 137: 320e6}


class _Range(ClosedPart):
    low_mhz: Number = Field(alias="lowFrequency", ge=5925, le=7125)
    high_mhz: Number = Field(alias="highFrequency", ge=5925, le=7125)

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.high_mhz <= self.low_mhz:
            raise ValueError("does not end above its start")
        return self


class _Density(ClosedPart):
    frequency_range: _Range
    dbm_per_mhz: Level = Field(validation_alias=AliasChoices("maxPsd", "maxPSD"))

    @property
    def segment(self) -> Segment:
        span = self.frequency_range
        return Segment(span.low_mhz * 1e6, span.high_mhz * 1e6, self.dbm_per_mhz, self.dbm_per_mhz)


class _OperatingClass(ClosedPart):
    global_operating_class: Literal[131, 132, 133, 134, 135, 136, 137]
    channel_cfi: list[Whole]
    max_eirp: list[Level]

    @model_validator(mode="after")
    def _has_a_level_for_each_channel(self) -> Self:
        if len(self.channel_cfi) != len(self.max_eirp):
            raise ValueError(f"has {len(self.channel_cfi)} in channelCfi but {len(self.max_eirp)} in maxEirp")
        return self


class _Status(Part):
    response_code: Whole
    short_description: Any = None


class _Response(Part):
    response: _Status
    available_frequency_info: list[_Density] | None = None
    available_channel_info: list[_OperatingClass] | None = None
    availability_expire_time: Any = None


class _Message(Part):
    available_spectrum_inquiry_responses: list[_Response]


@dataclass(frozen=True)
class _WifiChannels:
    """Limits by Wi-Fi channel, which also allow for what leaks beyond its edges."""

    classes: list[_OperatingClass]
    otherwise_dbm: float
    """The limit for a channel that is not a Wi-Fi channel, or whose width was not in the inquiry."""

    def eirp_dbm(self, low_hz: float, high_hz: float) -> float:
        number = channel_number(low_hz, high_hz) if low_hz >= _LOWEST_HZ else None
        asked = [one for one in self.classes if _CLASS_WIDTH_HZ[one.global_operating_class] == high_hz - low_hz]
        if number is None or not asked:
            return self.otherwise_dbm
        listed = (pair for one in asked for pair in zip(one.channel_cfi, one.max_eirp, strict=True))
        level_dbm = min((dbm for cfi, dbm in listed if cfi == number), default=FORBIDDEN)
        return min(unless_placeholder(level_dbm), _MOST_EIRP_DBM)


def read_afc(data: dict[str, Any]) -> Answer:
    responses = _Message.model_validate(data).available_spectrum_inquiry_responses
    if len(responses) != 1:
        raise RefusedError(f"It has {len(responses)} responses, and a node needs exactly one.")
    status, densities = responses[0].response, responses[0].available_frequency_info
    classes = responses[0].available_channel_info
    if status.response_code:
        raise RefusedError(
            f"The database answered with error {status.response_code}: {shown(status.short_description)}."
        )
    if densities is None and classes is None:
        raise RefusedError("It has neither availableFrequencyInfo nor availableChannelInfo.")
    expires = _time(responses[0].availability_expire_time)
    if densities is None:
        note = "Limits are by Wi-Fi channel alone, so any other channel is forbidden."
        return Answer([_WifiChannels(classes or [], FORBIDDEN)], expires=expires, notes=[note])
    limits: list[Limit] = [Mask(1e6, [one.segment for one in densities]), _WifiChannels(classes or [], _MOST_EIRP_DBM)]
    return Answer(limits, expires=expires)


def _time(text: object) -> datetime | None:
    try:
        return TypeAdapter[datetime](Time).validate_python(text)
    except ValidationError:
        return None
