"""The objectives. Each adds up stake·utility(EE) − overhead over the served devices."""

import math

import numpy as np

from ssp_documents.state import ObjectiveKind
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_solver.arrays import Floats


class Efficiency:
    """The weighted sum of efficiencies. The other objectives override what differs."""

    ceiling = math.inf
    """No allocation scores more, so this is a bound that needs no prices."""

    def stakes(self, weight: Floats, traffic_bps: Floats, idle_w: Floats, battery_j: Floats) -> tuple[Floats, Floats]:
        """Compute each device's stake and overhead. Traffic and battery are 0 where they are not known."""
        return weight, np.zeros_like(weight)

    def utility(self, bits_per_j: Floats) -> Floats:
        """Apply the utility function, which is increasing and concave."""
        return bits_per_j

    def slope_and_curvature(self, bits_per_j: Floats) -> tuple[Floats, Floats]:
        return np.ones_like(bits_per_j), np.zeros_like(bits_per_j)

    def scale(self, value: float, weight: float) -> float:
        """Return the change that equals a gap of 1, near `value`. `weight` is the served devices' total."""
        return abs(value)

    def gap(self, value: float, bound: float, weight: float) -> float:
        """Compute the relative gap of a `value` below `bound`."""
        return 1 - value / bound if bound > 0 else 0.0

    def loss_at(self, gap: float, bound: float, weight: float) -> float:
        """Compute how far below `bound` a value with this gap lies."""
        return gap * abs(bound)


class Fair(Efficiency):
    """Proportional fairness. Its gap compares geometric means of efficiency."""

    def utility(self, bits_per_j: Floats) -> Floats:
        return np.log(bits_per_j)

    def slope_and_curvature(self, bits_per_j: Floats) -> tuple[Floats, Floats]:
        return 1 / bits_per_j, -1 / bits_per_j**2

    def scale(self, value: float, weight: float) -> float:
        return weight

    def gap(self, value: float, bound: float, weight: float) -> float:
        return -math.expm1((value - bound) / weight) if weight else 0.0

    def loss_at(self, gap: float, bound: float, weight: float) -> float:
        return -math.log1p(-gap) * weight


class Battery(Efficiency):
    """−ω·battery changes a year = −ω·(a year / a full battery)·(traffic / EE + idle power)."""

    ceiling = 0.0

    def stakes(self, weight: Floats, traffic_bps: Floats, idle_w: Floats, battery_j: Floats) -> tuple[Floats, Floats]:
        counts = (battery_j > 0) & (traffic_bps > 0)
        per_watt = counts * weight * DAYS_A_YEAR * SECONDS_A_DAY / np.where(counts, battery_j, 1)
        return per_watt * traffic_bps, per_watt * idle_w

    def utility(self, bits_per_j: Floats) -> Floats:
        return -1 / bits_per_j

    def slope_and_curvature(self, bits_per_j: Floats) -> tuple[Floats, Floats]:
        return 1 / bits_per_j**2, -2 / bits_per_j**3

    def gap(self, value: float, bound: float, weight: float) -> float:
        return 1 - bound / value if value < 0 else 0.0

    def loss_at(self, gap: float, bound: float, weight: float) -> float:
        return gap * abs(bound) / (1 - gap)


OBJECTIVES: dict[ObjectiveKind, Efficiency] = {"efficiency": Efficiency(), "fair": Fair(), "battery": Battery()}


def stated_bound(kind: ObjectiveKind, value: float, bound: float) -> float:
    """Lower a bound to the objective's ceiling, or raise it to a value that rounding error left just above it."""
    return max(value, min(bound, OBJECTIVES[kind].ceiling))


def relative_gap(kind: ObjectiveKind, value: float, bound: float, served_weight: float) -> float:
    """Compute the share by which `value` falls short of `bound`, from 0 to 1."""
    bound = stated_bound(kind, value, bound)
    return 0.0 if value >= bound else min(OBJECTIVES[kind].gap(value, bound, served_weight), 1.0)


def best_admission(profit: Floats, served: int) -> tuple[float, float]:
    """Minimise the bound's term Σ max(−ν, profit) + ν·(devices − served) over ν ≥ 0. Returns ν and the minimum.

    The `served` most profitable devices then count in full, and the others only if their profit is positive.
    """
    ranked = np.sort(profit)[::-1]
    admission = max(0.0, -float(ranked[served - 1])) if served else 0.0
    return admission, float(ranked[:served].sum() + np.maximum(ranked[served:], 0).sum())
