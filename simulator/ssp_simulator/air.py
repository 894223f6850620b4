"""Compute what is delivered, over the uplink and the mesh, when nodes follow their orders under the true gains."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_documents.allocation import ServedDevice
from ssp_documents.state import NetworkState
from ssp_simulator.access import block_collisions, senders_of
from ssp_simulator.logbook import KnownGains
from ssp_simulator.mesh import MeshAir, MeshOutcome
from ssp_simulator.modems import TOLERANCE
from ssp_simulator.program import NO_ORDERS, Collision, Hop, Program
from ssp_simulator.world import Truth
from ssp_solver.arrays import Bools, Floats

LOSSES = {
    "device_fade": "devices' fades",
    "mesh_fade": "mesh fades",
    "band_narrow": "a band narrower than planned",
    "band_reclaimed": "reclaims",
    "node_down": "failed routers",
    "collision": "collisions",
    "switching": "routers on other versions",
    "not_listening": "nodes that no longer listened",
}
"""Why a bit that was sent does not arrive."""


class Way(NamedTuple):
    """From a node to the base stations."""

    share: float
    """The share of what the node forwards that arrives."""
    loss: str = "switching"
    """The key in `LOSSES` that explains most of the rest."""


@dataclass(frozen=True)
class Outcome:
    """Rates, which hold until the world or some node's orders change. Arrays have a row for each device."""

    offered_bps: Floats
    delivered_bps: Floats
    draw_w: Floats
    is_relayed: Bools
    node_of: dict[str, str]
    collisions: frozenset[Collision]
    """Collisions between devices, and between links."""
    mesh: MeshOutcome
    lost_bps: Mapping[str, float]
    """The lost rate for each cause in `LOSSES`."""
    orders: Sequence[tuple[ServedDevice, Program]]
    """Those of the devices that do not sleep."""
    stored_at: Mapping[int, str]
    """By a device's row, the router that stores what it sends."""
    ways: Mapping[str, Way]
    """For each living node that is a base station, or has orders to forward."""


