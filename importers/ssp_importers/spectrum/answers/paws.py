"""PAWS, the protocol of TV white space databases: `AVAIL_SPECTRUM_RESP` of RFC 7545, and of its drafts."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Self

from pydantic import AliasChoices, Field, model_validator

from ssp_documents.base import Number
from ssp_documents.messages import shown
from ssp_documents.units import si
from ssp_importers.spectrum.answers.answer import Answer, Frequency, Part, RefusedError, Time, time_if_readable
from ssp_importers.spectrum.answers.limits import Mask
from ssp_importers.spectrum.answers.paws_spectra import Spectrum, masks_of, with_total_restricted
from ssp_importers.spectrum.answers.rulesets import (
    US_TV_FIXED,
    US_TV_PORTABLE,
    Ruleset,
    known_rulesets,
    unknown_ruleset_warnings,
)
from ssp_importers.spectrum.answers.validity import Period, applies, next_contact, unbroken_period

_TYPE = "AVAIL_SPECTRUM_RESP"
_PORTABLE_TYPES = ("MODE_1", "MODE_2")


class _EventTime(Part):
    start_time: Time
    stop_time: Time = Field(validation_alias=AliasChoices("stopTime", "endTime"))

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if self.stop_time <= self.start_time:
            raise ValueError("does not stop after it starts")
        return self


class _Schedule(Part):
    event_time: _EventTime
    spectra: list[Spectrum]

    @property
    def period(self) -> Period:
        return Period(self.event_time.start_time, self.event_time.stop_time)


class _RulesetNames(Part):
    ruleset_id: str | None = None
    ruleset_ids: list[str] | str | None = None

    @property
    def ids(self) -> list[str]:
        listed = self.ruleset_ids if isinstance(self.ruleset_ids, list) else [self.ruleset_ids or ""]
        return [one for one in (self.ruleset_id, *listed) if one]


class _RulesetInfo(_RulesetNames):
    authority: str | None = None
    polling_s: Number | None = Field(None, validation_alias=AliasChoices("maxPollingSecs", "maxPollingSec"))


class _Device(_RulesetNames):
    fcc_tvbd_device_type: str | None = None


class _Conditions(Part):
    """Databases put these in a spectrum spec or in the result itself. They count in both places."""

    ruleset_info: _RulesetInfo = _RulesetInfo.model_construct()
    max_total_bw_hz: Frequency | None = None
    max_contiguous_bw_hz: Frequency | None = None
    needs_report: bool = Field(False, validation_alias=AliasChoices("needsSpectrumReport", "needSpectrumReport"))
    total_restriction: Any = Field(None, alias="etsiEnSimultaneousChannelOperationRestriction")

    def notes(self) -> Iterator[str]:
        if self.needs_report:
            yield "The database must be told which channels are used."
        if self.max_total_bw_hz:
            yield f"A node may use {si(self.max_total_bw_hz, 'Hz')} in all. A plan gives it one channel at a time."


class _Spec(_Conditions):
    spectrum_schedules: list[_Schedule]


class _Header(_Conditions):
    timestamp: Any = None
    device_desc: _Device | None = None


class _Result(Part):
    spectrum_specs: list[_Spec]


def read_paws(data: dict[str, Any], now: datetime) -> Answer:
    """Parse a PAWS response, with or without its JSON-RPC envelope."""
    result = _result_of(data)
    is_draft = isinstance(result.get("spectrumSpecs"), dict)
    specs, header = _specs_of(result), _Header.model_validate(result)
    if not (specs and all(spec.spectrum_schedules for spec in specs)):
        return Answer([], notes=["The database offers no spectrum."])
    conditions = [header, *specs]
    rulesets, notes = _rulesets_of(header, conditions)
    stated_s = [one.ruleset_info.polling_s for one in conditions if one.ruleset_info.polling_s is not None]
    interval_s = min([*stated_s, *(rules.ask_every_s for rules in rulesets)], default=math.inf)
    if interval_s < math.inf:
        notes.append(f"The database must be asked again every {interval_s:,g} s.")
    starts, expires, schedules = _in_force(specs, time_if_readable(header.timestamp), interval_s, now)
    notes += [note for one in conditions for note in one.notes()]
    if len(schedules) > len(specs):
        notes.append("Several schedules apply before the answer expires, and each limit is the least of them.")
    notes += _notes_on_shape([spectrum for schedule in schedules for spectrum in schedule.spectra], is_draft)
    masks = _masks(schedules, is_draft, _restricts_total(conditions, rulesets))
    widest_hz = min(cap or math.inf for one in conditions for cap in (one.max_total_bw_hz, one.max_contiguous_bw_hz))
    return Answer(masks, starts, expires, widest_hz, notes, rulesets)


def _rulesets_of(header: _Header, conditions: list[_Conditions]) -> tuple[list[Ruleset], list[str]]:
    """The rulesets that apply, and warnings about unknown ones."""
    device = header.device_desc or _Device.model_construct()
    ids = [name for one in conditions for name in one.ruleset_info.ids] or device.ids
    rulesets = known_rulesets(ids)
    if not rulesets and any((one.ruleset_info.authority or "").lower() == "us" for one in conditions):
        rulesets = [US_TV_FIXED]
    if (device.fcc_tvbd_device_type or "").upper() in _PORTABLE_TYPES:
        rulesets = [US_TV_PORTABLE if rules is US_TV_FIXED else rules for rules in rulesets]
    return rulesets, [*unknown_ruleset_warnings(ids)]


def _in_force(
    specs: list[_Spec], timestamp: datetime | None, interval_s: float, now: datetime
) -> tuple[datetime, datetime, list[_Schedule]]:
    """When the answer starts and expires, and the schedules that apply in between."""
    periods = [[schedule.period for schedule in spec.spectrum_schedules] for spec in specs]
    asked = min(now, timestamp or min(period.starts for of_spec in periods for period in of_spec))
    unbroken = [unbroken_period(of_spec, asked, now) for of_spec in periods]
    expires = min(next_contact(asked, interval_s), *(period.stops for period in unbroken))
    schedules = [
        schedule
        for spec, period in zip(specs, unbroken, strict=True)
        for schedule in spec.spectrum_schedules
        if applies(schedule.period, period.starts, expires)
    ]
    return max(period.starts for period in unbroken), expires, schedules


def _restricts_total(conditions: list[_Conditions], rulesets: list[Ruleset]) -> bool:
    if stated := [str(one.total_restriction) for one in conditions if one.total_restriction is not None]:
        return any(value != "0" for value in stated)
    return any(rules.restricts_total for rules in rulesets)


def _masks(schedules: list[_Schedule], is_draft: bool, restricts_total: bool) -> list[Mask]:
    by_schedule = (masks_of(schedule.spectra, centres=is_draft) for schedule in schedules)
    return [mask for masks in by_schedule for mask in (with_total_restricted(masks) if restricts_total else masks)]


def _notes_on_shape(spectra: list[Spectrum], is_draft: bool) -> Iterator[str]:
    if is_draft and any(spectrum.lists_centres for spectrum in spectra):
        yield "The points are the centres of TV channels, so each is taken for its whole channel."
    if any(spectrum.has_possible_gaps(centres=is_draft) for spectrum in spectra):
        yield "A profile of flat steps seems to skip some frequencies, so those are taken as forbidden."


def _result_of(data: dict[str, Any]) -> dict[str, Any]:
    result = data.get("result", data)
    for part in (data, result):
        if isinstance(part, dict) and (error := part.get("error")) is not None:
            said = [error.get("code"), error.get("message")] if isinstance(error, dict) else [error]
            raise RefusedError(f"The database answered with error {': '.join(map(shown, said))}.")
    if not isinstance(result, dict):
        raise RefusedError(f"result is {shown(result)}, but must be an object.")
    if result.get("type") != _TYPE:
        raise RefusedError(f"Its type is {shown(result.get('type'))}, but only {_TYPE} gives one place's limits.")
    return result


def _specs_of(result: dict[str, Any]) -> list[_Spec]:
    """The RFC has a list. Late drafts have a single one, and early ones have its fields in the result itself."""
    if "spectrumSchedules" in result:
        if "spectrumSpecs" in result:
            raise RefusedError("It has both spectrumSpecs and spectrumSchedules.")
        return [_Spec.model_validate(result)]
    if isinstance(only := result.get("spectrumSpecs"), dict):
        result = result | {"spectrumSpecs": [only]}
    return _Result.model_validate(result).spectrum_specs
