"""The ground under radio paths, and the diffraction loss over it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Protocol

import numpy as np

from ssp_propagation.diffraction import Profiles, Samples, delta_bullington_db
from ssp_propagation.paths import Bools, Ends, Floats, Ints

CLUTTER_GAP_M = 30.0
"""From an antenna to the nearest clutter. The loss depends on it, so it must not vary with a map's resolution."""

_POINT_COUNTS = np.unique(np.geomspace(4, 2048, 48).astype(np.int64))
"""A profile has one of these few numbers of points, so that many profiles fit one array."""
_POINTS_AT_ONCE = 100_000


class Ground(Protocol):
    @property
    def notes(self) -> list[str]:
        """Sentences for the user, on what was assumed where the files did not tell."""

    def covers(self, xy_m: Floats) -> Bools:
        """Whether a file gives the height at each place. It does not in a void, or off the map."""

    def ground_m(self, xy_m: Floats) -> Floats:
        """The height above sea level at each place."""

    def diffraction_db(self, a: Ends, b: Ends, frequency_hz: float, clutter_m: float) -> Floats:
        """The median loss beyond free space from a[i] to b[i], for vertical polarisation.

        Clutter stands on all the land that is at least 30 m from both ends. A path shorter than 60 m has no such
        ground: its loss is that of a 60 m path, scaled down in proportion to its length.
        """


class Profiled(ABC):
    """Computes the loss from profiles of the ground, a few hundred at a time."""

    def diffraction_db(self, a: Ends, b: Ends, frequency_hz: float, clutter_m: float) -> Floats:
        distance_m = np.hypot(*(b.xy_m - a.xy_m).T)
        length_m = np.maximum(distance_m, 2 * CLUTTER_GAP_M)
        sizes = np.searchsorted(_POINT_COUNTS[:-1], self._points_needed(length_m))
        loss_db = np.empty(len(a))
        for size in np.unique(sizes):
            count, alike = int(_POINT_COUNTS[size]), np.flatnonzero(sizes == size)
            between = self._spacing(count - 2).astype(np.float32)[:, None]
            for rows in np.array_split(alike, len(alike) * count // _POINTS_AT_ONCE + 1):
                start, end = a[rows], b[rows]
                gap = np.maximum(CLUTTER_GAP_M / length_m[rows], 1e-6).astype(np.float32)
                along = np.empty((count, len(rows)), np.float32)
                along[0], along[1:-1], along[-1] = 0, gap + between * (1 - 2 * gap), 1
                ground_m, is_water = self._profiles_m(start.xy_m, end.xy_m, along)
                profiles = Profiles(length_m[rows], along, ground_m, float(clutter_m))
                if is_water is not None:
                    on_land_m = np.float32(clutter_m) * ~is_water[1:-1]
                    profiles = replace(profiles, clutter_m=on_land_m, sea_fraction=is_water.mean(axis=0))
                loss_db[rows] = delta_bullington_db(profiles, start.height_m, end.height_m, frequency_hz)
        return np.asarray(loss_db * distance_m / length_m)

    @abstractmethod
    def _points_needed(self, length_m: Floats) -> Floats | Ints: ...

    @abstractmethod
    def _spacing(self, count: int) -> Floats:
        """Where the points between the ends lie, from 0 to 1."""

    @abstractmethod
    def _profiles_m(self, a_m: Floats, b_m: Floats, along: Samples) -> tuple[Samples, Bools | None]:
        """The heights, and which of them are water if any can be."""


class Flat(Profiled):
    """A smooth Earth at sea level, for when there are no terrain files."""

    def __init__(self) -> None:
        self.notes: list[str] = []

    def covers(self, xy_m: Floats) -> Bools:
        return np.zeros(len(xy_m), dtype=bool)

    def ground_m(self, xy_m: Floats) -> Floats:
        return np.zeros(len(xy_m))

    def _points_needed(self, length_m: Floats) -> Ints:
        return np.full(len(length_m), 24)

    def _spacing(self, count: int) -> Floats:
        # Closer near the ends, where a low antenna has its horizon.
        return np.sin(np.linspace(0, np.pi / 2, count)) ** 2

    def _profiles_m(self, a_m: Floats, b_m: Floats, along: Samples) -> tuple[Samples, None]:
        return np.zeros_like(along), None


def standing_on(ground: Ground | None, ends: Ends) -> Ends:
    return replace(ends, ground_m=ground.ground_m(ends.xy_m)) if ground else ends