class Air:
    """`sleepers` only rest here, since they send on the orders that they hold. Their routes still load the mesh."""

    def __init__(self, state: NetworkState, sleepers: Collection[str] = ()) -> None:
        self._sleepers, self._can_wait = sleepers, [state.max_delay_s(device) > 0 for device in state.devices]
        self._sinks = {node.id for node in state.nodes if node.role == "base_station"}
        self._senders, self._mesh = senders_of(state), MeshAir(state)
        self._resting_w = np.array([sender.resting_w for sender in self._senders])
        self._row = {device.id: u for u, device in enumerate(state.devices)}
        self._column = {node.id: k for k, node in enumerate(state.nodes)}

    def outcome(
        self, truth: Truth, programs: Mapping[str, Program], known: Mapping[int, KnownGains] | None = None
    ) -> Outcome:
        """`known` has the mesh gains that each version was planned on, where they are not the state's."""
        alive = {node: program for node, program in programs.items() if truth.alive[self._column[node]]}
        newest = max((program.version for program in programs.values()), default=0)
        # A device follows the newest order that it has had, and goes on sending to a router that has died.
        orders = {
            order.id: (order, program)
            for node, program in sorted(programs.items(), key=lambda item: item[1].version)
            if node in alive or program.version == newest
            for order in program.devices
            if order.id in self._row
        }
        awake = [entry for name, entry in orders.items() if name not in self._sleepers]
        mesh, collisions = self._mesh.outcome(truth, alive, known or {}), block_collisions(awake)
        spoilt, stored_at = {name for collision in collisions for name in collision[:2]}, {}
        passes = _shares_that_pass((order for order, _ in orders.values()), mesh.carried_bps)
        (offered_bps, delivered_bps), draw_w = np.zeros((2, len(self._row))), self._resting_w.copy()
        is_relayed, lost_bps = np.zeros(len(self._row), dtype=bool), dict.fromkeys(LOSSES, 0.0)
        for order, program in awake:
            u = self._row[order.id]
            offered_bps[u] = self._senders[u].load_bps(order)
            is_relayed[u] = order.node not in self._sinks
            draw_w[u] += self._senders[u].sending_w(order, program.slots)
            if order.node not in alive:
                lost_bps["node_down"] += offered_bps[u]
            elif order.id in spoilt:
                lost_bps["collision"] += offered_bps[u]
            elif not self._senders[u].is_heard(order, program.slots, truth.gain_db[u, self._column[order.node]]):
                lost_bps["device_fade"] += offered_bps[u]
            elif not order.routes and self._can_wait[u]:
                stored_at[u] = order.node
            elif not order.routes:
                lost_bps["band_reclaimed"] += offered_bps[u]
            else:
                for route in order.routes:
                    share, hop = min(((passes[hop], hop) for hop in itertools.pairwise(route.path)), default=(1, None))
                    delivered_bps[u] += route.rate_bps * share
                    if hop and share < 1:
                        lost_bps[self._why_lost(hop, program, truth, mesh)] += route.rate_bps * (1 - share)
        node_of = {order.id: order.node for order, _ in awake}
        rates = offered_bps, delivered_bps, draw_w, is_relayed
        ways = self._ways(truth, alive, mesh)
        return Outcome(*rates, node_of, mesh.collisions | collisions, mesh, lost_bps, awake, stored_at, ways)

    def _ways(self, truth: Truth, alive: Mapping[str, Program], mesh: MeshOutcome) -> dict[str, Way]:
        """Each node splits what it forwards in proportion to its links' flows. Earlier orders have no other route."""
        ways = dict.fromkeys(self._sinks, Way(1))

        def way_from(node: str) -> Way:
            program = alive.get(node, NO_ORDERS)
            links = [link for link in program.links if link.sender == node and link.flow_bps > 0]
            if links and node not in ways:
                # Nodes on different versions can form a loop, in which nothing arrives.
                ways[node], losses = Way(0), []
                for link in links:
                    hop, onward = (node, link.receiver), way_from(link.receiver)
                    passes = _share_that_passes(link.flow_bps, mesh.carried_bps.get(hop, 0))
                    cause = self._why_lost(hop, program, truth, mesh) if passes < 1 else onward.loss
                    losses.append((link.flow_bps * (1 - passes * onward.share), cause))
                lost_share = sum(bps for bps, _ in losses) / sum(link.flow_bps for link in links)
                ways[node] = Way(1 - lost_share, max(losses)[1])
            return ways.get(node, Way(0))

        for node in alive:
            way_from(node)
        return ways

    def _why_lost(self, hop: Hop, program: Program, truth: Truth, mesh: MeshOutcome) -> str:
        """The key in `LOSSES` that explains why a link carries less than is routed over it."""
        causes = {
            "node_down": not all(truth.alive[self._column[node]] for node in hop),
            "band_reclaimed": truth.primary_is_on or hop in mesh.disturbing,
            "collision": any(collision.first == hop for collision in mesh.collisions),
            "mesh_fade": hop in mesh.faded,
            "band_narrow": truth.free_hz < program.usable_hz,
        }
        return next((cause for cause, applies in causes.items() if applies), "switching")


def _shares_that_pass(orders: Iterable[ServedDevice], carried_bps: Mapping[Hop, float]) -> dict[Hop, float]:
    """A link that cannot carry all that is routed over it loses the same share of each route."""
    load_bps: dict[Hop, float] = defaultdict(float)
    for route in (route for order in orders for route in order.routes):
        for hop in itertools.pairwise(route.path):
            load_bps[hop] += route.rate_bps
    return {hop: _share_that_passes(load, carried_bps.get(hop, 0)) for hop, load in load_bps.items()}


def _share_that_passes(load_bps: float, most_bps: float) -> float:
    return 1 if most_bps >= load_bps * (1 - TOLERANCE) else most_bps / load_bps
