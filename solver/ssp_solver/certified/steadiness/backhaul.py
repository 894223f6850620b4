"""Route slightly changed loads over the mesh's current routes and schedule."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Floats, sum_by
from ssp_solver.backends.libraries import nx
from ssp_solver.mesh.lp import granted_bps
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.paths import Routes, flows_along, split_into_routes
from ssp_solver.mesh.routing import SQUEEZE, Routed
from ssp_solver.radio.mesh import MeshGraph
from ssp_solver.radio.network import Network

_HEADROOM = 1.25
"""If the frame has room, links get this multiple of the airtime that they need, to absorb small changes."""
_SINK = -1
_DUST_BPS = 1e-9
_SHORTFALL = 5e-7


def with_spare_time(mesh: MeshGraph, routed: Routed) -> Routed:
    stretch = max(1.0, 1 / max(routed.airtime, 1 / _HEADROOM))
    shares = {sends: mesh.in_whole_slots(stretch * share, math.floor) for sends, share in routed.shares.items()}
    return replace(routed, shares=shares)


def carry_as_before(network: Network, wanted: Choices, least_bps: Floats, before: Routed) -> Routed | None:
    """Keep the routes of devices whose node and load are unchanged, and route the others over spare capacity.

    What does not fit there gets more time, if the frame has any. If not, rates are cut, down to `least_bps`.
    """
    mesh, nodes = network.mesh, len(network.node_ids)
    load_bps = wanted.mesh_loads_bps(network)
    routed_bps = np.array([sum(bps for _, bps in routes) for routes in before.routes])
    stays = (wanted.node == before.choices.node) & (load_bps > 0) & np.isclose(load_bps, routed_bps, rtol=1e-9, atol=0)
    kept = [routes if same else [] for routes, same in zip(before.routes, stays, strict=True)]
    room = _ResidualGraph(mesh, granted_bps(mesh, before.shares), flows_along(kept))
    moving = np.flatnonzero((load_bps > 0) & ~stays)
    node, low_bps = wanted.node[moving], wanted.at(least_bps).mesh_loads_bps(network)[moving]
    needed_bps, extra_bps = sum_by(node, low_bps, nodes), sum_by(node, load_bps[moving] - low_bps, nodes)
    room.take(needed_bps)
    found = room.take(extra_bps) / np.where(extra_bps > 0, extra_bps, 1)
    for share in (np.ones(nodes), found) if (found < 1)[extra_bps > 0].any() else (found,):
        rate_bps = wanted.rate_bps.copy()
        rate_bps[moving] -= (1 - share[node]) * (load_bps[moving] - low_bps)
        choices = wanted.at(rate_bps)
        added = split_into_routes(mesh, room.taken_bps(), choices.node, choices.mesh_loads_bps(network) * ~stays)
        if routed := _scheduled(mesh, choices, [old or new for old, new in zip(kept, added, strict=True)], before):
            return routed
    return None


def _scheduled(mesh: MeshGraph, choices: Choices, routes: list[Routes], before: Routed) -> Routed | None:
    flows_bps, granted = flows_along(routes), granted_bps(mesh, before.shares)
    short = {link for link, bps in flows_bps.items() if bps > (1 + _SHORTFALL) * granted.get(link, 0)}
    if not short and flows_bps.keys() == granted.keys():
        return Routed(choices, routes, flows_bps, before.shares)
    for headroom in (_HEADROOM, 1.0):
        asked = {link: bps * headroom if link in short else min(bps, granted[link]) for link, bps in flows_bps.items()}
        shares = scheduler_for(mesh).repaired_schedule(asked, before.shares)
        if sum(shares.values()) <= 1 + SQUEEZE:
            return Routed(choices, routes, flows_bps, shares)
    return None


class _ResidualGraph:
    """The schedule's spare link capacity, as the residual graph of a maximum flow."""

    def __init__(self, mesh: MeshGraph, granted: dict[int, float], flows_bps: dict[int, float]) -> None:
        self._hops = {link: (int(mesh.sender[link]), int(mesh.receiver[link])) for link in granted}
        self._moved_bps: dict[tuple[int, int], float] = defaultdict(float)
        self._graph: nx.DiGraph[int] = nx.DiGraph()
        self._graph.add_nodes_from(range(_SINK, len(mesh.is_sink)))
        self._graph.add_edges_from(((k, _SINK) for k in np.flatnonzero(mesh.is_sink).tolist()), bps=math.inf)
        for link, hop in self._hops.items():
            self._widen(hop, max(granted[link] - flows_bps.get(link, 0), 0))

    def _widen(self, hop: tuple[int, int], bps: float) -> None:
        bps += self._graph.get_edge_data(*hop, default={"bps": 0.0})["bps"]
        self._graph.add_edge(*hop, bps=bps)
        if bps <= _DUST_BPS:
            self._graph.remove_edge(*hop)

    def take(self, loads_bps: Floats) -> Floats:
        """Route as much of each node's load as fits, smallest first, by shortest augmenting paths."""
        left_bps = loads_bps.copy()
        for node in np.argsort(loads_bps, kind="stable").tolist():
            while left_bps[node] > 0 and nx.has_path(self._graph, node, _SINK):
                hops = list(itertools.pairwise(nx.shortest_path(self._graph, node, _SINK)[:-1]))
                bps = min(left_bps[node], *(self._graph.edges[hop]["bps"] for hop in hops))
                left_bps[node] -= bps
                for i, j in hops:
                    self._moved_bps[i, j] += bps
                    self._widen((i, j), -bps)
                    self._widen((j, i), bps)
        return loads_bps - left_bps

    def taken_bps(self) -> dict[int, float]:
        net = {link: self._moved_bps[i, j] - self._moved_bps[j, i] for link, (i, j) in self._hops.items()}
        return {link: bps for link, bps in net.items() if bps > 0}
