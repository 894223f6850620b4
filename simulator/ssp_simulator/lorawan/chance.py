"""Random numbers that depend only on what they are for, so that two rules meet the same luck."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ssp_solver.arrays import Floats, Ints

Keys = NDArray[np.uint64]


class Purpose(IntEnum):
    """They are negative, since the numbers from 0 up stand for transmissions and nodes."""

    TIME, PAUSE, CHANNEL, LOSS = range(-4, 0)


def keyed(keys: Keys, *parts: Ints | int) -> Keys:
    """New keys from these and each part in turn, by SplitMix64's mixing function."""
    for part in parts:
        keys = keys + (np.atleast_1d(part) + 5).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        keys ^= keys >> np.uint64(31)
    return keys


def uniform(keys: Keys, part: Ints | int) -> Floats:
    """Strictly between 0 and 1."""
    return np.asarray(((keyed(keys, part) >> np.uint64(12)) + 0.5) / 2.0**52)


def normal(keys: Keys, part: Ints | int) -> Floats:
    return np.asarray(ndtri(uniform(keys, part)))
