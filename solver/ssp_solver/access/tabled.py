"""A radio with modes and power levels. Its best response is a look-up in a table of (device, node) pairs by modes.

A mode takes the least level that reaches it. Efficiency is then linear in the rate, up to the mode's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ssp_documents.state import CAP_TOLERANCE, ObjectiveKind
from ssp_solver.access.choices import BestChoices, Choices
from ssp_solver.access.protocol import NEARLY, Settings, useful_bps
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.modes import ModeTable
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import OBJECTIVES

_CELLS_AT_ONCE = 30_000
"""Few enough to stay in the processor's cache."""


@dataclass(frozen=True)
class LinearCurves:
    objective: ObjectiveKind
    stake: Floats
    overhead: Floats
    bits_per_j_per_bps: Floats
    least_bps: Floats
    most_bps: Floats

    def score(self, rate_bps: Floats) -> Floats:
        return self.stake * OBJECTIVES[self.objective].utility(self.bits_per_j_per_bps * rate_bps) - self.overhead

    def slope_and_curvature(self, rate_bps: Floats) -> tuple[Floats, Floats]:
        first, second = OBJECTIVES[self.objective].slope_and_curvature(self.bits_per_j_per_bps * rate_bps)
        return self.stake * first * self.bits_per_j_per_bps, self.stake * second * self.bits_per_j_per_bps**2

    def best_rate_bps(self, price: Floats | float) -> Floats:
        """Pick an end of the rate's range; or for `fair`, ω/π clipped to it."""
        if self.objective == "fair":
            wanted_bps = self.stake / np.maximum(price, 1e-200)
        else:
            wanted_bps = np.where(self.stake * self.bits_per_j_per_bps >= price, np.inf, 0)
        return np.maximum(np.minimum(wanted_bps, self.most_bps), self.least_bps)


@dataclass(frozen=True)
class _LookUp:
    """The best rate and its profit, each of shape (pairs, undominated modes)."""

    rate_bps: Floats
    profit: Floats
    merit: Floats
    """The profit; or, for a device that the objective does not count, the efficiency of the mode while it sends."""


