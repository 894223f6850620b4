"""Automated frequency coordination at 6 GHz: the Wi-Fi Alliance's available spectrum inquiry response."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Self

from pydantic import AliasChoices, Field, model_validator

from ssp_documents.base import Number, Whole
from ssp_documents.messages import shown
from ssp_importers.spectrum.answers.answer import Answer, ClosedPart, Level, Part, RefusedError, time_if_readable
from ssp_importers.spectrum.answers.limits import FORBIDDEN, Limit, Mask, Segment, unless_placeholder
from ssp_importers.spectrum.answers.rulesets import US_6_GHZ, known_rulesets, unknown_ruleset_warnings
from ssp_importers.spectrum.answers.validity import next_contact
from ssp_importers.spectrum.raster import channel_number

# Standard power is 36 dBm at most. A density limit does not imply that, so it is applied under any ruleset.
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

    @property
    def width_hz(self) -> float:
        return _CLASS_WIDTH_HZ[self.global_operating_class]

    def segments(self) -> list[Segment]:
        first_hz, half_hz = _LOWEST_HZ if self.global_operating_class == 136 else 5950e6, self.width_hz / 2
        centres = ((first_hz + 5e6 * cfi, dbm) for cfi, dbm in zip(self.channel_cfi, self.max_eirp, strict=True))
        return [Segment(hz - half_hz, hz + half_hz, dbm, dbm) for hz, dbm in centres]


class _Status(Part):
    response_code: Whole
    short_description: Any = None


class _Response(Part):
    response: _Status
    ruleset_id: str | None = None
    available_frequency_info: list[_Density] | None = None
    available_channel_info: list[_OperatingClass] | None = None
    availability_expire_time: Any = None


class _Message(Part):
    available_spectrum_inquiry_responses: list[_Response]


@dataclass(frozen=True)
class _WifiChannels:
    """Limits by Wi-Fi channel, which also allow for what leaks beyond its edges."""

    classes: list[_OperatingClass]
    has_densities: bool
    """Without density limits, only the listed channels themselves may be used."""

    def eirp_dbm(self, low_hz: float, high_hz: float) -> float:
        number = channel_number(low_hz, high_hz) if low_hz >= _LOWEST_HZ else None
        asked = [one for one in self.classes if one.width_hz == high_hz - low_hz]
        if number is None or not asked:
            return self._overlapped_dbm(low_hz, high_hz) if self.has_densities else FORBIDDEN
        listed = (pair for one in asked for pair in zip(one.channel_cfi, one.max_eirp, strict=True))
        level_dbm = min((dbm for cfi, dbm in listed if cfi == number), default=FORBIDDEN)
        return min(unless_placeholder(level_dbm), _MOST_EIRP_DBM)

    def _overlapped_dbm(self, low_hz: float, high_hz: float) -> float:
        """Any other channel keeps to the Wi-Fi channels that it overlaps: the narrowest, and all that are no wider."""
        widths_hz = {one.width_hz for one in self.classes}
        masks = [
            Mask(hz, [part for one in self.classes if one.width_hz == hz for part in one.segments()], adds_up_to_hz=hz)
            for hz in widths_hz
            if hz <= max(high_hz - low_hz, min(widths_hz))
        ]
        return min([_MOST_EIRP_DBM, *(mask.eirp_dbm(low_hz, high_hz) for mask in masks)])


def read_afc(data: dict[str, Any], now: datetime) -> Answer:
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
    ids = [responses[0].ruleset_id] if responses[0].ruleset_id else []
    rulesets, notes = known_rulesets(ids), [*unknown_ruleset_warnings(ids)]
    limits: list[Limit] = [_WifiChannels(classes or [], has_densities=densities is not None)]
    if densities is None:
        notes.append("Limits are by Wi-Fi channel alone, so any other channel is forbidden.")
    else:
        limits.append(Mask(1e6, [one.segment for one in densities]))
    # An answer does not say when it was given, so the ruleset's interval can only be counted from now.
    interval_s = min((rules.ask_every_s for rules in rulesets), default=math.inf)
    if expires := time_if_readable(responses[0].availability_expire_time):
        expires = min(expires, next_contact(now, interval_s))
    else:
        expires = next_contact(now, US_6_GHZ.ask_every_s)
        notes.append("Warning: no time of expiry can be read, so the answer may not hold. It is given one day.")
    return Answer(limits, expires=expires, notes=notes, rulesets=rulesets)
