"""An upper bound on what one schedule entry earns under summed interference, in double precision.

An entry is a matching of links. It also earns no more than the sum, over channels and over any regions of senders, of
the most that the region could earn with the channel to itself.
"""

from collections.abc import Sequence

import numpy as np

from ssp_solver.arrays import Floats, Ints
from ssp_solver.backends.libraries import nx, optimize
from ssp_solver.radio.sinr import SinrMesh

_MOST_WORK = 2e9
"""The most sends to evaluate: ten times the certified method's limit."""
_WORK_AT_ONCE = 300_000
_SMALL_MESH = 60
_GENEROUS = 1 + 1e-9


def entry_bound(mesh: SinrMesh, weights: Floats, enough: float, regions: Sequence[Sequence[int]]) -> float:
    if not weights.any():
        return 0.0
    if (matched := _heaviest_matching(mesh, weights)) <= enough:
        return matched
    # Senders that the allocation puts in no region make one more.
    region_of = np.full(len(mesh.is_sink), -1)
    for number, members in enumerate(regions):
        region_of[list(members)] = number
    counts = weights > 1e-9 * weights.max()
    total, work = len(region_of) * float(weights[~counts].max(initial=0)), _MOST_WORK
    for number in np.unique(region_of[mesh.sender[counts]]):
        links = np.flatnonzero(counts & (region_of[mesh.sender] == number))
        for channel in range(len(mesh.width_hz)):
            search = _Search(mesh, channel, links, weights[links] / mesh.capacity_bps[links], work)
            total, work = total + search.most_earned(), search.work_left
            if total >= matched:
                return matched
    return total


def _heaviest_matching(mesh: SinrMesh, weights: Floats) -> float:
    nodes, links = len(mesh.is_sink), np.flatnonzero(weights)
    if nodes <= _SMALL_MESH:
        graph: nx.Graph[int] = nx.Graph()
        # Of a pair's two directions, only the one from the dearer node has a weight.
        graph.add_weighted_edges_from(zip(mesh.sender[links], mesh.receiver[links], weights[links], strict=True))
        return float(sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph)))
    halves = np.zeros((nodes, nodes))
    halves[mesh.sender[links], mesh.receiver[links]] = halves[mesh.receiver[links], mesh.sender[links]] = (
        weights[links] / 2
    )
    return float(halves[optimize.linear_sum_assignment(-halves)].sum())


class _Search:
    """A Russian-doll search over sets of senders, each of which takes its best receiver and mode.

    Senders are let in one at a time, weakest first, and `_ceiling[k]` is the most that the first k can earn. A set
    grows only by senders that came before all of its own, so that ceiling limits what they can add.
    """

    def __init__(self, mesh: SinrMesh, channel: int, links: Ints, price_drop: Floats, work: float) -> None:
        self._modes, self.work_left = mesh.modes, work
        snr = mesh.snr(links, np.full(len(links), channel)) * _GENEROUS
        worth = price_drop * mesh.width_hz[channel]
        alone = worth * mesh.modes.best_bps_per_hz(snr)
        options = [
            np.flatnonzero((mesh.sender[links] == k) & (alone > 0)) for k in np.unique(mesh.sender[links[alone > 0]])
        ]
        options.sort(key=lambda rows: alone[rows].max())
        width = max(map(len, options), default=1)
        table = np.array([np.resize(rows, width) for rows in options], dtype=np.int64).reshape(-1, width)
        self._snr, self._worth, self._receiver = snr[table], worth[table], mesh.receiver[links][table]
        senders = mesh.sender[links][table[:, 0]]
        self._loudness = mesh.power_w[channel, senders, None] * mesh.gain[senders] / mesh.noise_w[channel]
        # A node that sends hears nothing.
        self._loudness[np.arange(len(senders)), senders] = np.inf
        self._ceiling, self._most = np.zeros(len(senders) + 1), 0.0

    def most_earned(self) -> float:
        for k in range(len(self._snr)):
            self._grow(np.zeros((1, 0), dtype=np.int64), np.zeros(1), np.array([k]))
            if self.work_left < 0:
                return np.inf
            self._ceiling[k + 1] = self._most
        return self._most

    def _earning(self, sender: Ints, others: Ints) -> Floats:
        self.work_left -= len(sender) * self._snr.shape[1]
        receiver, noise = self._receiver[sender], np.ones((len(sender), self._snr.shape[1]))
        for other in others.T:
            noise += self._loudness.take(other[:, None] * self._loudness.shape[1] + receiver)
        return np.asarray((self._worth[sender] * self._modes.best_bps_per_hz(self._snr[sender] / noise)).max(axis=1))

    def _grow(self, sets: Ints, earned: Floats, joining: Ints) -> None:
        """Add one sender to each set, and recurse. Members are only re-evaluated if the set could still be the best."""
        own = self._earning(joining, sets)
        sets, fresh, alive = np.column_stack([sets, joining]), own, own > 0
        alive &= earned + own + self._ceiling[joining] > self._most
        sets, fresh = sets[alive], fresh[alive]
        for member in range(sets.shape[1] - 1):
            own = self._earning(sets[:, member], np.delete(sets, member, axis=1))
            sets, fresh = sets[own > 0], (fresh + own)[own > 0]
        self._most = max(self._most, float(fresh.max(initial=0)))
        order = np.argsort(-(fresh + self._ceiling[sets[:, -1]]))
        step = max(1, _WORK_AT_ONCE // self._snr.size)
        for first in range(0, len(order), step):
            some, worth = sets[order[first : first + step]], fresh[order[first : first + step]]
            earlier = np.arange(len(self._snr)) < some[:, -1:]
            row, joining = np.nonzero(earlier & (worth[:, None] + self._ceiling[1:] > self._most))
            if len(row) and self.work_left >= 0:
                self._grow(some[row], worth[row], joining)
