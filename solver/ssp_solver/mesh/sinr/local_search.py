"""Find heavy send sets by ruin-and-recreate search, adding the send with the best net gain at each step."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints, rank_within
from ssp_solver.budget import must_stop_searching
from ssp_solver.mesh.sinr.staircase import Singles, Staircase, singles
from ssp_solver.radio.mesh import SendSet
from ssp_solver.radio.sinr import SinrMesh

_SILENT = -1
_MOST_OPTIONS = 2500
_CHANNELS_A_LINK = 12
_LONG_RUN = 1000


@dataclass(frozen=True)
class SendOptions:
    """The sends that a search may use. Their modes follow from the interference."""

    link: Ints
    channel: Ints
    worth: Floats
    """What each send earns for each bit/s/Hz."""
    enough_bps_per_hz: Floats | None = None
    """Beyond this, a faster mode earns nothing more."""


def send_options(mesh: SinrMesh, weights: Floats, kept: Sequence[SendSet], rng: np.random.Generator) -> SendOptions:
    """Shortlist the sends of `kept` and the most promising others, taking from each sender in turn."""
    channels = len(mesh.width_hz)

    def first_turns(link: Ints, merit: Floats) -> Ints:
        if len(link) <= _MOST_OPTIONS:
            return np.arange(len(link))
        return np.lexsort((-merit, rank_within(mesh.sender[link], -merit)))[:_MOST_OPTIONS]

    link = np.flatnonzero(weights > 1e-9 * weights.max(initial=0))
    link = link[first_turns(link, weights[link])]
    link, channel = np.repeat(link, channels), np.tile(np.arange(channels), len(link))
    rate_bps = mesh.width_hz[channel] * mesh.modes.best_bps_per_hz(mesh.snr(link, channel))
    # Random noise spreads links over channels that are equally good.
    merit = weights[link] * rate_bps / mesh.capacity_bps[link] * rng.uniform(0.99, 1, len(link))
    rows = np.flatnonzero((rate_bps > 0) & (rank_within(link, -merit) < _CHANNELS_A_LINK))
    rows = rows[first_turns(link[rows], merit[rows])]
    given = np.array([send for sends in kept for send in sends], dtype=np.int64)
    pairs = np.union1d(
        link[rows] * channels + channel[rows], mesh.links_of(given) * channels + mesh.settings_of(given)[0]
    )
    link, channel = np.divmod(pairs, channels)
    worth = weights[link] * mesh.width_hz[channel] / mesh.capacity_bps[link]
    return SendOptions(link, channel, worth / (worth.max(initial=0) or 1))


def _sums(rows: Singles, first: Ints) -> Singles:
    """Add up the runs of rows that start at `first`. On long rows this is several times as fast as `reduceat`."""
    if rows.size < _LONG_RUN * len(first):
        return np.add.reduceat(rows, first)
    return np.array([rows[start:end].sum(axis=0) for start, end in itertools.pairwise([*first.tolist(), len(rows)])])


class LocalSearches:
    """Several local searches, vectorised so that they run together."""

    def __init__(self, mesh: SinrMesh, rate: Staircase, options: SendOptions, starts: Sequence[SendSet]) -> None:
        """`options` are sorted by link and channel, and hold every send of `starts`."""
        self._mesh, self._rate, self._options = mesh, rate, options
        nodes, ends = np.unique([mesh.sender[options.link], mesh.receiver[options.link]], return_inverse=True)
        self._sender, self._receiver = ends.reshape(2, -1)
        loudness = mesh.power_w[:, nodes] / mesh.noise_w[:, None]
        loudest = loudness.max(initial=0) or 1.0
        gain = loudest * mesh.gain[np.ix_(nodes, nodes)]
        self._gain, self._gain_to = singles(gain), singles(gain.T.copy())
        self._loudness = singles(loudness / loudest)
        self._snr, self._worth = singles(mesh.snr(options.link, options.channel)), singles(options.worth)
        self._enough = None if options.enough_bps_per_hz is None else singles(options.enough_bps_per_hz)
        self.chosen = np.full((len(starts), len(nodes)), _SILENT)
        """Each search's chosen option, by sender."""
        pairs = options.link * len(mesh.width_hz) + options.channel
        for row, sends in zip(self.chosen, starts, strict=True):
            found = np.searchsorted(pairs, mesh.links_of(sends) * len(mesh.width_hz) + mesh.settings_of(sends)[0])
            row[self._sender[found]] = found

    def _earning(self, sinr: Singles, rows: Ints | slice) -> Singles:
        """Compute what the sends earn at `sinr`, with which `rows` must broadcast."""
        rate = self._rate(sinr)
        return self._worth[rows] * (rate if self._enough is None else np.minimum(rate, self._enough[rows]))

    def _weigh(self) -> tuple[Floats, Singles, Singles]:
        """Compute each search's total, and what each option would earn there and cost the other sends."""
        (searches, nodes), channels = self.chosen.shape, len(self._loudness)
        search, sender = np.nonzero(self.chosen != _SILENT)
        row = self.chosen[search, sender]
        group = search * channels + self._options.channel[row]
        order = np.argsort(group, kind="stable")
        search, sender, row, group = search[order], sender[order], row[order], group[order]
        receiver, channel = self._receiver[row], self._options.channel[row]
        noise = np.ones((searches * channels, nodes), np.float32)
        cost = np.zeros_like(noise)
        earning = np.zeros(0, np.float32)
        if len(row):
            first = np.flatnonzero(np.diff(group, prepend=-1))
            heard = self._loudness[channel, sender, None] * self._gain[sender]
            heard[np.arange(len(row)), receiver] = 0
            noise[group[first]] += _sums(heard, first)
            earning = self._earning(self._snr[row] / noise[group, receiver], row)
            louder = noise[group, receiver, None] + self._loudness[channel] * self._gain_to[receiver]
            lost = earning[:, None] - self._earning(self._snr[row, None] / louder, row[:, None])
            cost[group[first]] = _sums(lost, first)
            # Remove the sends that earn nothing, such as those that interference has left with no mode.
            self.chosen[search[earning == 0], sender[earning == 0]] = _SILENT
        for end in (sender, receiver):
            noise.reshape(searches, channels, nodes)[search, :, end] = np.inf
            cost.reshape(searches, channels, nodes)[search, :, end] = np.inf
        offset = self._options.channel * nodes
        own = self._earning(self._snr / noise.reshape(searches, -1).take(offset + self._receiver, axis=1), slice(None))
        total = np.bincount(search, weights=earning, minlength=searches).astype(np.float64)
        return total, own, cost.reshape(searches, -1).take(offset + self._sender, axis=1)

    def _add_best(self, gain: Singles) -> Bools:
        """Add each search's best option. Returns a mask of the searches that had nothing to gain."""
        best = gain.argmax(axis=1)
        adds = gain[np.arange(len(best)), best] > 0
        self.chosen[adds, self._sender[best[adds]]] = best[adds]
        return np.asarray(~adds)

    def grow(self, *, at_no_cost: bool = False) -> list[SendSet]:
        """Add sends for as long as one gains anything."""
        for _ in range(self.chosen.shape[1]):
            _, own, cost = self._weigh()
            if self._add_best(np.where(cost > 0, 0, own) if at_no_cost else own - cost).all() or must_stop_searching():
                break
        return self._as_sets(self.chosen)

    def improve(self, steps: int, rng: np.random.Generator) -> list[SendSet]:
        """Grow each set. When it is stuck, remove a few neighbouring sends from its best version, and grow it again."""
        best, best_total = self.chosen.copy(), np.zeros(len(self.chosen))
        # Each search perturbs the gains at random, so that they end in different sets.
        tastes = singles(rng.uniform(0.6, 1, (2 * len(best), len(self._snr))))
        taste = np.arange(len(best))
        barred = np.zeros(len(best), dtype=np.int64), np.zeros(len(best), dtype=np.int64)
        for _ in range(steps):
            total, own, cost = self._weigh()
            better = total > best_total
            best[better], best_total[better] = self.chosen[better], total[better]
            gain = (own - cost) * tastes[taste]
            gain[barred] = np.minimum(gain[barred], 1e-12)
            stuck = np.flatnonzero(self._add_best(gain))
            self.chosen[stuck], barred = self._ruined(best[stuck], stuck, rng)
            taste[stuck] = rng.integers(len(tastes), size=len(stuck))
            if must_stop_searching():
                break
        return self._as_sets(best)

    def _ruined(self, chosen: Ints, searches: Ints, rng: np.random.Generator) -> tuple[Ints, tuple[Ints, Ints]]:
        """Remove the one to four sends nearest to a random node. Also returns them, to bar them from the next step."""
        nearness = np.where(chosen != _SILENT, self._gain[rng.integers(chosen.shape[1], size=len(chosen))], -1)
        nearness *= rng.lognormal(0, 1, nearness.shape)
        rank = np.argsort(np.argsort(-nearness, axis=1), axis=1)
        search, sender = np.nonzero((rank < rng.integers(1, 5, (len(chosen), 1))) & (chosen != _SILENT))
        barred = searches[search], chosen[search, sender]
        chosen[search, sender] = _SILENT
        return chosen, barred

    def _as_sets(self, chosen: Ints) -> list[SendSet]:
        rows = (row[row != _SILENT] for row in chosen)
        return [self._mesh.at_best_modes(self._options.link[row], self._options.channel[row]) for row in rows]
