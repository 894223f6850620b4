"""The delta-Bullington diffraction loss of Recommendation ITU-R P.1812, section 4.3, over arrays of paths.

The loss is the median one, and comes on top of the free-space loss. The recommendation covers 30 MHz to 6 GHz.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssp_propagation.paths import Floats

Samples = NDArray[np.floating[Any]]
"""Values at many points. Single precision is enough, and twice as fast."""

LIGHT_M_PER_S = 299_792_458.0
MEDIAN_EARTH_RADIUS_M = 6_371_000 * 157 / (157 - 45)
"""The effective radius where refractivity falls by 45 N-units a kilometre, as is usual in temperate climates."""

_LAND = (22.0, 0.003)
_SEA = (80.0, 5.0)
"""Relative permittivity, and conductivity in S/m."""


@dataclass(frozen=True)
class Profiles:
    """The ground under n paths, at k points each. The first and last points are the ends, and k is at least 3."""

    length_m: Floats
    """Shape (n,)."""
    along: Samples
    """Shape (k, n): each point's distance from the first end, as a fraction of the length. It need not be even."""
    ground_m: Samples
    """Shape (k, n): above sea level."""
    clutter_m: Samples | float = 0.0
    """The height of buildings and trees at the points between the ends: one figure, or shape (k - 2, n)."""
    sea_fraction: Floats | float = 0.0


def delta_bullington_db(
    profiles: Profiles,
    height_a_m: Floats,
    height_b_m: Floats,
    frequency_hz: float,
    *,
    is_vertical: bool = True,
    earth_radius_m: float = MEDIAN_EARTH_RADIUS_M,
) -> Floats:
    """L = Bullington(actual profile) + max(spherical Earth - Bullington(smooth profile), 0).

    The heights are the antennas', above the ground at the first and the last point. `is_vertical` is the polarisation.
    """
    length_m, ground_m = profiles.length_m, profiles.ground_m
    from_a = profiles.along[1:-1]
    from_b = 1 - from_a
    bulge_m = from_a * from_b * (length_m**2 / (2 * earth_radius_m)).astype(from_a.dtype)

    def ray_m(a_m: Floats, b_m: Floats) -> Samples:
        return a_m.astype(from_a.dtype) + from_a * (b_m - a_m).astype(from_a.dtype)

    def bullington_db(above_ray_m: Samples) -> Floats:
        return _bullington_db(above_ray_m, from_a, from_b, length_m, LIGHT_M_PER_S / frequency_hz)

    top_a_m, top_b_m = ground_m[0] + height_a_m, ground_m[-1] + height_b_m
    above_ray_m = ground_m[1:-1] - ray_m(top_a_m, top_b_m)
    actual_db = bullington_db(above_ray_m + bulge_m + profiles.clutter_m)

    surface_a_m, surface_b_m = _smooth_surface_m(profiles, above_ray_m, from_a, from_b)
    # The spherical Earth's formulas divide by these heights.
    a_m, b_m = np.maximum(top_a_m - surface_a_m, 0.01), np.maximum(top_b_m - surface_b_m, 0.01)
    smooth_db = bullington_db(bulge_m - ray_m(a_m, b_m))
    sphere = _Sphere(length_m, a_m, b_m, frequency_hz, is_vertical, profiles.sea_fraction)
    return actual_db + np.maximum(sphere.loss_db(earth_radius_m) - smooth_db, 0)


def _bullington_db(
    above_ray_m: Samples, from_a: Samples, from_b: Samples, length_m: Floats, wavelength_m: float
) -> Floats:
    """Section 4.3.1: the loss of the one knife edge that stands for the whole profile.

    On a blocked path the edge is where the two horizon rays cross. If they rise by s_a and s_b over the direct ray in
    the path's length d, the recommendation's ν reduces to sqrt(2 s_a s_b / (λ d)).
    """
    rise_a_m, rise_b_m = (above_ray_m / from_a).max(axis=0), (above_ray_m / from_b).max(axis=0)
    nearest_miss_m = (above_ray_m / np.sqrt(from_a * from_b)).max(axis=0)
    edge_m = np.where(rise_a_m > 0, np.sqrt(np.abs(rise_a_m * rise_b_m)), nearest_miss_m)
    nu = edge_m * np.sqrt(2 / (wavelength_m * length_m))
    # asinh(x) = ln(sqrt(x² + 1) + x)
    edge_db = np.where(nu > -0.78, 6.9 + 20 / np.log(10) * np.arcsinh(nu - 0.1), 0)
    return np.asarray(edge_db + (1 - np.exp(-edge_db / 6)) * (10 + 0.02 * length_m / 1000))


