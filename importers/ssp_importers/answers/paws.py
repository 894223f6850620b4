"""PAWS, the protocol of TV white space databases: `AVAIL_SPECTRUM_RESP` of RFC 7545, and of its drafts."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any, Self

from pydantic import AliasChoices, Field, model_validator

from ssp_documents.base import Number
from ssp_documents.messages import shown
from ssp_documents.units import si
from ssp_importers.answers.answer import Answer, Frequency, Part, RefusedError, Time
from ssp_importers.answers.paws_spectra import Spectrum, masks_of

_TYPE = "AVAIL_SPECTRUM_RESP"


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


class _Ruleset(Part):
    polling_s: Number | None = Field(None, validation_alias=AliasChoices("maxPollingSecs", "maxPollingSec"))


class _Spec(Part):
    spectrum_schedules: list[_Schedule]
    ruleset_info: _Ruleset = _Ruleset.model_construct()
    max_total_bw_hz: Frequency | None = None
    max_contiguous_bw_hz: Frequency | None = None
    needs_report: bool = Field(False, validation_alias=AliasChoices("needsSpectrumReport", "needSpectrumReport"))

    def period(self) -> tuple[datetime, datetime]:
        """The validity period. It ends at the first gap between schedules, since nothing is permitted in a gap."""
        times = sorted((one.event_time.start_time, one.event_time.stop_time) for one in self.spectrum_schedules)
        starts, stops = times[0]
        for start, stop in times:
            if start <= stops:
                stops = max(stops, stop)
        return starts, stops

    def notes(self) -> Iterator[str]:
        if len(self.spectrum_schedules) > 1:
            yield "There are several schedules, and each limit is the least of them all."
        if self.ruleset_info.polling_s:
            yield f"The database must be asked again every {self.ruleset_info.polling_s:,g} s."
        if self.needs_report:
            yield "The database must be told which channels are used."
        if self.max_total_bw_hz:
            yield f"A node may use {si(self.max_total_bw_hz, 'Hz')} in all. A plan gives it one channel at a time."


class _Result(Part):
    spectrum_specs: list[_Spec]


def read_paws(data: dict[str, Any]) -> Answer:
    """Parse a PAWS response, with or without its JSON-RPC envelope."""
    result = _result_of(data)
    is_draft = isinstance(result.get("spectrumSpecs"), dict)
    specs = _specs_of(result)
    if not (specs and all(spec.spectrum_schedules for spec in specs)):
        return Answer([], notes=["The database offers no spectrum."])
    schedules = [schedule for spec in specs for schedule in spec.spectrum_schedules]
    notes = [note for spec in specs for note in spec.notes()]
    if is_draft and any(spectrum.lists_centres for schedule in schedules for spectrum in schedule.spectra):
        notes.append("The points are the centres of TV channels, so each is taken for its whole channel.")
    starts, stops = zip(*(spec.period() for spec in specs), strict=True)
    return Answer(
        [mask for schedule in schedules for mask in masks_of(schedule.spectra, centres=is_draft)],
        max(starts),
        min(stops),
        min(cap or math.inf for spec in specs for cap in (spec.max_total_bw_hz, spec.max_contiguous_bw_hz)),
        notes,
    )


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
    # A cap on the width holds for every ruleset, wherever a database puts it.
    caps = _Spec.model_validate(result | {"spectrumSchedules": []})
    return [_under(spec, caps) for spec in _Result.model_validate(result).spectrum_specs]


def _under(spec: _Spec, caps: _Spec) -> _Spec:
    names = ("max_total_bw_hz", "max_contiguous_bw_hz")
    least = {name: min(filter(None, (getattr(spec, name), getattr(caps, name))), default=None) for name in names}
    return spec.model_copy(update=least)
