"""The mesh frame: which links send together, and for how long."""

from collections import defaultdict

import numpy as np

from ssp_solver.arrays import Floats
from ssp_solver.mesh.protocol import Shares
from ssp_solver.radio.thresholds import ThresholdMesh


def greedy_schedule(mesh: ThresholdMesh, flows_bps: dict[int, float]) -> Shares:
    """A schedule that carries the flows, however long it gets: always start with the link most hemmed in."""
    links = np.array(sorted(flows_bps), dtype=np.int64)
    needed = _busy_shares(mesh, flows_bps, links.tolist())
    conflicts = mesh.conflicts(links)
    crowding = conflicts @ needed
    shares: Shares = defaultdict(float)
    while (free := needed > 0).any():
        members = []
        while free.any():
            members.append(int(np.argmax(np.where(free, crowding, -np.inf))))
            free &= ~conflicts[members[-1]]
        share = float(needed[members].min())
        shares[tuple(sorted(links[members].tolist()))] += share
        needed[members] -= share
        crowding -= share * conflicts[members].sum(axis=0)
    return dict(shares)


def exact_schedule(mesh: ThresholdMesh, flows_bps: dict[int, float], proposed: Shares) -> Shares:
    """Mend a solver's schedule: only links that carry traffic, every set maximal, and no link short of time."""
    links = sorted(flows_bps)
    graph = mesh.conflict_graph(np.array(links, dtype=np.int64))
    rivals = {link: {link, *graph[link]} for link in links}
    short = dict(zip(links, _busy_shares(mesh, flows_bps, links).tolist(), strict=True))
    shares: Shares = defaultdict(float)

    def grant(members: list[int], share: float) -> None:
        blocked = set().union(*(rivals[link] for link in members))
        for link in links:
            if link not in blocked:
                members.append(link)
                blocked |= rivals[link]
        shares[tuple(sorted(members))] += share
        for link in members:
            short[link] -= share

    for link_set, share in proposed.items():
        if members := [link for link in link_set if link in rivals]:
            grant(members, share)
    for link in links:
        if short[link] > 1e-9 * flows_bps[link] / mesh.capacity_bps[link]:
            grant(list(next((link_set for link_set in shares if link in link_set), [link])), short[link])
    return dict(shares)


def _busy_shares(mesh: ThresholdMesh, flows_bps: dict[int, float], links: list[int]) -> Floats:
    return np.asarray(np.array([flows_bps[link] for link in links]) / mesh.capacity_bps[links])