def _smooth_surface_m(
    profiles: Profiles, above_ray_m: Samples, from_a: Samples, from_b: Samples
) -> tuple[Floats, Floats]:
    """Attachment 1, section 5.6: the end heights of a least-squares line through the bare ground.

    The line is lowered by the highest obstruction, and is never above the ground at either end.
    """
    along, ground_m = profiles.along, profiles.ground_m
    steps = along[1:] - along[:-1]
    sums_m = ground_m[1:] + ground_m[:-1]
    moments_m = ground_m * along
    v1 = np.einsum("kn,kn->n", steps, sums_m)
    v2 = np.einsum("kn,kn->n", steps, sums_m * (along[1:] + along[:-1]) + moments_m[1:] + moments_m[:-1])
    obstruction_m = np.maximum(above_ray_m.max(axis=0), 0)
    rise_a_m, rise_b_m = (np.maximum((above_ray_m / far).max(axis=0), 1e-9) for far in (from_a, from_b))
    share_a = rise_a_m / (rise_a_m + rise_b_m)
    return (
        np.minimum(2 * v1 - v2 - obstruction_m * share_a, ground_m[0]),
        np.minimum(v2 - v1 - obstruction_m * (1 - share_a), ground_m[-1]),
    )


@dataclass(frozen=True)
class _Sphere:
    """Paths over a smooth Earth, between antennas `a_m` and `b_m` above it."""

    length_m: Floats
    a_m: Floats
    b_m: Floats
    frequency_hz: float
    is_vertical: bool
    sea_fraction: Floats | float

    def loss_db(self, radius_m: float) -> Floats:
        """Section 4.3.2. Short of the horizon, the loss at grazing is scaled by the clearance that is lacking."""
        d, a, b = self.length_m, self.a_m, self.b_m
        grazing_radius_m = 0.5 * (d / (np.sqrt(a) + np.sqrt(b))) ** 2
        loss_db = self._first_term_db(np.minimum(grazing_radius_m, radius_m))
        return np.where(grazing_radius_m >= radius_m, loss_db, self._lacking(radius_m) * np.maximum(loss_db, 0))

    def _lacking(self, radius_m: float) -> Floats:
        """The part of the clearance needed for no loss that the ray lacks where it is closest to the Earth."""
        d, a, b = self.length_m, self.a_m, self.b_m
        c, m = (a - b) / (a + b), d**2 / (4 * radius_m * (a + b))
        angle = np.arccos(np.clip(1.5 * c * np.sqrt(3 * m / (m + 1) ** 3), -1, 1))
        offset = 2 * np.sqrt((m + 1) / (3 * m)) * np.cos((np.pi + angle) / 3)
        to_a_m = d / 2 * (1 + np.clip(offset, -1 + 1e-9, 1 - 1e-9))
        to_b_m = d - to_a_m
        clearance_m = ((a - to_a_m**2 / (2 * radius_m)) * to_b_m + (b - to_b_m**2 / (2 * radius_m)) * to_a_m) / d
        needed_m = 0.552 * np.sqrt(to_a_m * to_b_m / d * LIGHT_M_PER_S / self.frequency_hz)
        return np.asarray(np.maximum(1 - clearance_m / needed_m, 0))

    def _first_term_db(self, radius_m: Floats) -> Floats:
        """Section 4.3.3: the first term of the residue series, weighted between land and sea."""
        land_db = self._over_db(*_LAND, radius_m / 1000)
        if not np.any(self.sea_fraction):
            return land_db
        return land_db + self.sea_fraction * (self._over_db(*_SEA, radius_m / 1000) - land_db)

    def _over_db(self, permittivity: float, conductivity_s_per_m: float, radius_km: Floats) -> Floats:
        ghz = self.frequency_hz / 1e9
        conduction = 18 * conductivity_s_per_m / ghz
        k = 0.036 / np.cbrt(radius_km * ghz) / np.sqrt(np.hypot(permittivity - 1, conduction))
        if self.is_vertical:
            k *= np.hypot(permittivity, conduction)
        beta = (1 + 1.6 * k**2 + 0.67 * k**4) / (1 + 4.5 * k**2 + 1.53 * k**4)
        x = 21.88 * beta * np.cbrt(ghz / radius_km**2) * self.length_m / 1000
        distance_db = np.where(x >= 1.6, 11 + 10 * np.log10(x) - 17.6 * x, -20 * np.log10(x) - 5.6488 * x**1.425)

        b = 0.9575 * beta**2 * np.cbrt(ghz**2 / radius_km) * np.stack([self.a_m, self.b_m])
        high = np.maximum(b, 2) - 1.1
        heights_db = np.where(b > 2, 17.6 * np.sqrt(high) - 5 * np.log10(high) - 8, 20 * np.log10(b + 0.1 * b**3))
        return np.asarray(-distance_db - np.maximum(heights_db, 2 + 20 * np.log10(k)).sum(axis=0))
