"""The two sources of a predicted gain: a survey, and the ground alone. Both leave antenna gains out."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ssp_documents.units import counted, si
from ssp_propagation.diffraction import LIGHT_M_PER_S
from ssp_propagation.ground import Ground, standing_on
from ssp_propagation.kriging import Model
from ssp_propagation.paths import Bools, Ends, Floats, Ints

CLUTTER_SIGMA = 0.8
"""The standard deviation is at least this share of the loss that the clutter adds, as that clutter is only assumed."""


class Source(Protocol):
    """Each method is for the pairs (devices[device[i]], receiver node[i])."""

    def rough_db(self, devices: Ends, device: Ints, node: Ints) -> Floats:
        """A cheap median, for choosing a device's strongest nodes."""

    def predict(self, devices: Ends, device: Ints, node: Ints) -> tuple[Floats, Floats]:
        """The median and the standard deviation, in dB."""

    def extrapolates(self, devices: Ends, device: Ints, node: Ints) -> Bools:
        """Whether each pair lies beyond what a survey measured."""

    def describe(self) -> str: ...


def free_space_db(a: Ends, b: Ends, frequency_hz: float) -> Floats:
    distance_m = np.maximum(np.hypot(np.hypot(*(a.xy_m - b.xy_m).T), a.top_m - b.top_m), 1)
    return np.asarray(20 * np.log10(LIGHT_M_PER_S / (4 * np.pi * frequency_hz * distance_m)))


@dataclass(frozen=True)
class FromGround:
    """Free space, less the diffraction over the ground and the clutter on it."""

    receivers: Ends
    ground: Ground
    frequency_hz: float
    clutter_m: float
    sigma_db: float
    level_sigma_db: float
    """Where an end is on ground whose height is not known."""

    def rough_db(self, devices: Ends, device: Ints, node: Ints) -> Floats:
        a, b = standing_on(self.ground, devices[device]), standing_on(self.ground, self.receivers[node])
        return free_space_db(a, b, self.frequency_hz) - self.ground.diffraction_db(
            a, b, self.frequency_hz, self.clutter_m
        )

    def predict(self, devices: Ends, device: Ints, node: Ints) -> tuple[Floats, Floats]:
        is_mapped = self.ground.covers(devices.xy_m)[device] & self.ground.covers(self.receivers.xy_m)[node]
        median_db = self.rough_db(devices, device, node)
        clutter_db = replace(self, clutter_m=0).rough_db(devices, device, node) - median_db
        return median_db, np.maximum(
            np.where(is_mapped, self.sigma_db, self.level_sigma_db), CLUTTER_SIGMA * clutter_db
        )

    def extrapolates(self, devices: Ends, device: Ints, node: Ints) -> Bools:
        return np.zeros(len(node), dtype=bool)

    def describe(self) -> str:
        is_mapped = self.ground.covers(self.receivers.xy_m).any()
        return (
            f"free space at {si(self.frequency_hz, 'Hz')}, less the diffraction (ITU-R P.1812) over "
            f"{'the terrain' if is_mapped else 'level ground'} with {self.clutter_m:g} m of buildings or trees. "
            f"The standard deviation is taken as {self.sigma_db if is_mapped else self.level_sigma_db:g} dB, or more "
            "where those add much loss."
        )


@dataclass(frozen=True)
class FromSurvey:
    model: Model
    receivers: Ends
    terrain: Ground | None
    readings: int

    def rough_db(self, devices: Ends, device: Ints, node: Ints) -> Floats:
        return self.model.mean_db(
            standing_on(self.terrain, devices[device]), node, self._diffraction_db(devices, device, node)
        )

    def predict(self, devices: Ends, device: Ints, node: Ints) -> tuple[Floats, Floats]:
        devices = standing_on(self.terrain, devices)
        return self.model.predict(devices, device, node, self._diffraction_db(devices, device, node))

    def _diffraction_db(self, devices: Ends, device: Ints, node: Ints) -> Floats:
        return hills_db(self.terrain, devices[device], self.receivers[node], self.model.frequency_hz)

    def extrapolates(self, devices: Ends, device: Ints, node: Ints) -> Bools:
        return self.model.extrapolates(standing_on(self.terrain, devices), device, node)

    def describe(self) -> str:
        law = self.model.law
        return (
            f"{counted(self.readings, 'reading')}, at {si(self.model.frequency_hz, 'Hz')}. The fitted law is "
            f"{law.gain_1km_db:.1f} dB at 1 km, and {law.slope_db:.1f} dB less for each tenfold distance. "
            "Nearby readings and each receiver's own offset correct it."
        )


def hills_db(terrain: Ground | None, a: Ends, b: Ends, frequency_hz: float) -> Floats:
    """Diffraction over bare ground. A survey has measured the clutter itself."""
    return terrain.diffraction_db(a, b, frequency_hz, 0) if terrain else np.zeros(len(a))
