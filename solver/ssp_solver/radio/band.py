"""Compute the usable part of the harvested band: the width that is free with probability Δ, or the channels."""

import math
from collections.abc import Sequence
from statistics import NormalDist

from ssp_documents.band import Band, Channel, FixedWidth, NormalWidth, SampledWidth, UniformWidth

# (9 + 1)·(1 − 0.9) is 0.9999999999999998 in floating point, and must count as 1.
_FLOAT_ERROR = 1e-9


def usable_channels(band: Band | None, nodes: Sequence[str] | None = None) -> list[Channel]:
    """List the channels that are free often enough, and that one of `nodes` (by default, any node) may use."""
    if band is None or band.reclaimed:
        return []
    free = [one for one in band.channels or () if is_free_enough(one, band) and not one.reclaimed]
    if nodes is None:
        return [one for one in free if one.max_power_dbm is None or any(map(one.allows, one.max_power_dbm))]
    return [one for one in free if any(map(one.allows, nodes))]


def expired_nodes(band: Band | None) -> list[str]:
    """List the nodes whose grant has expired. They may neither send nor receive on the band."""
    return band.expired_nodes if band else []


def is_free_enough(channel: Channel, band: Band) -> bool:
    return channel.free_share >= band.confidence - _FLOAT_ERROR


def usable_hz(band: Band | None, nodes: Sequence[str] | None = None) -> float:
    return _free_hz(band) + sum(channel.high_hz - channel.low_hz for channel in usable_channels(band, nodes))


def _free_hz(band: Band | None) -> float:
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
    """Count the samples needed for any width to be usable; None at Δ = 1, where no number is enough."""
    return None if confidence == 1 else max(1, math.ceil((1 - _FLOAT_ERROR) / (1 - confidence)) - 1)
