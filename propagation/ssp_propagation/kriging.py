"""Learn from a survey, and predict gains with their standard deviations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import ndtri

from ssp_propagation.fitting import fit
from ssp_propagation.patches import PATCH_SAMPLES, Patch
from ssp_propagation.paths import Ends, Floats, Ints
from ssp_propagation.process import LAW_MEANS, Links, Samples, Scales, number_rows, rows_by_label
from ssp_propagation.readings import Readings

TILE_SAMPLES = 500
SQUARES_A_SIDE = 8
"""Validation holds out squares whose side is the survey's span divided by this."""
SQUARE_PATCH_SAMPLES = 700
"""Fewer than a prediction uses, as there are up to 64 squares, and a held-out square has no close readings."""
LEAST_SAMPLES, LEAST_SQUARES = 20, 4
"""A smaller survey is neither calibrated nor validated."""
RANGE_MARGIN = 1.5
"""A distance or a height is outside the survey's range once it passes an end by this factor."""


@dataclass(frozen=True)
class Law:
    """The fitted path-loss law."""

    gain_1km_db: float
    """From a device 1.5 m high to a typical receiver 10 m high, with no diffraction."""
    slope_db: float
    """The loss for each decade of distance."""
    device_height_db: float
    """The gain for each decade of height."""
    node_height_db: float
    diffraction_share: float
    """How much of the computed diffraction loss shows in the readings."""


class Model:
    """What a survey says about gains. Every `node` argument holds rows of the survey's `nodes`."""

    def __init__(self, readings: Readings, frequency_hz: float) -> None:
        self.frequency_hz, self._nodes = frequency_hz, readings.nodes
        self.samples, self.sample_of_reading, self.repeat_db = _merge_repeats(readings, frequency_hz)
        self.process = fit(self.samples)
        self._xy_m = self.samples.links.xyz_m[:, :2]
        self._nearest = KDTree(self._xy_m)
        self._tile = _tiles(self._xy_m)
        self.span_m = float(np.ptp(self._xy_m, axis=0).max())
        self._law_changes = Patch(self.process, self.samples, self._xy_m).law_changes
        self._offset_db = self._receiver_offsets_db()
        self.sigma_factor = 1.0
        """Every standard deviation is multiplied by this, which is found from held-out squares."""
        square = squares(self._xy_m)
        if len(self.samples) >= LEAST_SAMPLES and square.max() + 1 >= LEAST_SQUARES:
            median_db, sigma_db = self.hold_out(square, SQUARE_PATCH_SAMPLES)
            scores = (readings.gain_db - median_db[self.sample_of_reading]) / sigma_db[self.sample_of_reading]
            self.sigma_factor = _sigma_factor(scores, self.sample_of_reading, int(square.max()) + 1)

    @property
    def scales(self) -> Scales:
        return self.process.scales

    @property
    def noise_db(self) -> float:
        """The standard deviation that no survey can remove from a new reading."""
        return float(np.hypot(self.scales.noise_db, self.repeat_db))

    @property
    def law(self) -> Law:
        _, slope_db, device_db, node_db, diffraction = (LAW_MEANS + self._law_changes).tolist()
        device, node = Ends(np.array([[1000.0, 0]]), np.array([1.5])), Ends(np.zeros((1, 2)), np.array([10.0]))
        at_1km = Links.between(device, node, np.zeros(1, np.int64), np.zeros(1))
        return Law(float(self._law_db(at_1km)[0]), -slope_db, device_db, node_db, -diffraction)

    def mean_db(self, devices: Ends, node: Ints, diffraction_db: Floats) -> Floats:
        """The law and the receiver's offset alone, for the pairs (devices[i], node[i]). It is cheap."""
        return self._law_db(Links.between(devices, self._nodes, node, diffraction_db)) + self._offset_db[node]

    def predict(self, devices: Ends, device: Ints, node: Ints, diffraction_db: Floats) -> tuple[Floats, Floats]:
        """The median and the standard deviation of a new reading, in dB, for the pairs (device[i], node[i])."""
        median_db, sigma_db = np.empty(len(node)), np.empty(len(node))
        tile_of_device = self._tile[self._nearest.query(devices.xy_m)[1]]
        for tile, pairs in rows_by_label(tile_of_device[device]).items():
            patch = Patch(self.process, self.samples, self._xy_m[self._tile == tile])
            links = Links.between(devices[device[pairs]], self._nodes, node[pairs], diffraction_db[pairs])
            median_db[pairs], sigma_db[pairs] = self.predict_from(patch, links)
        return median_db, sigma_db

    def predict_from(self, patch: Patch, links: Links) -> tuple[Floats, Floats]:
        excess_db, variance_db2 = patch.predict(links)
        return links.prior_db(self.frequency_hz) + excess_db, self.sigma_factor * np.sqrt(
            variance_db2 + self.noise_db**2
        )

    def hold_out(self, fold: Ints, most: int = PATCH_SAMPLES) -> tuple[Floats, Floats]:
        """Predict each sample from the other folds. Only the scales are kept from the fit to the whole survey."""
        median_db, sigma_db = np.empty(len(fold)), np.empty(len(fold))
        for number, rows in rows_by_label(fold).items():
            patch = Patch(self.process, self.samples[np.flatnonzero(fold != number)], self._xy_m[rows], most)
            median_db[rows], sigma_db[rows] = self.predict_from(patch, self.samples.links[rows])
        return median_db, sigma_db

    def extrapolates(self, devices: Ends, device: Ints, node: Ints) -> NDArray[np.bool_]:
        """Whether each pair lies beyond what validation tests.

        That is further from every reading than a held-out square's side, or at a distance or a height outside the
        survey's range.
        """
        far = np.asarray(self._nearest.query(devices.xy_m)[0]) > max(self.span_m / SQUARES_A_SIDE, 1)
        asked = Links.between(devices[device], self._nodes, node, np.zeros(len(node))).terms[:, 1:4]
        seen, margin = self.samples.links.terms[:, 1:4], np.log10(RANGE_MARGIN)
        outside = (asked < seen.min(axis=0) - margin) | (asked > seen.max(axis=0) + margin)
        return np.asarray(far[device] | outside.any(axis=1))

    def _law_db(self, links: Links) -> Floats:
        return links.prior_db(self.frequency_hz) + links.terms @ self._law_changes

    def _receiver_offsets_db(self) -> Floats:
        """Each receiver's mean departure from the law, shrunk towards 0 where it has few readings."""
        links, s = self.samples.links, self.scales
        total_db = np.bincount(links.node, self.samples.excess_db - links.terms @ self._law_changes, len(self._nodes))
        scatter_db2 = s.place_db**2 + s.spot_db**2 + s.path_db**2 + s.view_db**2 + self.noise_db**2
        count = np.bincount(links.node, minlength=len(self._nodes))
        return np.asarray(total_db / (count + scatter_db2 / s.receiver_db**2))


