"""What each device would choose for itself at given prices: the first inner maximum of the bound, exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssp_solver.arrays import Floats, Ints
from ssp_solver.assembly.choices import Choices, least_counts
from ssp_solver.certified.rates import Curves
from ssp_solver.radio.network import Network

# NumPy costs about the same for anything up to this many rows, so small searches take wide steps.
_ROWS_FOR_FREE = 1500


@dataclass(frozen=True)
class Tariff:
    """The prices μ, π by node, and ν. Where no device may be left out, ν is infinite."""

    subchannel: float
    backhaul: Floats
    admission: float

    def blend(self, other: "Tariff", share: float) -> "Tariff":
        """`share` of the other and the rest of this one; both strictly between 0 and 1, as ν may be infinite."""
        return Tariff(
            (1 - share) * self.subchannel + share * other.subchannel,
            (1 - share) * self.backhaul + share * other.backhaul,
            (1 - share) * self.admission + share * other.admission,
        )


class Candidates:
    """The (device, node) pairs that can matter, by device and then by falling gain.

    A base station's backhaul is free, so no node with a weaker signal than a device's best base station can.
    """

    def __init__(self, network: Network) -> None:
        gain, mesh = network.gain, network.mesh
        everyone, sinks = np.arange(len(gain)), np.flatnonzero(mesh.is_sink)
        best_sink = sinks[gain[:, sinks].argmax(axis=1)]
        useful = (gain > gain[everyone, best_sink][:, None]) & mesh.connected
        useful[everyone, best_sink] = gain[everyone, best_sink] > 0
        device, node = np.nonzero(useful)
        able = network.reach_bps(device, node, network.access.subchannels) >= network.least_rate_bps[device]
        device, node = device[able], node[able]
        order = np.lexsort((-gain[device, node], device))
        self.device: Ints = device[order]
        self.node: Ints = node[order]
        self.strongest: Ints = np.searchsorted(self.device, everyone)
        """Each device's first row."""

    def frontier(self, backhaul: Floats) -> Ints:
        """The rows that are cheaper than every stronger node: a dearer node only matters with a better gain."""
        rank = np.unique(backhaul, return_inverse=True)[1]
        key = rank[self.node] - self.device * len(backhaul)
        return np.flatnonzero(np.append(True, key[1:] < np.minimum.accumulate(key)[:-1]))


class Demand:
    """Devices that maximise their term of the objective, less what they pay. Every one has a candidate."""

    def __init__(self, network: Network, candidates: Candidates | None = None) -> None:
        self.network = network
        self._shared = candidates

    @cached_property
    def candidates(self) -> Candidates:
        return self._shared or Candidates(self.network)

    def worth(self, choices: Choices) -> Floats:
        return choices.scores(self.network)

    def scale(self, value: float) -> float:
        """The change of the total that counts as a gap of 1, where the total is near `value`."""
        return float(self.network.weight.sum()) if self.network.objective == "fair" else abs(value)

    def respond(self, device: Ints, node: Ints, count: Ints, backhaul: Floats) -> tuple[Choices, Floats]:
        """The best rate for each row, and its profit before sub-channels are paid; −∞ where the row cannot work."""
        curves, price = Curves.of(self.network, device, node, count), backhaul[node]
        rate_bps = curves.best_rate_bps(np.where(self.network.traffic_bps[device] > 0, 0, price))
        profit = curves.score(rate_bps) - price * self.network.load_bps(device, rate_bps)
        return Choices(device, node, count, rate_bps), np.where(curves.most_bps >= curves.least_bps, profit, -np.inf)

    def best(self, tariff: Tariff) -> tuple[Choices, Floats]:
        """Each device's best choice, which may be to stay out, and its profit."""
        choices, profit = self.best_served(tariff)
        stays = profit >= -tariff.admission
        return choices[stays].for_all(len(choices)), np.where(stays, profit, -tariff.admission)

    def best_served(self, tariff: Tariff) -> tuple[Choices, Floats]:
        rows = self.candidates.frontier(tariff.backhaul)
        return self.best_counts(self.candidates.device[rows], self.candidates.node[rows], tariff)

    def best_counts(self, device: Ints, node: Ints, tariff: Tariff) -> tuple[Choices, Floats]:
        """Each device's best among its given nodes and all counts, by branch and bound.

        More sub-channels never lower the profit before they are paid. So no count strictly between `low` and `high`
        beats (that profit at `high`) − μ·(`low` + 1).
        """
        leader = Leaderboard(len(self.network.device_ids))

        def visit(device: Ints, node: Ints, count: Ints) -> Floats:
            choices, gross = self.respond(device, node, count, tariff.backhaul)
            leader.enter(choices, gross - tariff.subchannel * count)
            return gross

        low, high = np.zeros_like(device), np.full(len(device), self.network.access.subchannels)
        top = visit(device, node, high)
        while (open_ := (high - low > 1) & (top - tariff.subchannel * (low + 1) > leader.profit[device])).any():
            device, node, low, high, top = device[open_], node[open_], low[open_], high[open_], top[open_]
            span, count = _splits(low, high)
            gross = visit(device[span], node[span], count)
            # Each split closes an interval on its left; the last of a span also opens the one up to `high`.
            first, last = np.append(True, span[1:] != span[:-1]), np.append(span[1:] != span[:-1], True)
            device, node = np.append(device[span], device), np.append(node[span], node)
            low = np.append(np.where(first, low[span], np.roll(count, 1)), count[last])
            high, top = np.append(count, high), np.append(gross, top)
        return leader.choices, leader.profit


