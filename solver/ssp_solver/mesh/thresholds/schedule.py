"""Build and repair schedules of conflict-free link sets."""

from collections import defaultdict

import numpy as np

from ssp_solver.arrays import Floats
from ssp_solver.mesh.protocol import Shares
from ssp_solver.mesh.thresholds.tabu import filled
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.thresholds import ThresholdMesh


def greedy_schedule(mesh: ThresholdMesh, flows_bps: dict[int, float]) -> Shares:
    """Schedule greedily, starting with the link whose rivals need most airtime. The result may overrun the frame."""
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


def repaired_schedule(mesh: ThresholdMesh, flows_bps: dict[int, float], proposed: Shares) -> Shares:
    """Repair a solver's schedule: drop idle links, make every set maximal, and add time for links that are short."""
    links = sorted(flows_bps)
    short = dict(zip(links, _busy_shares(mesh, flows_bps, links).tolist(), strict=True))
    shares: Shares = defaultdict(float)

    def grant(members: SendSet, share: float) -> None:
        shares[members] += share
        for link in members:
            short[link] -= share

    busy = [
        (members, share) for sends, share in proposed.items() if (members := tuple(filter(short.__contains__, sends)))
    ]
    maximal = filled(mesh, [*(members for members, _ in busy), *((link,) for link in links)], links)
    for members, (_, share) in zip(maximal, busy, strict=False):
        grant(members, share)
    for link, around in zip(links, maximal[len(busy) :], strict=True):
        if short[link] > 1e-9 * flows_bps[link] / mesh.capacity_bps[link]:
            grant(next((link_set for link_set in shares if link in link_set), around), short[link])
    return dict(shares)


def _busy_shares(mesh: ThresholdMesh, flows_bps: dict[int, float], links: list[int]) -> Floats:
    return np.asarray(np.array([flows_bps[link] for link in links]) / mesh.capacity_bps[links])
