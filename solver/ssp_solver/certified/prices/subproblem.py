"""The pricing subproblem: each device's exact best response to given prices."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ssp_solver.access.choices import BestChoices, Choices
from ssp_solver.access.radios import radios_of, scores
from ssp_solver.arrays import Bools, Floats, Ints, marked_cells
from ssp_solver.radio.network import Network

_DEVICES_AT_ONCE, _PAIRS_AT_ONCE = 128, 12_000
"""Few enough to stay in the processor's cache."""
_MANY_PAIRS = 30
"""Where a device has more uplinks than this, bisecting for the gain that it needs is quicker than trying each."""


@dataclass(frozen=True)
class Duals:
    """The prices μ, π by node, and ν. Where no device may be left out, ν is infinite."""

    subchannel: float
    backhaul: Floats
    admission: float
    required: float = 0.0
    """What leaving out a required device costs on top of ν."""

    def blend(self, other: "Duals", share: float) -> "Duals":
        """Interpolate towards `other`. `share` must be strictly between 0 and 1, as ν may be infinite."""
        return Duals(
            (1 - share) * self.subchannel + share * other.subchannel,
            (1 - share) * self.backhaul + share * other.backhaul,
            (1 - share) * self.admission + share * other.admission,
            (1 - share) * self.required + share * other.required,
        )


class Uplinks:
    """The (device, node) pairs worth considering, sorted by device and then by falling gain.

    A base station's backhaul is free, so no node with a weaker signal than a device's best base station can be better.
    """

    def __init__(self, network: Network) -> None:
        gain, mesh = network.gain, network.mesh
        everyone = np.arange(len(gain))
        best_sink, sink_gain = network.strongest(everyone, mesh.is_sink)
        radios, parts = radios_of(network), [np.zeros((2, 0), dtype=np.int64)]
        is_crowded = np.count_nonzero(gain[::50] > sink_gain[::50, None]) > _MANY_PAIRS * len(gain[::50])
        too_weak, enough = _gains_around_least_rate(network, steps=9 if is_crowded else 0)
        for first in range(0, len(gain), _DEVICES_AT_ONCE):
            rows = slice(first, first + _DEVICES_AT_ONCE)
            useful = (gain[rows] > np.maximum(sink_gain[rows], too_weak[rows])[:, None]) & mesh.connected
            useful[np.arange(len(useful)), best_sink[rows]] = sink_gain[rows] > 0
            row, node = marked_cells(useful)
            device = first + row
            if len(unsure := np.flatnonzero(~(able := gain[device, node] >= enough[device]))):
                able[unsure] = radios.reach_bps(device[unsure], node[unsure]) >= network.least_rate_bps[device[unsure]]
            row, node = row[able], node[able]
            order = np.lexsort((-gain[first + row, node], row.astype(np.int16)))
            parts.append(np.array([first + row[order], node[order]]))
        pairs = np.concatenate(parts, axis=1)
        self.device: Ints = pairs[0]
        self.node: Ints = pairs[1]
        self.strongest: Ints = np.searchsorted(self.device, everyone)
        """Each device's first row."""

    def frontier(self, backhaul: Floats) -> Ints:
        """Select the rows whose node is cheaper than every stronger one. The other rows are dominated."""
        rank = np.unique(backhaul, return_inverse=True)[1]
        key = rank[self.node] - self.device * len(backhaul)
        return np.flatnonzero(np.append(True, key[1:] < np.minimum.accumulate(key)[:-1]))


def _gains_around_least_rate(network: Network, steps: int) -> tuple[Floats, Floats]:
    """Bisect for two gains of each device: one too weak for its least rate, or 0, and one that is enough, or ∞."""
    everyone = np.arange(len(network.device_ids))
    too_weak, enough = np.zeros(len(everyone)), np.full(len(everyone), np.inf)
    for _ in range(steps):
        middle = np.sqrt(np.maximum(too_weak, 1e-25) * np.minimum(enough, 1e-5))
        reach_bps = radios_of(replace(network, gain=middle[:, None])).reach_bps(everyone, np.zeros_like(everyone))
        works = reach_bps >= network.least_rate_bps
        too_weak, enough = np.where(works, too_weak, middle), np.where(works, middle, enough)
    return too_weak, enough


