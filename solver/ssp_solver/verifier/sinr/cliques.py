"""Bound what one schedule entry earns by the priced cliques of an allocation, on a mesh with one channel.

Rank the nodes by their gain from a clique's centre. A send belongs to the clique if it is faster than it could be
beside the least disturbing router that is ranked before its sender. So no entry has two sends of one clique.
"""

from collections.abc import Sequence

import numpy as np

from ssp_documents.allocation import Clique
from ssp_solver.arrays import Floats
from ssp_solver.radio.ranking import nearest_first
from ssp_solver.radio.sinr import SinrMesh

_GENEROUS = 1 + 1e-9
_CLIQUES_AT_ONCE = 8


def clique_bound(mesh: SinrMesh, weights: Floats, cliques: Sequence[Clique], names: Sequence[str]) -> float:
    """Add up the cliques' prices, and the most that each sender earns beyond the price of its send's cliques."""
    column = {name: k for k, name in enumerate(names)}
    priced = [(one.price, column[one.around]) for one in cliques if one.around in column and one.price > 0]
    if len(mesh.width_hz) != 1 or not priced:
        return np.inf
    heard = mesh.power_w[0, :, None] * mesh.gain / mesh.noise_w[0]
    # A node that sends hears nothing, and one that never sends cannot be the sender of the other send.
    heard[mesh.is_sink | (mesh.power_w[0] == 0)] = np.inf
    np.fill_diagonal(heard, np.inf)
    ranking, links, rates = nearest_first(mesh.gain), np.flatnonzero(weights), np.unique(mesh.modes.bps_per_hz)[:, None]
    snr = mesh.snr(links, np.zeros_like(links)) * _GENEROUS
    unpaid = (
        (weights * mesh.width_hz[0] / mesh.capacity_bps)[links] * rates * (rates <= mesh.modes.best_bps_per_hz(snr))
    )
    """Shape (rates, links)."""
    for turn, (price, centre) in enumerate(sorted(priced, reverse=True)):
        least = np.full(len(names), np.inf)
        least_before = np.empty_like(heard)
        for node in ranking[centre].tolist():
            least_before[node], least = least, np.minimum(least, heard[node])
        sinr = snr / (1 + least_before[mesh.sender[links], mesh.receiver[links]])
        unpaid -= price * (rates > mesh.modes.best_bps_per_hz(sinr))
        if turn % _CLIQUES_AT_ONCE == 0:
            owing = (unpaid > 0).any(axis=0)
            links, snr, unpaid = links[owing], snr[owing], unpaid[:, owing]
    beyond = np.zeros(len(names))
    np.maximum.at(beyond, mesh.sender[links], unpaid.max(axis=0))
    return sum(price for price, _ in priced) + float(beyond.sum())
