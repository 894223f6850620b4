"""Krige one part of the map, from the readings near it and averages of those further off."""

import numpy as np

from ssp_propagation.paths import Floats, Ints
from ssp_propagation.process import LAW_SIGMAS, Links, Process, Samples, invert, number_rows, rows_by_label

PATCH_SAMPLES = 1200
"""Time grows with the cube of this, and the error hardly falls beyond it."""
PLACES_AT_ONCE = 1000


class Patch:
    """The process, given a survey as it is seen from the box around `xy_m`."""

    def __init__(self, process: Process, samples: Samples, xy_m: Floats, most: int = PATCH_SAMPLES) -> None:
        samples = _summarise(samples, xy_m, most)
        self._process, self._links = process, samples.links
        self._rows_of = rows_by_label(samples.links.node)
        self._with_law = samples.links.terms * LAW_SIGMAS**2
        covariance = process.shared(samples.links.xyz_m, samples.links.xyz_m) + self._with_law @ samples.links.terms.T
        for rows in self._rows_of.values():
            covariance[np.ix_(rows, rows)] += process.own(samples.links[rows], samples.links[rows])
        covariance[np.diag_indices_from(covariance)] += process.scales.noise_db**2 / samples.places + samples.repeat_db2
        self._inverse, _ = invert(covariance)
        self._weights = self._inverse @ samples.excess_db
        self._solved_law = self._inverse @ self._with_law

    @property
    def law_changes(self) -> Floats:
        """How far the readings move the law's coefficients from their prior."""
        return np.asarray(self._weights @ self._with_law)

    def predict(self, links: Links) -> tuple[Floats, Floats]:
        """The gain above `Links.prior_db`, and its variance without noise."""
        excess_db, variance_db2 = np.empty(len(links)), np.empty(len(links))
        place = number_rows(links.xyz_m)
        for batch in rows_by_label(place // PLACES_AT_ONCE).values():
            excess_db[batch], variance_db2[batch] = self._predict(links[batch], place[batch] % PLACES_AT_ONCE)
        return excess_db, variance_db2

    def _predict(self, links: Links, place: Ints) -> tuple[Floats, Floats]:
        """kᵀK⁻¹y and k₀ - kᵀK⁻¹k, where k = shared + law + own.

        The costly product with K⁻¹ is done once for each place, and `own` is zero outside one receiver's samples.
        """
        xyz_m = np.empty((place.max() + 1, 3))
        xyz_m[place] = links.xyz_m
        shared = self._process.shared(xyz_m, self._links.xyz_m)
        solved = shared @ self._inverse
        excess_db = (shared @ self._weights)[place] + links.terms @ self.law_changes
        by_law = 2 * (solved @ self._with_law)[place] + links.terms @ (self._with_law.T @ self._solved_law)
        explained = np.vecdot(solved, shared)[place] + np.vecdot(by_law, links.terms)
        for node, pairs in rows_by_label(links.node).items():
            if (rows := self._rows_of.get(node)) is not None:
                own = self._process.own(links[pairs], self._links[rows])
                others = solved[np.ix_(place[pairs], rows)] + links.terms[pairs] @ self._solved_law[rows].T
                excess_db[pairs] += own @ self._weights[rows]
                explained[pairs] += np.vecdot(own, 2 * others + own @ self._inverse[np.ix_(rows, rows)])
        return excess_db, np.maximum(self._process.variance(links) - explained, 0)


def _summarise(samples: Samples, xy_m: Floats, most: int) -> Samples:
    """Average each receiver's samples in cells that grow with their distance from the box, until `most` are left."""
    if len(samples) <= most:
        return samples
    low_m, high_m = xy_m.min(axis=0), xy_m.max(axis=0)
    margin_m = max(float(np.hypot(*(high_m - low_m))) / 20, 1)

    def away_m(of: Samples) -> Floats:
        at_m = of.links.xyz_m[:, :2]
        return np.asarray(np.hypot(*(at_m - np.clip(at_m, low_m, high_m)).T) + margin_m)

    for growth in 2 ** np.arange(-4, 2.1, 0.5):
        level = np.floor(np.log2(growth * away_m(samples)))
        cell = np.floor((samples.links.xyz_m[:, :2] - low_m) / 2 ** level[:, None])
        samples = samples.averaged(number_rows(np.column_stack([cell, level, samples.links.node])))
        if len(samples) <= most:
            return samples
    # There are very many receivers. Keep the nearest cells, and then one average for each of the nearest receivers.
    samples = samples[np.argsort(away_m(samples), kind="stable")]
    kept = np.minimum(np.arange(len(samples)), most * 2 // 3)
    samples = samples.averaged(number_rows(np.column_stack([samples.links.node, kept]).astype(float)))
    return samples[np.argsort(away_m(samples), kind="stable")[:most]]
