"""Place a channel's primary user, and find the nodes that it affects."""

import math
from typing import NamedTuple

import numpy as np

from ssp_documents.state import NetworkState
from ssp_simulator.program import Hop
from ssp_solver.radio.propagation import distances_m


class ChannelUser(NamedTuple):
    channel: str
    site: str
    """The node that it stands beside."""
    near: frozenset[str]
    """The nodes that notice it, and must leave the channel."""

    def is_disturbed_by(self, hop: Hop, channel: str | None) -> bool:
        return channel == self.channel and not self.near.isdisjoint(hop)


def channel_user(state: NetworkState, reach_m: float, rng: np.random.Generator) -> ChannelUser | None:
    """Put a primary user beside a random router, on one of its best channels. None if no router has a channel."""
    routers = [node for node in state.nodes if node.role == "router"]
    choices = [(node, channel) for node in routers for channel in _loudest_channels(state, node.id)]
    if not choices:
        return None
    site, channel = choices[rng.integers(len(choices))]
    away_m = distances_m([site.position], [node.position for node in state.nodes])[0]
    near = {node.id for node, m in zip(state.nodes, away_m, strict=True) if m <= reach_m}
    return ChannelUser(channel, site.id, frozenset({site.id} | near))


def _loudest_channels(state: NetworkState, node: str) -> list[str]:
    """The channels on which the node may use the most power."""
    assert state.band is not None
    full_dbm = 30 + 10 * math.log10(state.mesh.tx_power_w)
    limits_dbm = {
        channel.id: full_dbm if channel.max_power_dbm is None else min(full_dbm, channel.max_power_dbm[node])
        for channel in state.channels or ()
        if channel.free_share >= state.band.confidence
        and (channel.max_power_dbm is None or node in channel.max_power_dbm)
    }
    most_dbm = max(limits_dbm.values(), default=None)
    return [channel for channel, dbm in limits_dbm.items() if dbm == most_dbm]
