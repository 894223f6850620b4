"""Slow the paths through overloaded cliques, for flows that are far from fitting the frame when time runs out."""

import numpy as np

from ssp_solver.arrays import Floats
from ssp_solver.mesh.paths import Routes, flows_along
from ssp_solver.mesh.thresholds.cliques import grown_from_busiest
from ssp_solver.radio.thresholds import ThresholdMesh

_FULL = 0.96
"""Colouring needs a few percent more time than the fullest clique."""
_STEPS = 100


def shares_that_fit(mesh: ThresholdMesh, paths: Routes) -> Floats:
    """Find the share of its rate that each path may keep, so that no clique around a busy link is overloaded.

    Each clique has a price that rises while it is overloaded, and a path slows down with the prices that it pays.
    """
    flows_bps = flows_along([paths])
    links = np.array(sorted(flows_bps, key=lambda link: -flows_bps[link] / mesh.capacity_bps[link]), dtype=np.int64)
    row, airtime = {link: i for i, link in enumerate(links.tolist())}, np.zeros((len(links), len(paths)))
    for column, (own, bps) in enumerate(paths):
        airtime[[row[link] for link in own], column] = bps / mesh.capacity_bps[list(own)]
    in_clique = grown_from_busiest(mesh.conflicts(links), airtime.sum(axis=1)) @ airtime
    pays, price = in_clique / airtime.sum(axis=0), np.full(len(in_clique), 0.01)
    for _ in range(_STEPS):
        share = 1 / (1 + price @ pays) ** 2
        price *= np.clip(in_clique @ share / _FULL, 0.5, 2)
    return np.asarray(share)
