"""The width of the harvested band that is free with probability Δ."""

import math
from statistics import NormalDist

from ssp_solver.documents.band import Band, FixedWidth, NormalWidth, SampledWidth, UniformWidth

# (9 + 1)·(1 − 0.9) is 0.9999999999999998 in floating point, and must count as 1.
_FLOAT_ERROR = 1e-9


def usable_hz(band: Band | None) -> float:
    if band is None or band.reclaimed or band.bandwidth is None:
        return 0.0
    match band.bandwidth:
        case FixedWidth(hz=hz):
            return hz
        case UniformWidth(low_hz=low_hz, high_hz=high_hz):
            return max(low_hz, high_hz - band.confidence * (high_hz - low_hz))
        case NormalWidth(mean_hz=mean_hz, std_hz=std_hz):
            if band.confidence == 1:
                return 0.0 if std_hz else mean_hz
            return max(0.0, mean_hz - std_hz * NormalDist().inv_cdf(band.confidence))
        case SampledWidth(samples_hz=samples_hz):
            # A new draw is equally likely to take any of n + 1 ranks, so it falls below the k-th with chance k/(n + 1).
            k = min(len(samples_hz), math.floor((len(samples_hz) + 1) * (1 - band.confidence) + _FLOAT_ERROR))
            return sorted(samples_hz)[k - 1] if k else 0.0


def samples_needed(confidence: float) -> int | None:
    """The fewest samples that promise any width; None at Δ = 1, where no number is enough."""
    return None if confidence == 1 else max(1, math.ceil((1 - _FLOAT_ERROR) / (1 - confidence)) - 1)
