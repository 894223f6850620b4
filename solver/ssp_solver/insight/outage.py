"""Find the outage that keeps devices from a base station: nodes that are down, and grants that have expired."""

from dataclasses import dataclass
from typing import Self

from ssp_documents.allocation import Allocation
from ssp_documents.state import NetworkState
from ssp_documents.units import some
from ssp_solver.radio.network import Network
from ssp_solver.results.reasons import NO_BASE_STATION, servable_alone


@dataclass(frozen=True)
class OngoingOutage:
    down: list[str]
    """The nodes that are down. If every base station is, only those."""
    expired: list[str]
    is_total: bool
    """Every base station is down."""
    cut_off: frozenset[str]
    """The devices that are unserved or stored, and could reach a base station but for the outage."""

    @classmethod
    def of(cls, state: NetworkState, network: Network, allocation: Allocation) -> Self | None:
        """None if no device suffers from one."""
        is_total = bool(network.is_router.all())
        roles = ("base_station",) if is_total else ("base_station", "router")
        down = [node.id for node in state.nodes if not node.up and node.role in roles]
        if is_total:
            return cls(down, [], is_total, frozenset(network.device_ids))
        stored = {device.id for device in allocation.devices if device.stored_until}
        undelivered = stored.union(device.id for device in allocation.unserved)
        if not (undelivered and (down or network.expired_nodes)):
            return None
        nodes = [node.model_copy(update={"up": True}) for node in state.nodes]
        band = state.band and state.band.model_copy(update={"expired_nodes": []})
        restored = state.model_copy(update={"nodes": nodes, "band": band, "stored": []})
        can_now = servable_alone(Network.build(state.model_copy(update={"stored": []}), allocation.slots))
        could = servable_alone(Network.build(restored, allocation.slots))
        cut_off = undelivered.intersection(
            one.id for one, lost in zip(state.devices, could & ~can_now, strict=True) if lost
        )
        return cls(down, network.expired_nodes, is_total, frozenset(cut_off)) if cut_off else None

    @property
    def sentence(self) -> str:
        if self.is_total:
            return NO_BASE_STATION
        down = f"{some(self.down)} {'is' if len(self.down) == 1 else 'are'} down."
        expired = f"The spectrum grant has expired at {some(self.expired)}."
        return " ".join(words for words, nodes in ((down, self.down), (expired, self.expired)) if nodes)
