"""Measure a model's error on readings that it was not given."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ssp_propagation.kriging import SQUARES_A_SIDE, Model
from ssp_propagation.patches import PATCH_SAMPLES, Patch
from ssp_propagation.paths import Floats, Ints
from ssp_propagation.process import Links, number_rows, rows_by_label
from ssp_propagation.readings import Readings

LEAST_SAMPLES = 20
LEAST_SQUARES = 4
LEAST_RECEIVERS = 3
RECEIVER_FOLDS = 10
SQUARE_PATCH_SAMPLES = 700
"""Fewer than a prediction uses, as there are up to 64 squares, and a held-out square has no close readings."""


@dataclass(frozen=True)
class Validation:
    readings: int
    square_m: float
    """The side of the squares that were held out."""
    error_db: float
    """Root mean square, with each square held out in turn."""
    reached: float
    """The share of held-out readings that were at least as strong as the level planned for the reliability."""
    receiver_error_db: float | None
    """With whole receivers held out, as a candidate site is. None if fewer than three have readings."""
    receiver_reached: float | None


def cross_validate(readings: Readings, model: Model, reliability: float) -> Validation | None:
    """Hold out whole squares of the map, and then whole receivers. None if the survey is too small.

    `model` was learnt from `readings`. Its scales are kept; the law, the offsets and the shadowing are estimated
    again without the held-out readings. Holding out single readings would flatter it, as neighbours repeat each other.
    """
    links = Links.between(readings.devices, readings.nodes, readings.node, readings.diffraction_db)
    samples = model.samples
    square = squares(np.vstack([links.xyz_m, samples.links.xyz_m])[:, :2])
    if len(samples) < LEAST_SAMPLES or len(np.unique(square)) < LEAST_SQUARES:
        return None

    def score(fold: Ints, most: int) -> tuple[float, float]:
        """`fold` numbers the readings, and then the model's samples."""
        median_db, sigma_db = np.empty(len(links)), np.empty(len(links))
        for number, rows in rows_by_label(fold[: len(links)]).items():
            kept = samples[np.flatnonzero(fold[len(links) :] != number)]
            patch = Patch(model.process, kept, readings.devices.xy_m[rows], most)
            median_db[rows], sigma_db[rows] = model.predict_from(patch, links[rows])
        return error_and_share(readings.gain_db, median_db, sigma_db, reliability)

    _, receiver = np.unique(np.concatenate([links.node, samples.links.node]), return_inverse=True)
    at_receivers = (
        score(receiver % RECEIVER_FOLDS, PATCH_SAMPLES) if receiver.max() + 1 >= LEAST_RECEIVERS else (None, None)
    )
    return Validation(len(readings), model.span_m / SQUARES_A_SIDE, *score(square, SQUARE_PATCH_SAMPLES), *at_receivers)


def squares(xy_m: Floats) -> Ints:
    """Number the places by the square that each lies in."""
    side_m = max(float(np.ptp(xy_m, axis=0).max()) / SQUARES_A_SIDE, 1)
    return number_rows(np.minimum((xy_m - xy_m.min(axis=0)) // side_m, SQUARES_A_SIDE - 1))


def error_and_share(gain_db: Floats, median_db: Floats, sigma_db: Floats, reliability: float) -> tuple[float, float]:
    """The root-mean-square error, and the share of readings that reach their planned level."""
    planned_db = median_db - ndtri(reliability) * sigma_db
    return float(np.sqrt(np.mean((gain_db - median_db) ** 2))), float(np.mean(gain_db >= planned_db))
