"""The interface to a model of a device's radio. Every argument has one row for each (device, node) pair."""

from collections.abc import Sequence
from typing import Protocol, TypedDict

import numpy as np

from ssp_solver.access.choices import BestChoices, Choices
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.network import Network

NEARLY = 1 - 1e-8
"""Tolerance for float error, since orders use exactly the least power that works."""


class Settings(TypedDict, total=False):
    mode: str
    power_dbm: float


class RateCurves(Protocol):
    """Each row's term of the objective as a function of its rate. It is concave up to its peak."""

    @property
    def least_bps(self) -> Floats: ...

    @property
    def most_bps(self) -> Floats:
        """The highest rate. It is below `least_bps` for an infeasible row."""

    def score(self, rate_bps: Floats) -> Floats: ...

    def slope_and_curvature(self, rate_bps: Floats) -> tuple[Floats, Floats]: ...

    def best_rate_bps(self, price: Floats | float) -> Floats:
        """Return the rate that maximises score − price·rate."""


class RadioModel(Protocol):
    """A radio model. Profit is the device's term of the objective, less its load times its node's `backhaul` price."""

    def reach_bps(self, device: Ints, node: Ints) -> Floats:
        """Return the highest mean rate on any block."""

    def widest(self, device: Ints) -> Ints:
        """Return the most sub-channels that each device can use."""

    def narrowest(self, device: Ints, node: Ints) -> Choices:
        """Choose the fewest sub-channels that carry the least rate; a slot's width plus 1 if none do."""

    def respond(
        self, device: Ints, node: Ints, count: Ints, backhaul: Floats, cap_bps: Floats | None = None
    ) -> tuple[Choices, Floats]:
        """Find the best choice within `count` sub-channels and `cap_bps`, and its profit; −∞ if there is none."""

    def enter_best(self, device: Ints, node: Ints, subchannel: float, backhaul: Floats, best: BestChoices) -> None:
        """Update `best` with each device's exact best choice at these nodes, net of the sub-channel price."""

    def curves(self, choices: Choices) -> RateCurves:
        """Return the score as a function of the rate, with each row's node, block and mode fixed."""

    def power_w(self, choices: Choices) -> Floats:
        """Return the least power that carries each row's rate."""

    def can_follow(self, choices: Choices, power_w: Floats) -> Bools:
        """Check that the radio supports each row at this power, and that the signal gets through."""

    def most_power_w(self, device: Ints) -> Floats: ...

    def power_wanted_w(self, device: Ints, node: Ints) -> Floats:
        """Return the power that the least rate needs, ignoring power limits; infinite if no power will do."""

    def missing_db(self, device: Ints, node: Ints) -> Floats:
        """Return how much more gain the least rate needs; infinite if no gain will do."""

    def settings(self, choices: Choices, power_w: Floats) -> list[Settings]:
        """Return each order's radio-specific fields."""

    def mode_numbers(self, device: Ints, names: Sequence[str | None]) -> Ints:
        """Look up modes by name; −1 for one that the device does not have."""


def useful_bps(network: Network, device: Ints, node: Ints) -> Floats:
    """Cap relayed devices that the objective ignores at their least rate, so that they waste no airtime."""
    indifferent = (network.stake[device] == 0) & (network.traffic_bps[device] == 0) & ~network.mesh.is_sink[node]
    return np.where(indifferent, network.least_rate_bps[device], np.inf)
