"""Turn spectrum sweeps into samples of the free bandwidth. The file is streamed twice, and never held in memory."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ssp_documents.band import Band
from ssp_documents.errors import InputError
from ssp_documents.units import counted, si, some
from ssp_importers.notes import say
from ssp_importers.spectrum.noise_floor import LevelHistograms, floors_between, subbands
from ssp_importers.spectrum.raster import Raster
from ssp_importers.spectrum.sweeps import Hop, level_db, read_sweeps
from ssp_solver.arrays import Bools
from ssp_solver.radio.band import samples_needed, usable_hz

_MOST_CHANNELS = 100_000
_MOST_LINES = 60

Span = tuple[float, float]


@dataclass(frozen=True)
class SpectrumOptions:
    low_hz: float | None
    high_hz: float | None
    channel_hz: float | None
    threshold_db: float | None
    margin_db: float
    contiguous: bool
    confidence: float


@dataclass(frozen=True)
class Capture:
    path: Path
    floors_db: dict[int, float]
    extents: set[tuple[Span, ...]]
    """The distinct frequency coverages of its sweeps. All complete sweeps have the same one."""
    low_hz: float
    high_hz: float


def import_spectrum(path: Path, options: SpectrumOptions) -> dict[str, Any]:
    capture = scan_capture(path)
    channels, samples_hz = raster_of([capture], options, _MOST_CHANNELS), []
    for free in free_by_sweep(capture, channels, options):
        runs = [len(list(run)) for is_free, run in groupby(free) if is_free]
        samples_hz.append(channels.width_hz * (max(runs, default=0) if options.contiguous else sum(runs)))
    band = {"confidence": options.confidence, "bandwidth": {"kind": "samples", "samples_hz": samples_hz}}
    say(f"Usable at confidence {options.confidence:g}: {si(usable_hz(Band.parse(band)), 'Hz')}.")
    return band


def free_by_sweep(capture: Capture, channels: Raster, options: SpectrumOptions) -> Iterator[Bools]:
    """Yield which channels were free in each sweep, and then report each channel's occupancy."""
    thresholds_db = _thresholds_db(capture, channels, options)
    sweeps, (occupied, unread) = 0, np.zeros((2, channels.count), dtype=np.int64)
    for hops in _whole_sweeps(capture, channels):
        busy, invalid = _occupancy(hops, channels, thresholds_db)
        sweeps += 1
        occupied += busy
        unread += invalid & ~busy
        yield ~(busy | invalid)
    _print_occupancy(channels, occupied.tolist(), unread.tolist(), options.confidence, sweeps)


def _thresholds_db(capture: Capture, channels: Raster, options: SpectrumOptions) -> dict[int, float]:
    def threshold_db(floor_db: float) -> float:
        return floor_db + options.margin_db if options.threshold_db is None else options.threshold_db

    def written(levels_db: list[float]) -> str:
        return " to ".join(dict.fromkeys(f"{level:.1f}" for level in (min(levels_db), max(levels_db)))) + " dB"

    floors_db = floors_between(capture.floors_db, channels.low_hz, channels.high_hz)
    extent = f"{capture.low_hz / 1e6:.9g} to {capture.high_hz / 1e6:.9g} MHz"
    occupied = written([*map(threshold_db, floors_db)])
    say(f"{capture.path}: {extent}; noise floor {written(floors_db)}; occupied from {occupied}.")
    rise_db = max(floors_db) - min(capture.floors_db.values())
    if options.threshold_db is None and rise_db > options.margin_db:
        fix = "If that is a wide signal and not the receiver's own noise, give --threshold-db"
        say(f"Warning: the floor here is up to {rise_db:.1f} dB above the capture's lowest. {fix}.")
    return {subband: threshold_db(floor_db) for subband, floor_db in capture.floors_db.items()}


def scan_capture(path: Path) -> Capture:
    """Find the range and the noise floor. The floor uses the whole capture, as the chosen range may be all signal."""
    levels, extents = LevelHistograms(), set[tuple[Span, ...]]()
    for hops in read_sweeps(path, summarises=True):
        extents.add(_extent(hops))
        for hop in hops:
            levels.add(hop)
    if not (floors_db := levels.floors_db()):
        raise InputError.at("", f"{path} has no valid level in dB. Capture it again.")
    low_hz, high_hz = min(extent[0][0] for extent in extents), max(extent[-1][1] for extent in extents)
    return Capture(path, floors_db, extents, low_hz, round(high_hz))


