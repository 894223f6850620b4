"""Estimate the noise floor, which varies with frequency because the antenna and the tuner do."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ssp_importers.spectrum.sweeps import Hop, level_db

_PERCENTILE = 20
_SUBBAND_HZ = 10e6
_SUBBANDS_EACH_WAY = 5
"""Wide enough to reach past a block of TV or mobile channels that are all on the air."""
_LEVELS_AT_ONCE = 20_000


def subbands(hop: Hop) -> Iterator[tuple[int, Hop]]:
    """Split a hop into subbands: frequency ranges that each have one noise floor."""
    if hop.high_hz - hop.low_hz <= _SUBBAND_HZ:
        yield int(hop.low_hz // _SUBBAND_HZ), hop
        return
    for subband, run in groupby(range(len(hop.levels)), lambda i: int((hop.low_hz + i * hop.step_hz) // _SUBBAND_HZ)):
        bins = list(run)
        yield subband, Hop(hop.low_hz + bins[0] * hop.step_hz, hop.step_hz, hop.levels[bins[0] : bins[-1] + 1])


class LevelHistograms:
    """A histogram of levels, in steps of 0.1 dB, for each subband."""

    def __init__(self) -> None:
        self._texts, self._waiting = defaultdict[int, Counter[str]](Counter), 0
        self._tenths = defaultdict[int, Counter[int]](Counter)

    def add(self, hop: Hop) -> None:
        for subband, part in subbands(hop):
            texts = self._texts[subband]
            self._waiting -= len(texts)
            texts.update(part.levels)
            self._waiting += len(texts)
        if self._waiting > _LEVELS_AT_ONCE:
            self._count()

    def _count(self) -> None:
        for subband, texts in self._texts.items():
            for text, times in texts.items():
                if abs(level := level_db(text)) < 1000:
                    self._tenths[subband][round(10 * level)] += times
        self._texts.clear()
        self._waiting = 0

    def floors_db(self) -> dict[int, float]:
        """The noise floor of each subband that has a valid level."""
        self._count()
        floors_db = {}
        for subband in self._tenths:
            near = Counter[int]()
            for other in range(subband - _SUBBANDS_EACH_WAY, subband + _SUBBANDS_EACH_WAY + 1):
                near.update(self._tenths.get(other, {}))
            levels = sorted(near)
            below = np.cumsum([near[level] for level in levels])
            floors_db[subband] = levels[int(np.searchsorted(below, below[-1] * _PERCENTILE / 100))] / 10
        return floors_db


def floors_between(floors_db: dict[int, float], low_hz: float, high_hz: float) -> list[float]:
    near = [db for at, db in floors_db.items() if low_hz // _SUBBAND_HZ <= at < high_hz / _SUBBAND_HZ]
    return near or list(floors_db.values())
