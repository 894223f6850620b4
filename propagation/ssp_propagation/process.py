"""The Gaussian process that describes gains: a path-loss law with uncertain coefficients, and shadowing around it.

gain = law(distance, heights, diffraction) + place + spot + receiver + receiver's slope + path + view + noise

`Scales` describes each term after the law. Those that vary over the map have the covariance σ² exp(-distance / range).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from ssp_propagation.diffraction import LIGHT_M_PER_S
from ssp_propagation.paths import Ends, Floats, Ints

PIVOT_M = 100.0
"""The distance at which the law starts from free space."""
LAW_MEANS = np.array([0.0, -30.0, 6.0, 6.0, -1.0])
LAW_SIGMAS = np.array([30.0, 10.0, 6.0, 6.0, 0.5])
"""The prior of the law's coefficients: dB above free space at the pivot (wide, as receivers are not calibrated);
dB for each decade of distance, of the device's height and of the node's height; dB for each dB of diffraction."""


class Scales(NamedTuple):
    """Standard deviations of the terms around the law, and the distances over which they stay alike."""

    place_db: float
    """Shadowing of a neighbourhood, towards every receiver."""
    place_m: float
    spot_db: float
    """The same over a short range: a wall, a pit or one device's own transmitter."""
    spot_m: float
    path_db: float
    """Shadowing of a neighbourhood, towards one receiver."""
    path_m: float
    view_db: float
    """One receiver's antenna pattern and nearby obstacles, which act along a bearing."""
    view_rad: float
    receiver_db: float
    """A receiver's offset."""
    receiver_slope_db: float
    """How far a receiver's loss for each decade of distance differs from the law's."""
    noise_db: float
    """What no other reading shares."""


@dataclass(frozen=True)
class Links:
    """Paths from devices to nodes, in the coordinates of the process."""

    xyz_m: Floats
    """Shape (n, 3): the device's antenna."""
    node: Ints
    terms: Floats
    """Shape (n, 5): what the law's coefficients multiply."""
    view: Floats
    """Shape (n, 3): the bearing from the node as a unit vector, and the decades of distance."""

    @classmethod
    def between(cls, devices: Ends, nodes: Ends, node: Ints, diffraction_db: Floats) -> "Links":
        offset_m = devices.xy_m - nodes.xy_m[node]
        node_height_m = nodes.height_m[node]
        ground_m = np.maximum(np.hypot(*offset_m.T), 1)
        decades = np.log10(np.hypot(ground_m, devices.top_m - nodes.top_m[node]) / PIVOT_M)
        terms = [
            np.ones(len(node)),
            decades,
            np.log10(np.maximum(devices.height_m, 0.1) / 1.5),
            np.log10(np.maximum(node_height_m, 0.1) / 10),
            diffraction_db,
        ]
        view = np.column_stack([offset_m / ground_m[:, None], decades])
        return cls(np.column_stack([devices.xy_m, devices.height_m]), node, np.column_stack(terms), view)

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, rows: Ints) -> "Links":
        return Links(self.xyz_m[rows], self.node[rows], self.terms[rows], self.view[rows])

    @property
    def decades(self) -> Floats:
        return self.terms[:, 1]

    def prior_db(self, frequency_hz: float) -> Floats:
        """The gain that is expected before any reading."""
        free_space_db = -20 * np.log10(4 * np.pi * PIVOT_M * frequency_hz / LIGHT_M_PER_S)
        return np.asarray(free_space_db + self.terms @ LAW_MEANS)


@dataclass(frozen=True)
class Samples:
    """Averages of readings, each taken at one receiver."""

    links: Links
    excess_db: Floats
    """Above `Links.prior_db`."""
    places: Floats
    """How many different places each one averages."""
    repeat_db2: Floats
    """The variance that is left in each from the scatter of repeated readings."""

    def __len__(self) -> int:
        return len(self.links)

    def __getitem__(self, rows: Ints) -> "Samples":
        return Samples(self.links[rows], self.excess_db[rows], self.places[rows], self.repeat_db2[rows])

    def averaged(self, group: Ints) -> "Samples":
        """One sample for each group. Groups are numbered from 0 without gaps, and none mixes receivers."""
        places = np.bincount(group, self.places).astype(float)
        share = self.places / places[group]

        def mean(columns: Floats) -> Floats:
            return np.column_stack([np.bincount(group, share * column) for column in columns.T]).astype(float)

        node = np.zeros(len(places), np.int64)
        node[group] = self.links.node
        links = Links(mean(self.links.xyz_m), node, mean(self.links.terms), mean(self.links.view))
        excess_db, repeat_db2 = mean(np.column_stack([self.excess_db, share * self.repeat_db2])).T
        return Samples(links, excess_db, places, repeat_db2)


@dataclass(frozen=True)
class Process:
    """The covariance of gains, in dB²."""

    scales: Scales
    middle_decades: float
    """The distance about which the receivers' slopes turn."""

    def shared(self, xyz_m: Floats, other_xyz_m: Floats) -> Floats:
        """The part that holds between any receivers."""
        s, apart_m = self.scales, cdist(xyz_m, other_xyz_m)
        return decay(apart_m, s.place_db, s.place_m) + decay(apart_m, s.spot_db, s.spot_m)

    def own(self, links: Links, others: Links) -> Floats:
        """The further part between links that all end at one receiver."""
        s = self.scales
        slopes = np.outer(links.decades - self.middle_decades, others.decades - self.middle_decades)
        path = decay(cdist(links.xyz_m, others.xyz_m), s.path_db, s.path_m)
        view = decay(cdist(links.view, others.view), s.view_db, s.view_rad)
        return path + view + s.receiver_db**2 + s.receiver_slope_db**2 * slopes

    def variance(self, links: Links) -> Floats:
        """Of a gain, before any reading and without noise."""
        s = self.scales
        fixed = s.place_db**2 + s.spot_db**2 + s.path_db**2 + s.view_db**2 + s.receiver_db**2
        slope_db = s.receiver_slope_db * (links.decades - self.middle_decades)
        return np.asarray(fixed + slope_db**2 + links.terms**2 @ LAW_SIGMAS**2)


def decay(apart: Floats, sigma_db: float, reach: float) -> Floats:
    # The cap avoids denormal numbers, which slow matrix products many times over.
    return np.asarray(sigma_db**2 * np.exp(np.maximum(apart * (-1 / reach), -30)))


def invert(covariance: Floats) -> tuple[Floats, float]:
    """The inverse of a positive definite matrix, and the logarithm of its determinant."""
    factor, failed = lapack.dpotrf(covariance, lower=1)
    if failed:
        raise np.linalg.LinAlgError("The covariance of the readings is not positive definite.")
    lower, _ = lapack.dpotri(factor, lower=1)
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse, 2 * float(np.log(factor.diagonal()).sum())


def rows_by_label(labels: Ints) -> dict[int, Ints]:
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(values.tolist(), np.split(order, starts)[1:], strict=True))


def number_rows(table: Floats) -> Ints:
    """Number the distinct rows of a table from 0, in sorted order."""
    order = np.lexsort(table.T)
    number = np.zeros(len(table), np.int64)
    number[order[1:]] = np.cumsum(np.diff(table[order], axis=0).any(axis=1))
    return number