def learn(readings: Readings, frequency_hz: float) -> Model:
    """Fit the law and the scales of shadowing. The same readings always give the same model."""
    if not len(readings):
        raise ValueError("There are no readings to learn from. A survey needs a device with a position and a gain.")
    return Model(readings, frequency_hz)


def _merge_repeats(readings: Readings, frequency_hz: float) -> tuple[Samples, Ints, float]:
    """One sample for each place and receiver, each reading's sample, and the standard deviation among repeats.

    Repeats share all their shadowing, so a thousand of them say little more about the next street than one does.
    """
    links = Links.between(readings.devices, readings.nodes, readings.node, readings.diffraction_db)
    excess_db = readings.gain_db - links.prior_db(frequency_hz)
    group = number_rows(np.column_stack([links.xyz_m.round(1), links.node]))
    means = Samples(links, excess_db, np.ones(len(links)), np.zeros(len(links))).averaged(group)
    counts = means.places
    variances_db2 = np.bincount(group, (excess_db - means.excess_db[group]) ** 2) / np.maximum(counts - 1, 1)
    # The cap keeps one busy place from setting the figure, and the 2 keeps one odd pair of readings from doing so.
    weights = np.minimum(counts - 1, 50)
    repeat_db2 = float(weights @ variances_db2 / (weights.sum() + 2))
    return Samples(means.links, means.excess_db, np.ones(len(means)), repeat_db2 / counts), group, repeat_db2**0.5


def _sigma_factor(scores: Floats, sample: Ints, square_count: int) -> float:
    """Scale the error bars so that a tenth of held-out readings fall below their 90% level.

    Real errors are skewed, and a plan depends on the weak side. `scores` are errors in standard deviations. Each
    sample counts once. Readings in one square err together, so with few squares the factor stays near 1.
    """
    lowest_tenth = np.quantile(scores, 0.1, weights=1 / np.bincount(sample)[sample], method="inverted_cdf")
    return float(np.clip(lowest_tenth / ndtri(0.1), 0.7, 2) ** (square_count / (square_count + 15)))


def squares(xy_m: Floats) -> Ints:
    """Number the places by the square that each lies in."""
    side_m = max(float(np.ptp(xy_m, axis=0).max()) / SQUARES_A_SIDE, 1)
    return number_rows(np.minimum((xy_m - xy_m.min(axis=0)) // side_m, SQUARES_A_SIDE - 1))


def _tiles(xy_m: Floats) -> Ints:
    """Number the samples by tile, halving the map until each tile has few enough."""
    tile = np.zeros(len(xy_m), np.int64)
    waiting = [np.arange(len(xy_m))] if len(xy_m) > PATCH_SAMPLES else []
    while waiting:
        rows = waiting.pop()
        tile[rows] = rows[0]
        if len(rows) > TILE_SAMPLES:
            along_m = xy_m[rows, np.ptp(xy_m[rows], axis=0).argmax()]
            waiting += np.array_split(rows[np.argsort(along_m, kind="stable")], 2)
    return tile