class Subproblem:
    """Maximises each device's term of the objective, less what it pays. Every device must have an uplink."""

    is_a_count = False

    def __init__(self, network: Network, uplinks: Uplinks | None = None, required_left_out: int | None = None) -> None:
        """At most `required_left_out` of the required devices may go unserved; with None they count as any other."""
        self.required_left_out = required_left_out
        self.network, self.radios = network, radios_of(network)
        self._shared = uplinks

    @cached_property
    def uplinks(self) -> Uplinks:
        return self._shared or Uplinks(self.network)

    def worth(self, choices: Choices) -> Floats:
        return scores(self.network, choices)

    def scale(self, value: float) -> float:
        """Return the change in the objective that equals a gap of 1, near `value`."""
        return self.network.scale(np.arange(len(self.network.weight)), value)

    def is_elastic(self, choices: Choices) -> Bools:
        """Mark the relayed rows whose score would rise with a higher rate."""
        return choices.is_elastic(self.network) & (self.network.stake[choices.device] > 0)

    def respond(self, device: Ints, node: Ints, count: Ints, backhaul: Floats) -> tuple[Choices, Floats]:
        """Find the best choice within each count, and its profit before paying for sub-channels; −∞ if none."""
        return self.radios.respond(device, node, count, backhaul)

    def best(self, duals: Duals) -> tuple[Choices, Floats]:
        """Find each device's best choice, which may be to go unserved, and its profit."""
        choices, profit = self.best_served(duals)
        stays = profit >= (outside := -self.cost_of_leaving(duals))
        return choices[stays].for_all(len(choices)), np.where(stays, profit, outside)

    def cost_of_leaving(self, duals: Duals) -> Floats:
        return duals.admission + duals.required * self.network.required

    def served(self, choices: Choices) -> tuple[int, int]:
        """Count the required devices served, and all devices served."""
        on = choices.served.device
        return int(self.network.required[on].sum()), len(on)

    def best_served(self, duals: Duals) -> tuple[Choices, Floats]:
        rows = self.uplinks.frontier(duals.backhaul)
        return self.best_counts(self.uplinks.device[rows], self.uplinks.node[rows], duals)

    def best_counts(self, device: Ints, node: Ints, duals: Duals) -> tuple[Choices, Floats]:
        """Find each device's best choice among the given nodes, and its profit."""
        best = BestChoices(len(self.network.device_ids))
        for rows in np.array_split(np.arange(len(device)), 1 + len(device) // _PAIRS_AT_ONCE):
            self.radios.enter_best(device[rows], node[rows], duals.subchannel, duals.backhaul, best)
        return best.choices, best.profit


class AdmissionSubproblem(Subproblem):
    """The subproblem for admission: each served device is worth 1, and takes its least rate on its narrowest block."""

    is_a_count = True

    @cached_property
    def _narrowest(self) -> Choices:
        return Choices.left_out(self.uplinks.device)

    def narrowest(self, rows: Ints) -> Choices:
        """Find the narrowest choice on these uplinks. Each is worked out when it is first asked for, as few are."""
        if len(new := rows[self._narrowest.count[rows] == 0]):
            self._narrowest.put(new, self.radios.narrowest(self.uplinks.device[new], self.uplinks.node[new]))
        return self._narrowest[rows]

    def worth(self, choices: Choices) -> Floats:
        return choices.is_served.astype(np.float64)

    def scale(self, value: float) -> float:
        return abs(value)

    def is_elastic(self, choices: Choices) -> Bools:
        return np.zeros(len(choices), dtype=bool)

    def respond(self, device: Ints, node: Ints, count: Ints, backhaul: Floats) -> tuple[Choices, Floats]:
        least = self.radios.narrowest(device, node)
        profit = 1 - backhaul[node] * self.network.load_bps(device, least.rate_bps)
        return least, np.where(count == least.count, profit, -np.inf)

    def best_served(self, duals: Duals) -> tuple[Choices, Floats]:
        least = self.narrowest(self.uplinks.frontier(duals.backhaul))
        load_bps = self.network.load_bps(least.device, least.rate_bps)
        best = BestChoices(len(self.network.device_ids))
        best.enter(least, 1 - duals.subchannel * least.count - duals.backhaul[least.node] * load_bps)
        return best.choices, best.profit