@dataclass(frozen=True)
class TabledRadio:
    network: Network
    table: ModeTable

    def _curves(self, device: Ints, node: Ints, mode: Ints) -> LinearCurves:
        """Build the score curves for these modes. The arguments broadcast."""
        network = self.network
        power_w = self.table.least_power_w(mode, network.gain[device, node], network.max_power_w[device])
        works = np.isfinite(power_w)
        return LinearCurves(
            network.objective,
            network.stake[device],
            network.overhead[device],
            network.efficiency_bits_per_j(device, np.ones(1), np.where(works, power_w, 1)),
            network.least_rate_bps[device],
            works * (self.table.rate_bps[mode] / network.slots),
        )

    def _batches(self, rows: int) -> list[slice]:
        size = max(1, _CELLS_AT_ONCE // len(self.table.undominated))
        return [slice(first, first + size) for first in range(0, max(rows, 1), size)]

    def _from_rates(self, device: Ints, node: Ints, figure: Callable[[Floats, Floats], Floats]) -> Floats:
        """Apply `figure`, in batches, to each mode's mean rate (0 if out of reach) and the least rate."""
        network, mode, parts = self.network, self.table.undominated, []
        for rows in self._batches(len(device)):
            u, k = device[rows, None], node[rows, None]
            works = self.table.works(mode, network.gain[u, k], network.max_power_w[u])
            parts.append(figure(works * (self.table.rate_bps[mode] / network.slots), network.least_rate_bps[u]))
        return np.concatenate(parts)

    def _look_up(self, device: Ints, node: Ints, backhaul: Floats, cap_bps: Floats | None = None) -> _LookUp:
        network, device, node = self.network, device[:, None], node[:, None]
        curves, price = self._curves(device, node, self.table.undominated), backhaul[node]
        most_bps = np.minimum(useful_bps(network, device, node), np.inf if cap_bps is None else cap_bps[:, None])
        rate_bps = curves.best_rate_bps(np.where(network.traffic_bps[device] > 0, 0, price))
        rate_bps = np.minimum(rate_bps, np.maximum(most_bps, curves.least_bps))
        works = curves.most_bps >= curves.least_bps
        profit = np.where(works, curves.score(rate_bps) - price * network.load_bps(device, rate_bps), -np.inf)
        indifferent = works & (curves.stake == 0)
        merit = (
            np.where(indifferent, curves.bits_per_j_per_bps * curves.most_bps, profit) if indifferent.any() else profit
        )
        return _LookUp(rate_bps, profit, merit)

    def _picked(self, device: Ints, node: Ints, found: _LookUp, row: Ints, column: Ints) -> tuple[Choices, Floats]:
        mode = self.table.undominated[column]
        choices = Choices(device, node, self.table.count[mode], found.rate_bps[row, column], mode)
        return choices, found.profit[row, column]

    def reach_bps(self, device: Ints, node: Ints) -> Floats:
        return self._from_rates(device, node, lambda rate_bps, _: rate_bps.max(axis=1))

    def widest(self, device: Ints) -> Ints:
        return np.full(len(device), self.table.count[self.table.undominated[-1]])

    def narrowest(self, device: Ints, node: Ints) -> Choices:
        first = self._from_rates(
            device, node, lambda rate_bps, least_bps: np.c_[rate_bps >= least_bps, least_bps > 0].argmax(axis=1)
        )
        mode = np.append(self.table.undominated, -1)[first.astype(np.int64)]
        count = np.where(mode < 0, self.network.access.subchannels + 1, self.table.count[mode])
        return Choices(device, node, count, self.network.least_rate_bps[device], np.maximum(mode, 0))

    def respond(
        self, device: Ints, node: Ints, count: Ints, backhaul: Floats, cap_bps: Floats | None = None
    ) -> tuple[Choices, Floats]:
        # Neighbouring rows that differ only in their count share one look-up.
        is_new = (np.diff(device, prepend=-1) != 0) | (np.diff(node, prepend=-1) != 0) | (cap_bps is not None)
        pairs, pair = np.flatnonzero(is_new), np.cumsum(is_new) - 1
        fitting = np.searchsorted(self.table.count[self.table.undominated], count, side="right")
        parts = []
        for batch in self._batches(len(pairs)):
            own, rows = pairs[batch], slice(*np.searchsorted(pair, [batch.start, batch.stop]))
            found = self._look_up(device[own], node[own], backhaul, None if cap_bps is None else cap_bps[own])
            row = pair[rows] - batch.start
            column = _best_so_far(found.merit)[row, np.maximum(fitting[rows] - 1, 0)]
            parts.append(self._picked(device[rows], node[rows], found, row, column))
        profit = np.concatenate([profit for _, profit in parts])
        return Choices.join([choices for choices, _ in parts]), np.where(fitting > 0, profit, -np.inf)

    def enter_best(self, device: Ints, node: Ints, subchannel: float, backhaul: Floats, best: BestChoices) -> None:
        count = self.table.count[self.table.undominated]
        for rows in self._batches(len(device)):
            found = self._look_up(device[rows], node[rows], backhaul)
            net = found.profit - subchannel * count
            column = np.where(net == net.max(axis=1, keepdims=True), found.merit, -np.inf).argmax(axis=1)
            choices, gross = self._picked(device[rows], node[rows], found, np.arange(len(column)), column)
            best.enter(choices, gross - subchannel * choices.count)

    def curves(self, choices: Choices) -> LinearCurves:
        return self._curves(choices.device, choices.node, choices.mode)

    def power_w(self, choices: Choices) -> Floats:
        gain, cap_w = self.network.gain[choices.device, choices.node], self.network.max_power_w[choices.device]
        return self.table.least_power_w(choices.mode, gain, cap_w)

    def can_follow(self, choices: Choices, power_w: Floats) -> Bools:
        table, mode = self.table, choices.mode
        is_level = np.isin(power_w, table.levels_w) & (power_w >= self.power_w(choices))
        within_caps = power_w <= np.minimum(table.max_power_w[mode], self.most_power_w(choices.device))
        fits = (choices.count == table.count[mode]) & (
            NEARLY * choices.rate_bps <= table.rate_bps[mode] / self.network.slots
        )
        return np.asarray(is_level & within_caps & fits)

    def most_power_w(self, device: Ints) -> Floats:
        cap_w, levels_w = self.network.max_power_w[device] * CAP_TOLERANCE, self.table.levels_w
        allowed = np.searchsorted(levels_w, np.minimum(cap_w, self.table.max_power_w.max()), side="right")
        return np.asarray(levels_w[allowed - 1])

    def power_wanted_w(self, device: Ints, node: Ints) -> Floats:
        network = self.network
        fast_enough = self.table.rate_bps / network.slots >= network.least_rate_bps[device, None]
        return np.asarray(np.where(fast_enough, self.table.received_w, np.inf).min(axis=1) / network.gain[device, node])

    def missing_db(self, device: Ints, node: Ints) -> Floats:
        network, table, mode = self.network, self.table, self.table.undominated
        allowed = np.searchsorted(table.levels_w, table.max_power_w[mode], side="right")
        most_w = np.minimum(table.levels_w[allowed - 1], self.most_power_w(device)[:, None])
        usable = (allowed > 0) & (table.rate_bps[mode] / network.slots >= network.least_rate_bps[device, None])
        gain_wanted = np.where(usable, table.received_w[mode] / most_w, np.inf).min(axis=1)
        return np.asarray(10 * np.log10(gain_wanted / network.gain[device, node]))

    def settings(self, choices: Choices, power_w: Floats) -> list[Settings]:
        levels_dbm = self.table.levels_dbm[np.searchsorted(self.table.levels_w, power_w)]
        return [
            {"mode": self.table.names[mode], "power_dbm": dbm}
            for mode, dbm in zip(choices.mode.tolist(), levels_dbm.tolist(), strict=True)
        ]

    def mode_numbers(self, device: Ints, names: Sequence[str | None]) -> Ints:
        return np.array([self.table.numbers.get(name or "", -1) for name in names], dtype=np.int64)


def _best_so_far(merit: Floats) -> Ints:
    """Compute the running argmax along each row. Ties go to the first."""
    peak = np.maximum.accumulate(merit, axis=1)
    rises = np.c_[np.ones(len(merit), dtype=bool), peak[:, 1:] > peak[:, :-1]]
    return np.maximum.accumulate(rises * np.arange(merit.shape[1]), axis=1)