def _extent(hops: list[Hop]) -> tuple[Span, ...]:
    spans: list[Span] = []
    for hop in sorted(hops):
        if spans and hop.low_hz - spans[-1][1] <= 0.5 * hop.step_hz:
            spans[-1] = spans[-1][0], max(spans[-1][1], hop.high_hz)
        else:
            spans.append((hop.low_hz, hop.high_hz))
    return tuple(spans)


def raster_of(captures: Sequence[Capture], options: SpectrumOptions, most: int) -> Raster:
    low_hz = min(capture.low_hz for capture in captures) if options.low_hz is None else options.low_hz
    high_hz = max(capture.high_hz for capture in captures) if options.high_hz is None else options.high_hz
    for capture in captures:
        if not max(low_hz, capture.low_hz) < min(high_hz, capture.high_hz):
            asked = f"--from {si(low_hz, 'Hz')} --to {si(high_hz, 'Hz')}"
            covers = f"{capture.low_hz / 1e6:.9g}M to {capture.high_hz / 1e6:.9g}M"
            raise InputError.at("", f"{capture.path}: {asked} is no part of the capture, {covers}.")
    return Raster.between(low_hz, high_hz, options.channel_hz or min(1e6, high_hz - low_hz), most)


def _whole_sweeps(capture: Capture, channels: Raster) -> Iterator[list[Hop]]:
    """Yield the hops within the range for each sweep, skipping sweeps that cover less of it than others."""
    low_hz, top_hz = channels.low_hz, channels.high_hz

    def covered_hz(extent: Iterable[Span]) -> float:
        return sum(max(0, min(high, top_hz) - max(low, low_hz)) for low, high in extent)

    most_hz, short, number = max(map(covered_hz, capture.extents)), list[int](), 0
    for number, hops in enumerate(read_sweeps(capture.path, summarises=False), 1):
        if covered_hz(_extent(hops)) < most_hz - 0.5 * min(hops[0].step_hz, channels.width_hz):
            short.append(number)
        else:
            yield [hop for hop in hops if hop.high_hz > low_hz and hop.low_hz < top_hz]
    if len(short) > max(2, number / 2):
        fix = "Give --from and --to for a part that all of them cover"
        raise InputError.at("", f"{capture.path}: {len(short):,} of {number:,} sweeps miss part of the range. {fix}.")
    if short:
        say(f"{capture.path}: left out {counted(len(short), 'sweep')} ({some(short)}) that did not cover the range.")


def _occupancy(hops: list[Hop], channels: Raster, thresholds_db: dict[int, float]) -> tuple[Bools, Bools]:
    """The channels with a bin over the threshold, and those with a part that has no valid reading."""
    busy, invalid = np.zeros(channels.count, dtype=bool), np.zeros(channels.count, dtype=bool)
    covered_hz, slack_hz = channels.low_hz, 0.0
    for subband, hop in (part for whole in sorted(hops) for part in subbands(whole)):
        threshold_db = thresholds_db.get(subband, -math.inf)
        slack_hz = 0.01 * min(hop.step_hz, channels.width_hz)
        if hop.low_hz - covered_hz > 0.5 * hop.step_hz:
            invalid[channels.touching(covered_hz, hop.low_hz, slack_hz)] = True
        covered_hz = max(covered_hz, hop.high_hz)
        for i, level in enumerate(map(level_db, hop.levels)):
            if not level < threshold_db:
                start_hz = hop.low_hz + i * hop.step_hz
                touched = channels.touching(start_hz, start_hz + hop.step_hz, slack_hz)
                (invalid if math.isnan(level) else busy)[touched] = True
    invalid[channels.touching(covered_hz, covered_hz, slack_hz).start :] = True
    return busy, invalid


def _print_occupancy(channels: Raster, occupied: list[int], unread: list[int], confidence: float, sweeps: int) -> None:
    say(f"{counted(sweeps, 'sweep')} of {counted(channels.count, 'channel')} of {si(channels.width_hz, 'Hz')}:")
    runs, first = [(counts, len(list(run))) for counts, run in groupby(zip(occupied, unread, strict=True))], 0
    for (busy, invalid), length in runs[:_MOST_LINES]:
        gaps = f", without a valid reading in {invalid:,}" if invalid else ""
        say(f"  {channels.span(first, first + length):>22}  occupied in {busy:,} of {sweeps:,}{gaps}")
        first += length
    if len(runs) > _MOST_LINES:
        say(f"  {channels.span(first, channels.count):>22}  not listed: narrow the range with --from and --to")
    if sweeps < (needed := samples_needed(confidence) or 0):
        enough = math.floor(100 * sweeps / (sweeps + 1)) / 100
        say(f"Warning: confidence {confidence:g} needs {needed} sweeps. These do for --confidence {enough:g}.")
