"""The things that can be lost: a router, a channel or the band."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ssp_documents.allocation import AnyAllocation
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Bools
from ssp_solver.assessment.protocol import Layout
from ssp_solver.radio.mesh import reaching
from ssp_solver.radio.network import mesh_of


class Outage(Protocol):
    @property
    def name(self) -> str: ...

    def applied_to(self, state: NetworkState) -> NetworkState: ...

    def touches(self, allocation: AnyAllocation) -> bool:
        """Whether the allocation uses what is lost."""

    def still_connected(self, state: NetworkState, network: Layout) -> Bools:
        """Mark the nodes of the intact network that keep a path to a base station."""


@dataclass(frozen=True)
class RouterDown:
    node: str

    @property
    def name(self) -> str:
        return f"router {self.node}"

    def applied_to(self, state: NetworkState) -> NetworkState:
        nodes = [node.model_copy(update={"up": False}) if node.id == self.node else node for node in state.nodes]
        return state.model_copy(update={"nodes": nodes})

    def touches(self, allocation: AnyAllocation) -> bool:
        return any(self.node in (link.sender, link.receiver) for link in allocation.links)

    def still_connected(self, state: NetworkState, network: Layout) -> Bools:
        mesh, k = network.mesh, network.node_ids.index(self.node)
        behind, others = mesh.routed_through[k], np.arange(len(mesh.is_sink)) != k
        return reaching(mesh.is_link, mesh.connected & ~behind & others, behind & others)


@dataclass(frozen=True)
class ChannelLost:
    channel: str

    @property
    def name(self) -> str:
        return f"channel {self.channel}"

    def applied_to(self, state: NetworkState) -> NetworkState:
        return state.without_channel(self.channel)

    def touches(self, allocation: AnyAllocation) -> bool:
        return any(send.channel == self.channel for entry in allocation.schedule for send in entry.sends or ())

    def still_connected(self, state: NetworkState, network: Layout) -> Bools:
        if network.mesh.keeps_paths_without(self.channel):
            return network.mesh.connected
        return mesh_of(self.applied_to(state)).connected


@dataclass(frozen=True)
class BandLost:
    channel: None = None

    @property
    def name(self) -> str:
        return "the band"

    def applied_to(self, state: NetworkState) -> NetworkState:
        return state.without_band()

    def touches(self, allocation: AnyAllocation) -> bool:
        if allocation.gateway_routes is not None:
            return bool(allocation.gateway_routes)
        return any(device.is_relayed for device in allocation.devices)

    def still_connected(self, state: NetworkState, network: Layout) -> Bools:
        return network.mesh.is_sink


def router_outages(state: NetworkState) -> list[RouterDown]:
    return [RouterDown(node.id) for node in state.nodes if node.role == "router" and node.up]


def band_outages(state: NetworkState) -> list[ChannelLost | BandLost]:
    if not state.band or state.band.reclaimed:
        return []
    if state.channels is None:
        return [BandLost()]
    return [ChannelLost(channel.id) for channel in state.channels if not channel.reclaimed]
