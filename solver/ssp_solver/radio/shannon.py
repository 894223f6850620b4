"""Shannon's capacity and its inverse."""

import math

import numpy as np

from ssp_solver.arrays import Floats

LN2 = math.log(2)


def capacity_bps(
    power_w: Floats | float, bandwidth_hz: Floats | float, gain: Floats, noise_w_per_hz: float, cap: float | None
) -> Floats:
    """B·log2(1 + p·g / (B·N0)), with at most `cap` bit/s/Hz."""
    # log1p and expm1 keep their digits at the very low SNR of far devices.
    bps_per_hz = np.log1p(power_w * gain / (bandwidth_hz * noise_w_per_hz)) / LN2
    return np.asarray(bandwidth_hz * (bps_per_hz if cap is None else np.minimum(bps_per_hz, cap)))


def least_power_w(rate_bps: Floats, bandwidth_hz: Floats, gain: Floats, noise_w_per_hz: float) -> Floats:
    """Invert Shannon's capacity: p = (2^(r/B) − 1)·B·N0 / g."""
    return np.asarray(np.expm1(LN2 * rate_bps / bandwidth_hz) * bandwidth_hz * noise_w_per_hz / gain)
