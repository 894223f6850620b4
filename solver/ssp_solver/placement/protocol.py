"""What choosing sites must know about a kind of access. Nodes are all those that are up, candidates included."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ssp_documents.allocation import AnyAllocation
from ssp_documents.state import NetworkState, ObjectiveKind
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.mesh import MeshGraph

WorthTable = NDArray[np.float32]
"""Shape (devices, nodes); −∞ where the node cannot serve the device."""


class Use(NamedTuple):
    """The nodes that carry one served device's traffic."""

    receivers: set[str]
    relays: set[str]


class Combining(Protocol):
    """For access in which several nodes receive a device. Together they can serve it for less, or where none can alone.

    No plan with the same nodes gives a device more than these figures.
    """

    def worth_with(self, active: Bools, device: Ints | None = None) -> Floats:
        """Each device's term of the objective with these nodes; −∞ if they cannot serve it."""

    def worth_beside(self, active: Bools, copies: int = 1) -> WorthTable:
        """The same with one node more, which counts as so many that are as strong."""

    def ceiling(self, active: Bools, most: int) -> WorthTable:
        """With up to `most` nodes more, a device is worth no more than its best entry among the nodes in use."""

    def stranded(self, found: AnyAllocation, active: Bools, left: Sequence[Bools]) -> list[int]:
        """How many served devices are lost if only each set of nodes is left, ignoring capacity."""


class Siting(Protocol):
    """The network with every candidate built."""

    node_ids: list[str]
    device_ids: list[str]
    mesh: MeshGraph
    required: Bools
    weight: Floats
    objective: ObjectiveKind
    slots: int
    """The frame to begin with, as an allocation states it."""
    shortage: str
    """What keeps a device that is in reach from being served."""

    @property
    def combining(self) -> Combining | None:
        """None if a device has one node."""

    def worth(self, slots: int, subchannel_price: float) -> WorthTable:
        """Bound from above each device's term of the objective at each node alone, less the price of its block."""

    def capacity_price(self, found: AnyAllocation) -> float:
        """What all the sub-channels cost at this allocation's price."""

    def value_of(self, devices: Sequence[Any]) -> float:
        """The objective over these of an allocation's served devices."""

    def uses(self, found: AnyAllocation) -> list[Use]:
        """One for each served device."""

    def after_failure(self, state: NetworkState, before: AnyAllocation, gap: float, limit_s: float) -> AnyAllocation:
        """The plan, not verified, that follows `before` once the network has become `state`."""

    def remarks(self, found: AnyAllocation, *, survive_failure: bool) -> list[str]:
        """Warnings about the chosen sites' plan."""


def terms_of(found: AnyAllocation) -> tuple[int, float]:
    """An allocation's frame and price of a sub-channel, as `Siting.worth` takes them. With no frame, both are 0."""
    return found.slots, found.prices.subchannel if found.prices else 0.0
