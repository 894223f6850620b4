"""The paper's radio: any power, any block, and Shannon's capacity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssp_solver.access.choices import BestChoices, Choices
from ssp_solver.access.ideal_rates import ShannonCurves
from ssp_solver.access.protocol import NEARLY, Settings, useful_bps
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.radio.network import Network

# NumPy costs about the same for anything up to this many rows, so small searches take wide steps.
_ROWS_FOR_FREE = 1500


@dataclass(frozen=True)
class IdealRadio:
    network: Network

    def reach_bps(self, device: Ints, node: Ints) -> Floats:
        return self.network.reach_bps(device, node, self.network.access.subchannels)

    def widest(self, device: Ints) -> Ints:
        return np.full(len(device), self.network.access.subchannels)

    def narrowest(self, device: Ints, node: Ints) -> Choices:
        network, rate_bps = self.network, self.network.least_rate_bps[device]
        low = np.zeros(len(device), dtype=np.int64)
        high = np.where(network.reach_bps(device, node, 1) >= rate_bps, 1, network.access.subchannels + 1)
        while len(rows := np.flatnonzero(high - low > 1)):
            middle = (low[rows] + high[rows]) // 2
            enough = network.reach_bps(device[rows], node[rows], middle) >= rate_bps[rows]
            high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
        return Choices(device, node, high, rate_bps, np.zeros_like(device))

    def respond(
        self, device: Ints, node: Ints, count: Ints, backhaul: Floats, cap_bps: Floats | None = None
    ) -> tuple[Choices, Floats]:
        curves, price = ShannonCurves.of(self.network, device, node, count), backhaul[node]
        rate_bps = curves.best_rate_bps(np.where(self.network.traffic_bps[device] > 0, 0, price))
        rate_bps = np.minimum(rate_bps, useful_bps(self.network, device, node))
        if cap_bps is not None:
            rate_bps = np.clip(cap_bps, curves.least_bps, rate_bps)
        profit = curves.score(rate_bps) - price * self.network.load_bps(device, rate_bps)
        choices = Choices(device, node, count, rate_bps, np.zeros_like(device))
        return choices, np.where(curves.most_bps >= curves.least_bps, profit, -np.inf)

    def enter_best(self, device: Ints, node: Ints, subchannel: float, backhaul: Floats, best: BestChoices) -> None:
        """Branch and bound over the counts.

        More sub-channels never lower the profit before they are paid. So no count strictly between `low` and `high`
        beats (that profit at `high`) − μ·(`low` + 1).
        """

        def visit(device: Ints, node: Ints, count: Ints) -> Floats:
            choices, gross = self.respond(device, node, count, backhaul)
            best.enter(choices, gross - subchannel * count)
            return gross

        low, high = np.zeros_like(device), self.widest(device)
        top = visit(device, node, high)
        if len(device) > _ROWS_FOR_FREE:
            # With many devices, most take one sub-channel, so trying that at the likeliest node prunes most rows.
            likeliest = np.flatnonzero(node == best.choices.node[device])
            low[likeliest] = 1
            visit(device[likeliest], node[likeliest], low[likeliest])
        while (open_ := (high - low > 1) & (top - subchannel * (low + 1) > best.profit[device])).any():
            device, node, low, high, top = device[open_], node[open_], low[open_], high[open_], top[open_]
            span, count = _splits(low, high)
            gross = visit(device[span], node[span], count)
            # Each split closes an interval on its left; the last of a span also opens the one up to `high`.
            first, last = np.append(True, span[1:] != span[:-1]), np.append(span[1:] != span[:-1], True)
            device, node = np.append(device[span], device), np.append(node[span], node)
            low = np.append(np.where(first, low[span], np.roll(count, 1)), count[last])
            high, top = np.append(count, high), np.append(gross, top)

    def curves(self, choices: Choices) -> ShannonCurves:
        return ShannonCurves.of(self.network, choices.device, choices.node, choices.count)

    def power_w(self, choices: Choices) -> Floats:
        power_w = self.network.power_w(choices.device, choices.node, choices.count, choices.rate_bps)
        return np.minimum(power_w, self.network.max_power_w[choices.device])

    def can_follow(self, choices: Choices, power_w: Floats) -> Bools:
        reach_bps = self.network.reach_bps(choices.device, choices.node, choices.count, power_w)
        return (reach_bps >= NEARLY * choices.rate_bps) & (NEARLY * power_w <= self.most_power_w(choices.device))

    def most_power_w(self, device: Ints) -> Floats:
        return self.network.max_power_w[device]

    def power_wanted_w(self, device: Ints, node: Ints) -> Floats:
        network, width, least_bps = self.network, self.widest(device), self.network.least_rate_bps[device]
        in_reach = least_bps * network.slots / network.bandwidth_hz(width) <= (network.access.max_bps_per_hz or 100)
        return np.where(in_reach, network.power_w(device, node, width, least_bps * in_reach), np.inf)

    def missing_db(self, device: Ints, node: Ints) -> Floats:
        return 10 * np.log10(self.power_wanted_w(device, node) / self.most_power_w(device))

    def settings(self, choices: Choices, power_w: Floats) -> list[Settings]:
        return [{}] * len(choices)

    def mode_numbers(self, device: Ints, names: Sequence[str | None]) -> Ints:
        return np.zeros_like(device)


def _splits(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Pick geometrically spaced counts strictly inside each interval. Returns each one's interval, and the counts."""
    pieces = int(np.clip(_ROWS_FOR_FREE // len(low), 2, 12))
    steps = np.arange(1, pieces) / pieces
    start = np.maximum(low, 0.05)[:, None]
    count = np.clip(np.rint(start * (high[:, None] / start) ** steps), low[:, None] + 1, high[:, None] - 1)
    span, column = np.nonzero(np.diff(count, axis=1, prepend=0) > 0)
    return span, count[span, column].astype(np.int64)
