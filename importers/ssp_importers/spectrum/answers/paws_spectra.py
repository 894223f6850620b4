"""A PAWS `Spectrum`, in the shape of RFC 7545 and in those of its drafts."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import AfterValidator, AliasChoices, Field, model_validator

from ssp_documents.base import Number
from ssp_importers.spectrum.answers.answer import ClosedPart, Frequency, Level
from ssp_importers.spectrum.answers.limits import Mask, Segment
from ssp_importers.spectrum.raster import channel_number

# A resolution written in MHz or kHz would raise each limit by 30 dB or more.
Resolution = Annotated[Number, Field(ge=1e4, le=1e12)]
_NARROWEST_TV_CHANNEL_HZ, _EUROPEAN_TV_CHANNEL_HZ = 6e6, 8e6


class _Point(ClosedPart):
    hz: Frequency
    dbm: Level = Field(validation_alias=AliasChoices("dbm", "dBm"))


def _in_order(points: list[_Point]) -> list[_Point]:
    if len(points) < 2:
        raise ValueError("has fewer than two points, and so no width")
    if any(after.hz < before.hz for before, after in itertools.pairwise(points)):
        raise ValueError("does not rise in frequency")
    if any(first.hz == third.hz for first, third in zip(points, points[2:], strict=False)):
        raise ValueError("has three points at one frequency")
    return points


def _possible_gaps(points: list[_Point]) -> list[Segment]:
    """The stretches of a profile that may be forbidden channels, and not ramps.

    Some databases list both edges of each free channel in one profile, and just skip the other channels.
    """
    lines = _lines(points)
    in_pairs = len(points) % 2 == 0 and all(
        one.low_dbm == one.high_dbm and one.low_hz < one.high_hz for one in lines[::2]
    )
    has_steps = any(one.low_hz == one.high_hz for one in lines)
    suspects = lines[1::2] if in_pairs and has_steps else [one for one in lines if one.low_dbm != one.high_dbm]
    return [one for one in suspects if one.low_hz < one.high_hz] if in_pairs or has_steps else []


def _lines(points: list[_Point]) -> list[Segment]:
    return [Segment(a.hz, b.hz, a.dbm, b.dbm) for a, b in itertools.pairwise(points)]


def _is_list_of(kind: type, value: object) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, kind) for item in value)


class _Range(ClosedPart):
    start_hz: Frequency
    stop_hz: Frequency
    max_power_dbm: Level = Field(alias="maxPowerDBm")
    channel_id: Any = None

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.stop_hz <= self.start_hz:
            raise ValueError("does not stop above its start")
        return self


class Spectrum(ClosedPart):
    resolution_hz: Resolution = Field(validation_alias=AliasChoices("resolutionBwHz", "bandwidth"))
    profiles: list[Annotated[list[_Point], AfterValidator(_in_order)]] | None = None
    frequency_ranges: list[_Range] | None = None

    @model_validator(mode="before")
    @classmethod
    def _normalise_profiles(cls, data: Any) -> Any:
        """Accept profiles that are nested one list too deep, or one too shallow."""
        points = data.get("profiles") if isinstance(data, dict) else None
        if not isinstance(points, list):
            return data
        if not _is_list_of(dict, points):
            return data | {
                "profiles": [one for item in points for one in (item if _is_list_of(list, item) else [item])]
            }
        # A flat list has two points for each range. Joining one range to the next would bridge a forbidden gap.
        pairs = [points[i : i + 2] for i in range(0, len(points), 2)]
        if len(points) % 2 or any(low | {"hz": None} != high | {"hz": None} for low, high in pairs):
            raise ValueError("has one flat profile that is not in pairs of one level, so its gaps cannot be told")
        return data | {"profiles": pairs}

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if (self.profiles is None) == (self.frequency_ranges is None):
            raise ValueError("must have either profiles or frequencyRanges")
        return self

    @property
    def lists_centres(self) -> bool:
        """Whether each point is the centre of another TV channel that is as wide as the resolution."""
        centres_hz = [point.hz for profile in self.profiles or () for point in profile]
        half_hz = self.resolution_hz / 2
        on_raster = all(channel_number(hz - half_hz, hz + half_hz) for hz in centres_hz)
        return on_raster and 0 < len(centres_hz) == len(set(centres_hz))

    def has_possible_gaps(self, centres: bool) -> bool:
        return not (centres and self.lists_centres) and any(map(_possible_gaps, self.profiles or ()))

    def segments(self, centres: bool) -> Iterator[Segment]:
        for span in self.frequency_ranges or ():
            yield Segment(span.start_hz, span.stop_hz, span.max_power_dbm, span.max_power_dbm)
        half_hz = self.resolution_hz / 2
        for profile in self.profiles or ():
            if centres and self.lists_centres:
                yield from (Segment(one.hz - half_hz, one.hz + half_hz, one.dbm, one.dbm) for one in profile)
            else:
                gaps = set(_possible_gaps(profile))
                # Two points at one frequency are a step, which has no width.
                yield from (one for one in _lines(profile) if one.low_hz < one.high_hz and one not in gaps)


def masks_of(spectra: Sequence[Spectrum], centres: bool) -> list[Mask]:
    """One mask for each spectrum. The drafts may spread one resolution's ranges over many spectra, which are merged."""
    masks, ranges = [], defaultdict[float, list[Segment]](list)
    for spectrum in spectra:
        if spectrum.profiles is None:
            ranges[spectrum.resolution_hz] += spectrum.segments(centres)
        else:
            masks.append(Mask(spectrum.resolution_hz, list(spectrum.segments(centres))))
    nothing = [Mask(1, [])]
    return masks + list(itertools.starmap(Mask, ranges.items())) or nothing


def with_total_restricted(masks: list[Mask]) -> list[Mask]:
    """Give several TV channels together no more EIRP than the lowest of them. The widest resolution holds that EIRP."""
    widest_hz = max(mask.resolution_hz for mask in masks)
    channel_hz = widest_hz if widest_hz >= _NARROWEST_TV_CHANNEL_HZ else _EUROPEAN_TV_CHANNEL_HZ
    return [replace(mask, adds_up_to_hz=channel_hz) if mask.resolution_hz == widest_hz else mask for mask in masks]
