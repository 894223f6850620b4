"""What the methods ask of a kind of device radio. Every argument has a row for each (device, node) in question."""

from collections.abc import Sequence
from typing import Protocol, TypedDict

import numpy as np

from ssp_solver.access.choices import BestChoices, Choices
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.network import Network

NEARLY = 1 - 1e-8
"""An order was made to just get through, and float error must not break it."""


class Settings(TypedDict, total=False):
    mode: str
    power_dbm: float


class RateCurves(Protocol):
    """Each row's term of the objective as a function of its rate. It is concave up to its peak."""

    @property
    def least_bps(self) -> Floats: ...

    @property
    def most_bps(self) -> Floats:
        """Below `least_bps` where the row cannot work."""

    def score(self, rate_bps: Floats) -> Floats: ...

    def slope_and_curvature(self, rate_bps: Floats) -> tuple[Floats, Floats]: ...

    def best_rate_bps(self, price: Floats | float) -> Floats:
        """The rate that maximises score − price·rate."""


class Radio(Protocol):
    """A profit is the device's term of the objective, less `backhaul` at its node for each bit/s of its load."""

    def reach_bps(self, device: Ints, node: Ints) -> Floats:
        """The highest mean rate, on any block."""

    def widest(self, device: Ints) -> Ints:
        """The most sub-channels that it can use."""

    def narrowest(self, device: Ints, node: Ints) -> Choices:
        """The least rate on the fewest sub-channels; on one more than a slot has, where it is out of reach."""

    def respond(
        self, device: Ints, node: Ints, count: Ints, backhaul: Floats, cap_bps: Floats | None = None
    ) -> tuple[Choices, Floats]:
        """The best choice within `count` sub-channels and a rate of `cap_bps`, and its profit; −∞ if there is none."""

    def enter_best(self, device: Ints, node: Ints, subchannel: float, backhaul: Floats, best: BestChoices) -> None:
        """Find each device's most profitable choice at these nodes, exactly, when sub-channels have a price too."""

    def curves(self, choices: Choices) -> RateCurves:
        """With each row's node, block and mode fixed."""

    def power_w(self, choices: Choices) -> Floats:
        """The least that carries each row."""

    def can_follow(self, choices: Choices, power_w: Floats) -> Bools:
        """Whether each row, at this power, is an order that the radio has and that gets through."""

    def most_power_w(self, device: Ints) -> Floats: ...

    def power_wanted_w(self, device: Ints, node: Ints) -> Floats:
        """What its least rate would take, if it had any power it liked; infinite if no power will do."""

    def settings(self, choices: Choices, power_w: Floats) -> list[Settings]:
        """Each row's fields of an order, beyond the block and `power_w`."""

    def mode_numbers(self, device: Ints, names: Sequence[str | None]) -> Ints:
        """The modes that earlier orders name; −1 for one that the device does not have."""


def useful_bps(network: Network, device: Ints, node: Ints) -> Floats:
    """A device that the objective does not count asks the mesh for no more than its least rate."""
    indifferent = (network.stake[device] == 0) & (network.traffic_bps[device] == 0) & ~network.mesh.is_sink[node]
    return np.where(indifferent, network.least_rate_bps[device], np.inf)
