"""Measure a model's error on readings that it was not given."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ssp_propagation.kriging import LEAST_SAMPLES, LEAST_SQUARES, SQUARE_PATCH_SAMPLES, SQUARES_A_SIDE, Model
from ssp_propagation.paths import Floats, Ints
from ssp_propagation.process import number_rows
from ssp_propagation.readings import Readings

LEAST_RECEIVERS = 3
RECEIVER_FOLDS = 10
SHIFTS = np.array([[0, 0], [0.2, 0.4], [0.4, 0.8], [0.6, 0.2], [0.8, 0.6]])
"""Each split moves the squares east and north by these shares of a side."""
CROWDED_SHARE, LEAST_SIDE_M = 0.25, 50


@dataclass(frozen=True)
class Validation:
    readings: int
    square_m: float
    """The side of the square in which the median reading was held out."""
    error_db: float
    """Root mean square, with each square held out in turn. It is the median of the splits."""
    split_errors_db: list[float]
    reached: float
    """The share of held-out readings that were at least as strong as the level planned for the reliability."""
    receiver_error_db: float | None
    """With whole receivers held out, as a candidate site is. None if fewer than three have readings."""
    receiver_reached: float | None


def cross_validate(readings: Readings, model: Model, reliability: float) -> Validation | None:
    """Hold out whole squares of the map, and then whole receivers. None if the survey is too small.

    `model` was learnt from `readings`. Its scales and its `sigma_factor` are kept; the law, the offsets and the
    shadowing are estimated again without the held-out readings.

    Holding out single readings would flatter it, as neighbours repeat each other.
    """
    splits = [_squares(model.samples.links.xyz_m[:, :2], shift) for shift in SHIFTS]
    if len(model.samples) < LEAST_SAMPLES or splits[0][0].max() + 1 < LEAST_SQUARES:
        return None

    def score(median_db: Floats, sigma_db: Floats) -> tuple[float, float]:
        sample = model.sample_of_reading
        return error_and_share(readings.gain_db, median_db[sample], sigma_db[sample], reliability)

    heard, receiver = np.unique(model.samples.links.node, return_inverse=True)
    at_receivers = score(*model.hold_out(receiver % RECEIVER_FOLDS)) if len(heard) >= LEAST_RECEIVERS else (None, None)
    errors_db, shares = np.array([score(*model.hold_out(square, SQUARE_PATCH_SAMPLES)) for square, _ in splits]).T
    side_m = float(np.quantile([sides_m for _, sides_m in splits], 0.5, method="lower"))
    error_db, reached = float(np.median(errors_db)), float(np.median(shares))
    return Validation(len(readings), side_m, error_db, errors_db.tolist(), reached, *at_receivers)


def _squares(xy_m: Floats, shift: Floats) -> tuple[Ints, Floats]:
    """Number the places by their squares, and give each one's side.

    A crowded square is quartered. A few remote readings would otherwise put all the others in one square, and leave
    nothing to learn from when that is held out.
    """
    side_m = max(float(np.ptp(xy_m, axis=0).max()) / SQUARES_A_SIDE, 1)
    from_corner_m, sides_m = xy_m - xy_m.min(axis=0) + shift * side_m, np.full(len(xy_m), side_m)
    while True:
        square = number_rows(np.column_stack([sides_m, from_corner_m // sides_m[:, None]]))
        is_crowded = (np.bincount(square)[square] > CROWDED_SHARE * len(square)) & (sides_m >= 2 * LEAST_SIDE_M)
        if not is_crowded.any():
            return square, sides_m
        sides_m[is_crowded] /= 2


def error_and_share(gain_db: Floats, median_db: Floats, sigma_db: Floats, reliability: float) -> tuple[float, float]:
    """The root-mean-square error, and the share of readings that reach their planned level."""
    planned_db = median_db - ndtri(reliability) * sigma_db
    return float(np.sqrt(np.mean((gain_db - median_db) ** 2))), float(np.mean(gain_db >= planned_db))
