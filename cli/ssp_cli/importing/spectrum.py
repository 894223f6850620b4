"""From sweeps to samples of the free width. The file is read twice, and never held."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ssp_cli.importing.notes import LeftOut, say
from ssp_cli.importing.raster import Raster
from ssp_cli.importing.sweeps import Hop, level_db, read_hops
from ssp_solver import InputError
from ssp_solver.arrays import Bools
from ssp_solver.documents.band import Band
from ssp_solver.radio.band import samples_needed, usable_hz
from ssp_solver.units import counted, si

_FLOOR_PERCENTILE = 20
_MOST_CHANNELS = 100_000
_MOST_LINES = 60
_LEVELS_AT_ONCE = 20_000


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
    floor_db: float
    low_hz: float
    high_hz: float


def import_spectrum(path: Path, options: SpectrumOptions) -> dict[str, Any]:
    capture = first_look(path)
    channels, samples_hz = raster_of([capture], options, _MOST_CHANNELS), []
    for free in free_by_sweep(capture, channels, options):
        runs = [len(list(run)) for is_free, run in groupby(free) if is_free]
        samples_hz.append(channels.width_hz * (max(runs, default=0) if options.contiguous else sum(runs)))
    band = {"confidence": options.confidence, "bandwidth": {"kind": "samples", "samples_hz": samples_hz}}
    say(f"Usable at confidence {options.confidence:g}: {si(usable_hz(Band.parse(band)), 'Hz')}.")
    return band


def free_by_sweep(capture: Capture, channels: Raster, options: SpectrumOptions) -> Iterator[Bools]:
    """Which channels each sweep found free. After the last, it tells how busy each was."""
    threshold_db = capture.floor_db + options.margin_db if options.threshold_db is None else options.threshold_db
    extent = f"{capture.low_hz / 1e6:.9g} to {capture.high_hz / 1e6:.9g} MHz"
    say(f"{capture.path}: {extent}; noise floor {capture.floor_db:.1f} dB; occupied from {threshold_db:.1f} dB.")
    sweeps, (occupied, unread) = 0, np.zeros((2, channels.count), dtype=np.int64)
    for loud, blind in _sweeps(capture.path, channels, threshold_db):
        sweeps += 1
        occupied += loud
        unread += blind & ~loud
        yield ~(loud | blind)
    _tell(channels, occupied.tolist(), unread.tolist(), options.confidence, sweeps)


def first_look(path: Path) -> Capture:
    """The noise floor is of the whole capture, as the chosen range may be all signal."""
    tenths, texts, left_out = Counter[int](), Counter[str](), LeftOut(str(path))
    low_hz, high_hz = math.inf, 0.0

    def count_levels() -> None:
        for text, times in texts.items():
            if abs(level := level_db(text)) < 1000:
                tenths[round(10 * level)] += times
        texts.clear()

    for hop in read_hops(path, left_out):
        low_hz, high_hz = min(low_hz, hop.low_hz), max(high_hz, hop.high_hz)
        texts.update(hop.levels)
        if len(texts) > _LEVELS_AT_ONCE:
            count_levels()
    count_levels()
    left_out.tell()
    if not tenths:
        raise InputError.at("", f"{path} has no valid level in dB. Capture it again.")
    levels = sorted(tenths)
    below = np.cumsum([tenths[level] for level in levels])
    floor_db = levels[int(np.searchsorted(below, below[-1] * _FLOOR_PERCENTILE / 100))] / 10
    return Capture(path, floor_db, low_hz, round(high_hz))


def raster_of(captures: Sequence[Capture], options: SpectrumOptions, most: int) -> Raster:
    low_hz = min(capture.low_hz for capture in captures) if options.low_hz is None else options.low_hz
    high_hz = max(capture.high_hz for capture in captures) if options.high_hz is None else options.high_hz
    for capture in captures:
        if not max(low_hz, capture.low_hz) < min(high_hz, capture.high_hz):
            asked = f"--from {si(low_hz, 'Hz')} --to {si(high_hz, 'Hz')}"
            covers = f"{capture.low_hz / 1e6:.9g}M to {capture.high_hz / 1e6:.9g}M"
            raise InputError.at("", f"{capture.path}: {asked} is no part of the capture, {covers}.")
    return Raster.between(low_hz, high_hz, options.channel_hz or min(1e6, high_hz - low_hz), most)


def _sweeps(path: Path, channels: Raster, threshold_db: float) -> Iterator[tuple[Bools, Bools]]:
    """For each sweep, the channels with a bin over the threshold, and those with a part that has no valid reading.

    Only a repeated start frequency marks a new sweep: hackrf_sweep's rows come out of order, each with its own time.
    """
    top_hz = channels.low_hz + channels.count * channels.width_hz
    starts, hops, usual = set[float](), list[Hop](), 0
    for hop in read_hops(path, LeftOut("")):
        if hop.low_hz in starts:
            yield _judge(hops, channels, threshold_db)
            starts, hops, usual = set(), [], len(hops)
        starts.add(hop.low_hz)
        if hop.high_hz > channels.low_hz and hop.low_hz < top_hz:
            hops.append(hop)
    if len(hops) >= usual:
        yield _judge(hops, channels, threshold_db)
    else:
        say(f"{path}: left out the last sweep, which ends before it has covered the range.")


def _judge(hops: list[Hop], channels: Raster, threshold_db: float) -> tuple[Bools, Bools]:
    loud, blind = np.zeros(channels.count, dtype=bool), np.zeros(channels.count, dtype=bool)
    covered_hz, slack_hz = channels.low_hz, 0.0
    for hop in sorted(hops):
        slack_hz = 0.01 * min(hop.step_hz, channels.width_hz)
        if hop.low_hz - covered_hz > 0.5 * hop.step_hz:
            blind[channels.touching(covered_hz, hop.low_hz, slack_hz)] = True
        covered_hz = max(covered_hz, hop.high_hz)
        for i, level in enumerate(map(level_db, hop.levels)):
            if not level < threshold_db:
                start_hz = hop.low_hz + i * hop.step_hz
                (blind if math.isnan(level) else loud)[
                    channels.touching(start_hz, start_hz + hop.step_hz, slack_hz)
                ] = True
    blind[channels.touching(covered_hz, covered_hz, slack_hz).start :] = True
    return loud, blind


def _tell(channels: Raster, occupied: list[int], unread: list[int], confidence: float, sweeps: int) -> None:
    say(f"{counted(sweeps, 'sweep')} of {counted(channels.count, 'channel')} of {si(channels.width_hz, 'Hz')}:")
    runs, first = [(counts, len(list(run))) for counts, run in groupby(zip(occupied, unread, strict=True))], 0
    for (busy, blind), length in runs[:_MOST_LINES]:
        gaps = f", without a valid reading in {blind:,}" if blind else ""
        say(f"  {channels.span(first, first + length):>22}  occupied in {busy:,} of {sweeps:,}{gaps}")
        first += length
    if len(runs) > _MOST_LINES:
        say(f"  {channels.span(first, channels.count):>22}  not listed: narrow the range with --from and --to")
    if sweeps < (needed := samples_needed(confidence) or 0):
        enough = math.floor(100 * sweeps / (sweeps + 1)) / 100
        say(f"Warning: confidence {confidence:g} needs {needed} sweeps. These do for --confidence {enough:g}.")
