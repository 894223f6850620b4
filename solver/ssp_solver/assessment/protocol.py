"""What assessing must know about a kind of access. Arrays have a row for each device."""

from typing import NamedTuple, Protocol

from ssp_documents.allocation import AnyAllocation
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.mesh import MeshGraph


class Layout(Protocol):
    """The nodes that are up, and the devices."""

    @property
    def node_ids(self) -> list[str]: ...

    @property
    def device_ids(self) -> list[str]: ...

    @property
    def mesh(self) -> MeshGraph: ...


class InReach(NamedTuple):
    can_be_served: Bools
    """By the nodes that are left, if there is room."""
    is_unheard: Bools | None = None
    """A new order would serve it, but none can reach it. None where every device takes its new order."""


class Doubts(NamedTuple):
    chance: Floats
    spare_db: Floats
    """By device and node, like `sigma_db`: how far the median gain is above what would serve it there."""
    sigma_db: Floats


class Failing(Protocol):
    """One plan, as it loses nodes. `connected` marks those that keep a way to a base station."""

    @property
    def network(self) -> Layout: ...

    @property
    def recovery(self) -> str:
        """What is assumed to happen after a loss, in words."""

    @property
    def accuracy(self) -> str:
        """How far the figures can be trusted, in words."""

    def in_reach(self, connected: Bools) -> InReach: ...

    def moved_changes(self, connected: Bools, is_served: Bools, changes: Floats) -> Floats:
        """Raise the battery changes a year of the served devices that must move, as if there were room."""

    def replanned(self, state: NetworkState, is_in_reach: Bools, time_limit_s: float) -> AnyAllocation:
        """The plan once the network has become `state`."""

    def doubts(self, device: Ints) -> Doubts:
        """These devices' chances of being served, given the errors of predicted gains."""
