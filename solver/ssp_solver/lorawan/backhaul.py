"""Carrying what the routers hear over the mesh."""

import bisect
import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ssp_documents.allocation import AnyAllocation, Route
from ssp_documents.state import NetworkState
from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Floats
from ssp_solver.budget import Budget
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.steadiness.backhaul import carry_as_before, with_spare_time
from ssp_solver.lorawan.network import mesh_network
from ssp_solver.mesh.paths import Routes, flows_along
from ssp_solver.mesh.routing import SQUEEZE, Routed, route_greedily, route_unchanged
from ssp_solver.radio.network import Network
from ssp_solver.results.mesh import WrittenMesh, written_mesh

_LEAST_BPS = 1.0
_LEAST_ROUTING_S = 1.0
_SECOND_CHANCES = 8


@dataclass(frozen=True)
class Backhaul:
    network: Network
    """With a source of traffic at each router that has a route."""
    mesh: WrittenMesh
    routes: list[Route]


def carry(
    state: NetworkState, loads_bps: dict[str, float], current: AnyAllocation | None, budget: Budget
) -> Backhaul | None:
    """None if they do not fit. The `current` routes and schedule are kept as far as they still do."""
    network = mesh_network(state, {node: max(bps, _LEAST_BPS) for node, bps in loads_bps.items()})
    source, node = np.arange(len(loads_bps)), np.array([network.node_index[one] for one in loads_bps], dtype=np.int64)
    wanted = Choices(source, node, np.ones_like(source), network.traffic_bps, np.zeros_like(source))
    previous = Previous(network, current.model_copy(update={"devices": []})) if current else None
    routed = None
    if current and previous and current.schedule:
        routed = carry_as_before(network, wanted, wanted.rate_bps, _as_before(previous, wanted, current))
    if not routed:
        if (found := route_greedily(network, wanted)).airtime > 1 + SQUEEZE:
            time_limit_s = max(budget.left_s() / 10, _LEAST_ROUTING_S)
            if not (best := route_unchanged(network, wanted, previous.send_sets if previous else [], time_limit_s)):
                return None
            found = best
        routed = with_spare_time(network.mesh, found)
    names, receiver = network.node_ids, network.mesh.receiver
    routes = [
        Route(path=[router, *(names[receiver[link]] for link in links)], rate_bps=bps)
        for router, paths in zip(loads_bps, routed.routes, strict=True)
        for links, bps in paths
    ]
    return Backhaul(network, written_mesh(network, routed, current.schedule if current else None), routes)


def _as_before(previous: Previous, wanted: Choices, current: AnyAllocation) -> Routed:
    """Each router's paths, with its new load shared among them as the old was."""
    by_router = defaultdict[str, list[Route]](list)
    for route in current.gateway_routes or ():
        by_router[route.path[0]].append(route)
    routes: list[Routes] = []
    for router, load_bps in zip(previous.network.device_ids, wanted.rate_bps.tolist(), strict=True):
        old, total_bps = by_router[router], sum(route.rate_bps for route in by_router[router])
        paths = [previous.links(itertools.pairwise(route.path)) for route in old]
        kept = [tuple(link for link in links if link is not None) for links in paths if None not in links]
        shares = (route.rate_bps * load_bps / total_bps for route in old)
        routes.append([*zip(kept, shares, strict=True)] if len(kept) == len(old) else [])
    return Routed(wanted, routes, flows_along(routes), previous.routed.shares)


def giving_way(state: NetworkState, loads_bps: dict[str, float], worth: Floats, budget: Budget) -> list[str]:
    """The routers to leave out, so that the rest fit. Those that are worth least for their airtime go first."""
    network = mesh_network(state, {})
    airtime = {name: bps * network.mesh.airtime_s_per_bit[network.node_index[name]] for name, bps in loads_bps.items()}
    ranked = sorted(loads_bps, key=lambda name: -worth[network.node_index[name]] / airtime[name])

    def overflows(routers: list[str]) -> bool:
        return carry(state, {name: loads_bps[name] for name in routers}, None, budget) is None

    kept = ranked[: bisect.bisect(range(1, len(ranked)), False, key=lambda count: overflows(ranked[:count]))]
    for name in ranked[len(kept) + 1 :][:_SECOND_CHANCES]:
        kept += [] if overflows([*kept, name]) else [name]
    return [name for name in ranked if name not in kept]
