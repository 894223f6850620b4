"""Describe reclaimed channels, and estimate what one more channel would be worth."""

import numpy as np

from ssp_documents.allocation import Prices
from ssp_documents.band import Channel
from ssp_documents.state import NetworkState
from ssp_documents.units import some
from ssp_solver.mesh.sinr.scheduler import SinrScheduler
from ssp_solver.radio.band import usable_channels
from ssp_solver.radio.network import Network, mesh_of
from ssp_solver.radio.sinr import SinrMesh


def reclaims_in_words(state: NetworkState) -> str | None:
    if state.band and state.band.reclaimed:
        serving = "base stations and routers that store" if state.stored else "base stations"
        fate = "has expired, as no band report came in time" if state.silent and state.silent.band else "is reclaimed"
        return f"The band {fate}, so only {serving} serve."
    lost = [
        channel.id if channel.reclaimed else f"{channel.id} (at {some(channel.reclaimed_at)})"
        for channel in state.channels or ()
        if channel.reclaimed or channel.reclaimed_at
    ]
    if not lost:
        return None
    return f"Channel {lost[0]} is reclaimed." if len(lost) == 1 else f"Channels {some(lost)} are reclaimed."


def another_channel(state: NetworkState, network: Network, prices: Prices) -> tuple[float, int]:
    """Estimate the gain, and the routers connected, from an unrestricted channel as wide as the widest.

    At fixed prices the mesh earns the weight of its heaviest schedule entry, so a channel adds what it adds to that.
    """
    nodes, usable = [node for node in state.nodes if node.is_on_air], usable_channels(state.band, network.node_ids)
    width_hz = max((channel.high_hz - channel.low_hz for channel in state.channels or ()), default=8e6)
    extra = Channel(id="another", low_hz=0, high_hz=width_hz)
    now = mesh_of(state)
    assert isinstance(now, SinrMesh)
    then = SinrMesh.build(nodes, state.mesh, [*usable, extra], state.policy.reliability, network.expired_nodes)
    backhaul = network.by_node(prices.backhaul) * now.connected

    def heaviest(mesh: SinrMesh) -> float:
        weights = mesh.link_weights(backhaul) * now.connected[mesh.receiver]
        scheduler, rng = SinrScheduler(mesh), np.random.default_rng(0)
        found = scheduler.heavy_sets(weights, scheduler.heavy_sets(weights, [], rng), rng)
        return mesh.weight_of(found[0], weights) if found else 0.0

    return max(0.0, heaviest(then) - heaviest(now)), int(then.connected.sum() - now.connected.sum())
