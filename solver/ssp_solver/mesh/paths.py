"""Decompose the mesh's flow into each device's paths."""

import graphlib
import itertools
from collections import defaultdict

import numpy as np

from ssp_documents.memory import collector_paused
from ssp_solver.arrays import Floats, Ints
from ssp_solver.radio.mesh import MeshGraph

Routes = list[tuple[tuple[int, ...], float]]
"""One device's paths, each as its links and its rate in bit/s."""
_Flows = dict[int, dict[int, float]]

# A piece of a load this small is solver noise, and joins its neighbour instead of getting a path.
_SLIVER = 1e-8


@collector_paused()
def split_into_routes(mesh: MeshGraph, flows_bps: dict[int, float], node: Ints, load_bps: Floats) -> list[Routes]:
    """Find routes that add up to each load exactly, following `flows_bps` as far as those suffice."""
    residual = _without_cycles(mesh, flows_bps)
    rows_at, loads_bps = defaultdict(list), load_bps.tolist()
    for row, source in zip(np.flatnonzero(load_bps > 0).tolist(), node[load_bps > 0].tolist(), strict=True):
        rows_at[source].append(row)
    routes: list[Routes] = [[] for _ in loads_bps]
    # Small loads go first, so that what the solver's tolerance leaves over falls on a large one.
    for source, rows in sorted(rows_at.items(), key=lambda item: load_bps[item[1]].sum()):
        paths = _peel(mesh, residual, source, float(load_bps[rows].sum()))
        links, room_bps = paths.pop()
        for row in sorted(rows, key=loads_bps.__getitem__):
            wanted_bps = loads_bps[row]
            sliver_bps = _SLIVER * wanted_bps
            while paths and wanted_bps > room_bps + sliver_bps:
                if room_bps > sliver_bps:
                    routes[row].append((links, room_bps))
                    wanted_bps -= room_bps
                links, room_bps = paths.pop()
            routes[row].append((links, wanted_bps))
            room_bps -= wanted_bps
    return routes


def flows_along(routes: list[Routes]) -> dict[int, float]:
    flows_bps: dict[int, float] = defaultdict(float)
    for device_routes in routes:
        for links, rate_bps in device_routes:
            for link in links:
                flows_bps[link] += rate_bps
    return dict(flows_bps)


def _without_cycles(mesh: MeshGraph, flows_bps: dict[int, float]) -> _Flows:
    onward: _Flows = defaultdict(dict)
    for link, flow_bps in flows_bps.items():
        onward[int(mesh.sender[link])][int(mesh.receiver[link])] = flow_bps
    while True:
        try:
            graphlib.TopologicalSorter(onward).prepare()
        except graphlib.CycleError as cycle:
            hops = list(itertools.pairwise(reversed(cycle.args[1])))
            _take(onward, hops, min(onward[i][j] for i, j in hops))
        else:
            return onward


def _take(onward: _Flows, hops: list[tuple[int, int]], bps: float) -> None:
    for i, j in hops:
        onward[i][j] -= bps
        if onward[i][j] <= 0:
            del onward[i][j]


def _peel(mesh: MeshGraph, residual: _Flows, source: int, total_bps: float) -> Routes:
    """Take `total_bps` out of the residual flow, one path at a time along the fullest links."""
    paths: dict[tuple[int, ...], float] = defaultdict(float)
    left_bps = total_bps
    while left_bps > _SLIVER * total_bps and residual[source]:
        hops, here = [], source
        while onward := residual[here]:
            hops.append((here, here := max(onward, key=onward.__getitem__)))
        if not mesh.is_sink[here]:
            del residual[hops[-1][0]][here]
            continue
        bps = min(left_bps, *(residual[i][j] for i, j in hops))
        _take(residual, hops, bps)
        paths[tuple(mesh.link_between[hop] for hop in hops)] += bps
        left_bps -= bps
    if left_bps > _SLIVER * total_bps:
        paths[tuple(mesh.quickest_paths[source])] += left_bps
    return sorted(paths.items(), key=lambda path: -path[1])
