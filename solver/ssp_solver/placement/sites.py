"""The network with every candidate built: each site's cost, links and worth to each device."""

import heapq
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_solver.access.radios import powers_w, radios_of
from ssp_solver.arrays import Bools, Floats, Ints, as_bits, bit_rows, members, row_batches
from ssp_solver.budget import must_stop_searching
from ssp_solver.certified.prices.subproblem import Duals, Subproblem
from ssp_solver.placement.survey import Estimates, built_at
from ssp_solver.radio.mesh import reaching
from ssp_solver.radio.network import Network

WorthTable = NDArray[np.float32]
"""Shape (devices, nodes); −∞ where the node cannot serve the device."""

_AT_ONCE = 512
_MOST_LOOK_UPS = 1_000_000
_LEAST_RANKS = 12


@dataclass(frozen=True)
class Sites:
    """All nodes that are up, candidates included. Existing base stations and routers cost nothing."""

    network: Network
    cost: Floats
    is_candidate: Bools
    min_life_years: float | None = None
    """A node can serve a device only if its battery would last this long there."""
    _last_worth: dict[tuple[int, float], WorthTable] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, estimates: Estimates, min_life_years: float | None = None) -> Self:
        state = estimates.state
        nodes = [node for node in state.nodes if node.up]
        is_candidate = np.array([node.role == "candidate" for node in nodes])
        candidates = [node for node in nodes if node.role == "candidate"]
        network = Network.build(built_at(state, {node.id for node in candidates}))
        # These gains can be changed, as their list of nodes is new and so nothing else will reuse them.
        network.gain.flags.writeable = True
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
        return self.network.mesh.is_link

    @cached_property
    def _senders(self) -> list[int]:
        """For each node, those that have a link to it, as the bits of an integer."""
        return bit_rows(np.ascontiguousarray(self.links.T))

    def cheapest_paths(self, toll: Floats) -> tuple[Floats, Ints]:
        """Find each node's least total `toll` to a base station (or infinity), and its next hop. Senders pay.

        This is Dijkstra's method, but as tolls are on nodes, the first way that is found to a node is its cheapest.
        So it takes a step for each node, and not for each of the millions of links.
        """
        is_sink, tolls = self.network.mesh.is_sink, toll.tolist()
        price, onward = np.where(is_sink, 0, np.inf), np.full(len(toll), -1)
        waiting, queue = as_bits(np.isfinite(toll) & ~is_sink), [(0.0, k) for k in np.flatnonzero(is_sink).tolist()]
        while queue and waiting:
            paid, node = heapq.heappop(queue)
            if joining := self._senders[node] & waiting:
                waiting ^= joining
                for sender in members(joining):
                    price[sender], onward[sender] = paid + tolls[sender], node
                    heapq.heappush(queue, (paid + tolls[sender], sender))
        return price, onward

    def connected(self, built: Bools) -> Bools:
        """Mark the existing and `built` nodes that can reach a base station through each other."""
        return reaching(self.links, self.network.mesh.is_sink, built | ~self.is_candidate)

    @cached_property
    def _strongest_first(self) -> NDArray[np.int16]:
        gain = self.network.gain
        return np.concatenate([np.argsort(-gain[rows]).astype(np.int16) for rows in row_batches(*gain.shape)])

    def worth(self, slots: int, subchannel_price: float) -> WorthTable:
        """Bound from above each device's term of the objective at each node, less the price of its block.

        Worth falls with the gain. So where pairs are very many, a node takes the figure of a slightly stronger one.
        """
        if (key := (slots, subchannel_price)) not in self._last_worth:
            self._last_worth.clear()
            self._last_worth[key] = self._worth(slots, subchannel_price)
        return self._last_worth[key]

    def _worth(self, slots: int, subchannel_price: float) -> WorthTable:
        network, order = replace(self.network, slots=slots), self._strongest_first
        (devices, nodes), in_reach = order.shape, self._in_reach(network)
        ranks = np.arange(nodes)
        if in_reach.sum() > _MOST_LOOK_UPS:
            ranks = np.unique(
                np.geomspace(1, nodes, max(_LEAST_RANKS, int(1.5 * _MOST_LOOK_UPS / devices))).astype(np.int64) - 1
            )
        ranked = np.full((devices, len(ranks)), -np.inf, dtype=np.float32)
        subproblem, duals = Subproblem(network), Duals(subchannel_price, np.zeros(nodes), np.inf)
        # Ranks are taken at ever smaller strides, so that stopping early only makes the table coarser.
        columns = np.arange(len(ranks))
        is_done = np.zeros(len(ranks), dtype=bool)
        for done, column in enumerate(np.argsort(-np.gcd(columns, 2**20), kind="stable").tolist()):
            if done >= _LEAST_RANKS and must_stop_searching():
                break
            is_done[column], rank = True, ranks[column]
            if len(device := np.flatnonzero(in_reach > rank)):
                ranked[:, column] = subproblem.best_counts(device, order[device, rank].astype(np.int64), duals)[1]
        column_of = columns[is_done][np.searchsorted(ranks[is_done], np.arange(nodes), side="right") - 1]
        worth = np.empty(order.shape, dtype=np.float32)
        for rows in row_batches(devices, nodes):
            by_rank = np.where(np.arange(nodes) < in_reach[rows, None], ranked[rows].take(column_of, axis=1), -np.inf)
            np.put_along_axis(worth[rows], order[rows], by_rank, axis=1)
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
