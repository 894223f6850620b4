"""Bit/s/Hz as a function of the SINR, quickly: the searches spend most of their time here."""

import numpy as np
from numpy.typing import NDArray

from ssp_solver.arrays import Floats
from ssp_solver.radio.sinr import Modes

Singles = NDArray[np.float32]

_DROPPED_BITS = 10
"""A float's bits rise with its value, so the leading ones index a table, here in steps of 0.0005 dB or less."""
_FLOAT_ERROR = 1e-4


def singles(ratios: Floats) -> Singles:
    """Ratios to the noise. The cap, 300 dB, keeps their sums finite."""
    return np.minimum(ratios, 1e30).astype(np.float32)


class Staircase:
    def __init__(self, modes: Modes, *, never_too_low: bool) -> None:
        """A bound needs a rate that is never too low, and a schedule one that is never too high."""
        first, last = singles(modes.sinr[[0, -1]]).view(np.int32) >> _DROPPED_BITS
        self._first = first - 8
        steps = np.arange(self._first, last + 8, dtype=np.int32) + np.int32(never_too_low)
        edges = (steps << _DROPPED_BITS).view(np.float32).astype(np.float64)
        self._table = singles(modes.best_bps_per_hz(edges * (1 + (_FLOAT_ERROR if never_too_low else -_FLOAT_ERROR))))

    def __call__(self, sinr: Singles) -> Singles:
        return np.asarray(self._table.take((sinr.view(np.int32) >> _DROPPED_BITS) - self._first, mode="clip"))
