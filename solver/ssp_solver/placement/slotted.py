"""Slotted access as a `Siting`: each device's best block at each site."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ssp_documents.allocation import Allocation, ServedDevice
from ssp_documents.state import NetworkState
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY
from ssp_solver.access.radios import powers_w, radios_of
from ssp_solver.arrays import Bools, Ints, row_batches
from ssp_solver.budget import must_stop_searching
from ssp_solver.certified.prices.subproblem import Duals, Subproblem
from ssp_solver.placement.protocol import Use, WorthTable, terms_of
from ssp_solver.placement.survey import Estimates, built_at, can_take_devices
from ssp_solver.radio.network import Network
from ssp_solver.schemes import solve

_AT_ONCE = 512
_MOST_LOOK_UPS = 1_000_000
_LEAST_RANKS = 12


class SlottedSiting:
    shortage = "sub-channels or airtime run out"
    combining = None

    def __init__(self, estimates: Estimates, min_life_years: float | None) -> None:
        state = estimates.state
        is_candidate = np.array([node.role == "candidate" for node in state.nodes if node.up])
        candidates = [node for node in state.nodes if node.up and node.role == "candidate"]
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
        network.gain[:, ~can_take_devices(state, network.mesh)] = 0
        self._network, self._min_life_years = network, min_life_years
        self.node_ids, self.device_ids, self.mesh = network.node_ids, network.device_ids, network.mesh
        self.required, self.weight = network.required, network.weight
        self.objective, self.slots = network.objective, network.slots

    @cached_property
    def _strongest_first(self) -> NDArray[np.int16]:
        gain = self._network.gain
        return np.concatenate([np.argsort(-gain[rows]).astype(np.int16) for rows in row_batches(*gain.shape)])

    def worth(self, slots: int, subchannel_price: float) -> WorthTable:
        """Worth falls with the gain. So among very many pairs, a node takes the figure of a slightly stronger one."""
        network, order = replace(self._network, slots=slots), self._strongest_first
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
            if self._min_life_years and able.any():
                able[able] = _lasts(network, device[able], node[able], self._min_life_years)
            low[device[able]], high[device[~able]] = middle[able] + 1, middle[~able]
        return low

    def capacity_price(self, found: Allocation) -> float:
        return terms_of(found)[1] * found.slots * self._network.access.subchannels

    def value_of(self, devices: Sequence[ServedDevice]) -> float:
        return float(self._network.scores_in(devices).sum())

    def uses(self, found: Allocation) -> list[Use]:
        return [Use({one.node}, {node for route in one.routes for node in route.path[1:]}) for one in found.devices]

    def after_failure(self, state: NetworkState, before: Allocation, gap: float, limit_s: float) -> Allocation:
        return solve(state, gap=gap, time_limit_s=limit_s)

    def remarks(self, found: Allocation, *, survive_failure: bool) -> list[str]:
        return []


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
