"""The network with every candidate built: each site's cost, links and worth to each device."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_solver.access.radios import powers_w, radios_of
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.certified.prices.subproblem import Duals, Subproblem
from ssp_solver.placement.survey import Estimates, built_at
from ssp_solver.radio.network import Network

WorthTable = NDArray[np.float32]
"""Shape (devices, nodes); −∞ where the node cannot serve the device."""

_AT_ONCE = 512
_MOST_LOOK_UPS = 1_000_000


@dataclass(frozen=True)
class Sites:
    """All nodes that are up, candidates included. Existing base stations and routers cost nothing."""

    network: Network
    cost: Floats
    is_candidate: Bools
    min_life_years: float | None = None
    """A node can serve a device only if its battery would last this long there."""

    @classmethod
    def of(cls, estimates: Estimates, min_life_years: float | None = None) -> Self:
        state = estimates.state
        nodes = [node for node in state.nodes if node.up]
        is_candidate = np.array([node.role == "candidate" for node in nodes])
        candidates = [node for node in nodes if node.role == "candidate"]
        network = Network.build(built_at(state, {node.id for node in candidates}))
        network = replace(network, gain=network.gain.copy())
        for first in range(0, len(estimates.devices), _AT_ONCE):
            rows = estimates.devices[first : first + _AT_ONCE]
            gains_db = estimates.planned_db(slice(first, first + _AT_ONCE), candidates) - state.access.fade_margin_db
            for row, u in zip(gains_db, rows.tolist(), strict=True):
                if (allowed := state.devices[u].allowed_nodes) is not None:
                    row[~np.isin([node.id for node in candidates], allowed)] = np.nan
            pairs = np.ix_(rows, is_candidate)
            network.gain[pairs] = np.where(np.isnan(gains_db), network.gain[pairs], 10 ** (gains_db / 10))
        network.gain[:, ~network.mesh.connected] = 0
        return cls(network, is_candidate * np.array([node.cost for node in nodes]), is_candidate, min_life_years)

    @cached_property
    def links(self) -> Bools:
        """Whether there is a link, with shape (sender, receiver)."""
        mesh, links = self.network.mesh, np.zeros((len(self.cost),) * 2, dtype=bool)
        links[mesh.sender, mesh.receiver] = True
        return links

    def connected(self, built: Bools) -> Bools:
        """Mark the existing and `built` nodes that can reach a base station through each other."""
        reached = self.network.mesh.is_sink.copy()
        waiting, fresh = np.flatnonzero((built | ~self.is_candidate) & ~reached), np.flatnonzero(reached)
        while len(fresh):
            joins = self.links[np.ix_(waiting, fresh)].any(axis=1)
            waiting, fresh = waiting[~joins], waiting[joins]
            reached[fresh] = True
        return reached

    @cached_property
    def _strongest_first(self) -> NDArray[np.int16]:
        gain = self.network.gain
        parts = (np.argsort(-gain[first : first + _AT_ONCE]) for first in range(0, len(gain), _AT_ONCE))
        return np.concatenate([part.astype(np.int16) for part in parts])

    def worth(self, slots: int, subchannel_price: float) -> WorthTable:
        """Bound from above each device's term of the objective at each node, less the price of its block.

        Worth falls with the gain. So where pairs are very many, a node takes the figure of a slightly stronger one.
        """
        network, order = replace(self.network, slots=slots), self._strongest_first
        (devices, nodes), in_reach = order.shape, self._in_reach(network)
        ranks = np.arange(nodes)
        if in_reach.sum() > _MOST_LOOK_UPS:
            ranks = np.unique(np.geomspace(1, nodes, max(12, int(1.5 * _MOST_LOOK_UPS / devices))).astype(np.int64) - 1)
        ranked = np.full((devices, len(ranks)), -np.inf, dtype=np.float32)
        subproblem, duals = Subproblem(network), Duals(subchannel_price, np.zeros(nodes), np.inf)
        for column, rank in enumerate(ranks.tolist()):
            if len(device := np.flatnonzero(in_reach > rank)):
                ranked[:, column] = subproblem.best_counts(device, order[device, rank].astype(np.int64), duals)[1]
        by_rank = ranked[:, np.searchsorted(ranks, np.arange(nodes), side="right") - 1]
        by_rank[np.arange(nodes) >= in_reach[:, None]] = -np.inf
        worth = np.empty(order.shape, dtype=np.float32)
        np.put_along_axis(worth, order, by_rank, axis=1)
        return worth

    def _in_reach(self, network: Network) -> Ints:
        """Count the nodes that could serve each device, by bisection."""
        order = self._strongest_first
        low, high = np.zeros(len(order), dtype=np.int64), np.count_nonzero(network.gain, axis=1)
        while len(device := np.flatnonzero(low < high)):
            middle = (low[device] + high[device]) // 2
            node = order[device, middle].astype(np.int64)
            able = radios_of(network).reach_bps(device, node) >= network.least_rate_bps[device]
            if self.min_life_years and able.any():
                able[able] = _lasts(network, device[able], node[able], self.min_life_years)
            low[device[able]], high[device[~able]] = middle[able] + 1, middle[~able]
        return low


def _lasts(network: Network, device: Ints, node: Ints, years: float) -> Bools:
    """Mark the pairs at which the most efficient order makes the battery last. A device without one always lasts."""
    free = Duals(0.0, np.zeros(len(network.node_ids)), np.inf)
    best = Subproblem(network).best_counts(device, node, free)[0][device]
    bits_per_j = network.efficiency_bits_per_j(device, best.rate_bps, powers_w(network, best))
    traffic_bps, battery_j = network.traffic_bps[device], network.battery_j[device]
    with np.errstate(divide="ignore", invalid="ignore"):
        needed_j = (traffic_bps / bits_per_j + network.idle_power_w[device]) * years * DAYS_A_YEAR * SECONDS_A_DAY
    has_life = ((battery_j > 0) | network.is_flat[device]) & (traffic_bps > 0)
    return np.asarray(~has_life | (needed_j <= battery_j))
