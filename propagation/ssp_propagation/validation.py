"""Measure a model's error on readings that it was not given."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ssp_propagation.kriging import SQUARES_A_SIDE, Model
from ssp_propagation.paths import Floats
from ssp_propagation.readings import Readings

LEAST_RECEIVERS = 3
RECEIVER_FOLDS = 10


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

    `model` was learnt from `readings`. Its scales and its `sigma_factor` are kept; the law, the offsets and the
    shadowing are estimated again without the held-out readings.

    Holding out single readings would flatter it, as neighbours repeat each other.
    """
    if model.without_own_square is None:
        return None

    def score(median_db: Floats, sigma_db: Floats) -> tuple[float, float]:
        sample = model.sample_of_reading
        return error_and_share(readings.gain_db, median_db[sample], sigma_db[sample], reliability)

    heard, receiver = np.unique(model.samples.links.node, return_inverse=True)
    at_receivers = score(*model.hold_out(receiver % RECEIVER_FOLDS)) if len(heard) >= LEAST_RECEIVERS else (None, None)
    return Validation(len(readings), model.span_m / SQUARES_A_SIDE, *score(*model.without_own_square), *at_receivers)


def error_and_share(gain_db: Floats, median_db: Floats, sigma_db: Floats, reliability: float) -> tuple[float, float]:
    """The root-mean-square error, and the share of readings that reach their planned level."""
    planned_db = median_db - ndtri(reliability) * sigma_db
    return float(np.sqrt(np.mean((gain_db - median_db) ** 2))), float(np.mean(gain_db >= planned_db))