def _splits(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Counts strictly inside each interval, spaced geometrically, with the interval that each belongs to."""
    pieces = int(np.clip(_ROWS_FOR_FREE // len(low), 2, 12))
    steps = np.arange(1, pieces) / pieces
    start = np.maximum(low, 0.05)[:, None]
    count = np.clip(np.rint(start * (high[:, None] / start) ** steps), low[:, None] + 1, high[:, None] - 1)
    span, column = np.nonzero(np.diff(count, axis=1, prepend=0) > 0)
    return span, count[span, column].astype(np.int64)


class Leaderboard:
    """The most profitable choice so far for each device. Of equals, the earliest stays."""

    def __init__(self, devices: int) -> None:
        self.choices = Choices.left_out(np.arange(devices))
        self.profit = np.full(devices, -np.inf)

    def enter(self, entrants: Choices, profit: Floats) -> None:
        rows = np.flatnonzero(profit > self.profit[entrants.device])[::-1]
        np.maximum.at(self.profit, entrants.device[rows], profit[rows])
        winners = entrants[rows[profit[rows] == self.profit[entrants.device[rows]]]]
        self.choices.node[winners.device] = winners.node
        self.choices.count[winners.device] = winners.count
        self.choices.rate_bps[winners.device] = winners.rate_bps


class Headcount(Demand):
    """Devices that only want to be served: each is worth 1, and takes the least that it can."""

    @cached_property
    def least_count(self) -> Ints:
        """For each candidate."""
        return least_counts(self.network, self.candidates.device, self.candidates.node)

    def worth(self, choices: Choices) -> Floats:
        return choices.is_served.astype(np.float64)

    def scale(self, value: float) -> float:
        return abs(value)

    def respond(self, device: Ints, node: Ints, count: Ints, backhaul: Floats) -> tuple[Choices, Floats]:
        rate_bps = self.network.least_rate_bps[device]
        profit = 1 - backhaul[node] * self.network.load_bps(device, rate_bps)
        fits_exactly = count == least_counts(self.network, device, node)
        return Choices(device, node, count, rate_bps), np.where(fits_exactly, profit, -np.inf)

    def best_served(self, tariff: Tariff) -> tuple[Choices, Floats]:
        rows = self.candidates.frontier(tariff.backhaul)
        device, node, count = self.candidates.device[rows], self.candidates.node[rows], self.least_count[rows]
        rate_bps = self.network.least_rate_bps[device]
        profit = 1 - tariff.subchannel * count - tariff.backhaul[node] * self.network.load_bps(device, rate_bps)
        leader = Leaderboard(len(self.network.device_ids))
        leader.enter(Choices(device, node, count, rate_bps), profit)
        return leader.choices, leader.profit
