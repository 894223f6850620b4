"""A fast look-up table from SINR to bit/s/Hz. The searches spend most of their time here."""

import numpy as np
from numpy.typing import NDArray

from ssp_solver.arrays import Floats
from ssp_solver.radio.sinr import Modes

Singles = NDArray[np.float32]

_DROPPED_BITS = 10
"""A float's bits rise with its value, so the leading ones index a table, here in steps of 0.0005 dB or less."""
_FLOAT_ERROR = 1e-4


def singles(ratios: Floats) -> Singles:
    """Convert ratios to float32, capped at 300 dB so that their sums stay finite."""
    return np.minimum(ratios, 1e30).astype(np.float32)


class Staircase:
    def __init__(self, modes: Modes, *, never_too_low: bool) -> None:
        """`never_too_low` rounds rates up, as a bound needs. Otherwise they round down, as a schedule needs."""
        first, last = singles(modes.sinr[[0, -1]]).view(np.int32) >> _DROPPED_BITS
        self._first = first - 8
        steps = np.arange(self._first, last + 8, dtype=np.int32) + np.int32(never_too_low)
        edges = (steps << _DROPPED_BITS).view(np.float32).astype(np.float64)
        self._table = singles(modes.best_bps_per_hz(edges * (1 + (_FLOAT_ERROR if never_too_low else -_FLOAT_ERROR))))

    def __call__(self, sinr: Singles) -> Singles:
        return np.asarray(self._table.take((sinr.view(np.int32) >> _DROPPED_BITS) - self._first, mode="clip"))
