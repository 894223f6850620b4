"""Check the mesh's routes, link loads and schedule."""

import itertools
from collections import defaultdict

import numpy as np

from ssp_documents.allocation import Allocation, Route
from ssp_solver.radio.network import Network
from ssp_solver.verifier.findings import TOLERANCE, Findings, Hop, arrow, differs, exceeds
from ssp_solver.verifier.interference import check_for


def check_backhaul(
    network: Network, allocation: Allocation, findings: Findings, *, sends_hold: bool = False
) -> dict[int, float]:
    """Returns the capacity that the schedule leaves spare on each link that carries traffic, in bit/s.

    `sends_hold` says that these very entries have verified on this mesh.
    """
    if differs(allocation.band.usable_hz, network.usable_hz):
        findings.add("band", f"The allocation uses {allocation.band.usable_hz:g} Hz, not {network.usable_hz:g} Hz.")
    column = network.node_index
    number = np.full((len(column), len(column)), -1)
    number[network.mesh.sender, network.mesh.receiver] = np.arange(len(network.mesh.sender))
    routes = itertools.chain(*(device.routes for device in allocation.devices), allocation.earlier_routes or ())
    taken = {hop for route in routes for hop in itertools.pairwise(route.path)}
    known = ((i, j) for i, j in taken if i in column and j in column)
    link_of = {(i, j): link for i, j in known if (link := int(number[column[i], column[j]])) >= 0}
    flows_bps = _check_routes(network, allocation, link_of, findings)
    _check_links(network, allocation, link_of, flows_bps, findings)
    _check_frame(allocation, flows_bps, findings)
    loaded = {hop: link_of[hop] for hop in flows_bps}
    granted_bps = check_for(network.mesh).check_entries(allocation, loaded, findings, sends_hold)
    for hop, flow_bps in flows_bps.items():
        if exceeds(flow_bps, granted_bps[hop]):
            findings.add(
                "link_capacity", f"{arrow(hop)} carries {flow_bps:g} bit/s, but has time for {granted_bps[hop]:g}."
            )
    return {link_of[hop]: granted_bps[hop] - flow_bps for hop, flow_bps in flows_bps.items()}


def _check_routes(
    network: Network, allocation: Allocation, link_of: dict[Hop, int], findings: Findings
) -> dict[Hop, float]:
    """Returns the flow on each link that carries traffic."""
    traffic_bps = dict(zip(network.device_ids, network.traffic_bps.tolist(), strict=True))
    sinks = {name for name, is_router in zip(network.node_ids, network.is_router, strict=True) if not is_router}
    flows_bps: dict[Hop, float] = defaultdict(float)

    def follow(route: Route, owner: str, node: str) -> None:
        path = route.path
        if not path or path[0] != node or path[-1] not in sinks or len(set(path)) < len(path):
            findings.add("route", f"A path of {owner} is not a loop-free way from {node} to a base station.")
        for hop in itertools.pairwise(path):
            if hop not in link_of:
                expired = [node for node in hop if node in network.expired_nodes]
                why = f": the grant of {expired[0]} has expired" if expired else ""
                why = why or (f": draining has closed {hop[1]}" if hop[1] in network.closed_nodes else "")
                findings.add("route", f"A path of {owner} takes {arrow(hop)}, which is not a link{why}.")
            elif route.rate_bps > 0:
                flows_bps[hop] += route.rate_bps

    for device in allocation.devices:
        load_bps, routed_bps = traffic_bps[device.id] or device.rate_bps, sum(route.rate_bps for route in device.routes)
        if not device.stored_until and (
            differs(routed_bps, load_bps) or any(one.rate_bps < 0 for one in device.routes)
        ):
            findings.add("route_load", f"The routes of {device.id} do not share out its load of {load_bps:g} bit/s.")
        for route in device.routes:
            follow(route, device.id, device.node)
    for route in allocation.earlier_routes or ():
        follow(route, "earlier_routes", route.path[0] if route.path else "a router")
    return dict(flows_bps)


def _check_links(
    network: Network, allocation: Allocation, link_of: dict[Hop, int], flows_bps: dict[Hop, float], findings: Findings
) -> None:
    unlisted = dict(flows_bps)
    for link in allocation.links:
        hop = (link.sender, link.receiver)
        if hop not in unlisted:
            findings.add("link", f"{arrow(hop)} is listed twice, or no route takes it.")
            continue
        flow_bps, capacity_bps = unlisted.pop(hop), float(network.mesh.capacity_bps[link_of[hop]])
        if differs(link.flow_bps, flow_bps) or differs(link.capacity_bps, capacity_bps):
            findings.add(
                "link",
                f"{arrow(hop)} states {link.flow_bps:g} of {link.capacity_bps:g} bit/s, "
                f"but carries {flow_bps:g} of {capacity_bps:g}.",
            )
    for hop in unlisted:
        findings.add("link", f"{arrow(hop)} carries traffic, but is not listed.")


def _check_frame(allocation: Allocation, flows_bps: dict[Hop, float], findings: Findings) -> None:
    end = total = 0.0
    for i, entry in enumerate(allocation.schedule):
        total += entry.share
        if entry.share < 0 or entry.start < end - TOLERANCE or exceeds(max(total, entry.start + entry.share), 1):
            findings.add("frame", f"schedule[{i}] overlaps the entry before it, or lies outside the frame.")
        end = max(end, entry.start + entry.share)
        for hop in entry.links:
            if hop not in flows_bps:
                findings.add("schedule", f"schedule[{i}] has {arrow(hop)}, which is not a link that carries traffic.")
