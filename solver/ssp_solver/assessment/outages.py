"""The things that can be lost: a router, a channel or the band."""

from dataclasses import dataclass
from typing import Protocol

from ssp_documents.allocation import Allocation
from ssp_documents.state import NetworkState


class Outage(Protocol):
    def applied_to(self, state: NetworkState) -> NetworkState: ...

    def touches(self, allocation: Allocation) -> bool:
        """Whether the allocation uses what is lost."""


@dataclass(frozen=True)
class RouterDown:
    node: str

    def applied_to(self, state: NetworkState) -> NetworkState:
        nodes = [node.model_copy(update={"up": False}) if node.id == self.node else node for node in state.nodes]
        return state.model_copy(update={"nodes": nodes})

    def touches(self, allocation: Allocation) -> bool:
        return any(self.node in route.path for device in allocation.devices for route in device.routes)


@dataclass(frozen=True)
class ChannelLost:
    channel: str

    def applied_to(self, state: NetworkState) -> NetworkState:
        return state.without_channel(self.channel)

    def touches(self, allocation: Allocation) -> bool:
        return any(send.channel == self.channel for entry in allocation.schedule for send in entry.sends or ())


@dataclass(frozen=True)
class BandLost:
    channel: None = None

    def applied_to(self, state: NetworkState) -> NetworkState:
        return state.without_band()

    def touches(self, allocation: Allocation) -> bool:
        return any(device.is_relayed for device in allocation.devices)


def router_outages(state: NetworkState) -> list[RouterDown]:
    return [RouterDown(node.id) for node in state.nodes if node.role == "router" and node.up]


def band_outages(state: NetworkState) -> list[ChannelLost | BandLost]:
    if not state.band or state.band.reclaimed:
        return []
    if state.channels is None:
        return [BandLost()]
    return [ChannelLost(channel.id) for channel in state.channels if not channel.reclaimed]
