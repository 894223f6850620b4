"""Bound what a group of senders can earn together on one channel, by Russian-doll search.

Let f(Y) be what the senders Y earn when each takes its best receiver and mode. It bounds every set with those senders,
and f(A ∪ B) ≤ f(A) + f(B), as more senders only add interference. So number the senders, and solve the problem for
the last one, the last two, and so on. A set Y needs no further senders from k on if f(Y) plus the answer from k on
cannot win.
"""

import time
from dataclasses import dataclass

import numpy as np

from ssp_solver.arrays import Floats, Ints, rank_within
from ssp_solver.mesh.sinr.staircase import Singles, Staircase, singles
from ssp_solver.radio.sinr import SinrMesh

_MOST_TABLE_ENTRIES = 2e7
_SENDS_AT_ONCE = 400_000
_SINGLE_PRECISION = 1 + 1e-6


class TooLargeError(Exception):
    """The search would take more than its allowance."""


@dataclass
class Allowance:
    """A limit on effort, counted in sends evaluated so that a search stops at the same point on any machine."""

    sends: float
    deadline: float

    def spend(self, sends: float, still_to_come: float) -> None:
        self.sends -= sends
        if self.sends < still_to_come or time.monotonic() > self.deadline:
            raise TooLargeError


class RussianDoll:
    def __init__(self, mesh: SinrMesh, rate: Staircase, channel: int, links: Ints, worth: Floats) -> None:
        """`worth` is what each of `links` earns for each bit/s/Hz."""
        snr = mesh.snr(links, np.full(len(links), channel))
        senders, owner = np.unique(mesh.sender[links], return_inverse=True)
        alone = np.zeros(len(senders))
        np.maximum.at(alone, owner, worth * mesh.modes.best_bps_per_hz(snr))
        # With the strongest senders first, the small problems have small answers, which prune most.
        order = np.argsort(-alone, kind="stable")
        place = np.argsort(order)[owner], rank_within(owner, -worth)
        shape = len(senders), int(place[1].max()) + 1
        if shape[0] ** 2 * shape[1] > _MOST_TABLE_ENTRIES:
            raise TooLargeError
        self._link = np.full(shape, links[0])
        self._snr, self._worth = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self._unit, self._rate, senders = float(worth.max()), rate, senders[order]
        self._link[place], self._snr[place], self._worth[place] = links, singles(snr), worth / self._unit
        heard = mesh.power_w[channel, senders, None] * mesh.gain[senders] / mesh.noise_w[channel]
        heard[np.arange(len(senders)), senders] = np.inf
        self._heard = singles(heard)[:, mesh.receiver[self._link]]
        """Shape (interferer, sender, its option), as a multiple of the noise."""
        self._best, self._best_links = 0.0, links[:0]
        self._answers = np.zeros(len(senders) + 1)

    def solve(self, allowance: Allowance) -> tuple[float, Ints]:
        """Return the bound, and links that reach it."""
        senders, spent = len(self._link), 0.0
        for first in reversed(range(senders)):
            stack = self._weighed(np.array([[first]]), np.ones((1, 1, self._link.shape[1]), np.float32))
            while stack:
                members, noise = self._extended(*stack.pop())
                spent += noise.size
                # The effort grows at least as the fourth power of the senders, so a hopeless search ends early.
                allowance.spend(noise.size, spent * ((senders / max(senders - first, 12)) ** 4 - 1))
                stack += self._weighed(members, noise)
            self._answers[first] = self._best
        return self._best * self._unit * _SINGLE_PRECISION, self._best_links

    def _extended(self, members: Ints, noise: Singles, total: Singles) -> tuple[Ints, Singles]:
        """Extend each set by each later sender that could make it the best. `noise` is (sets, members, options)."""
        later = np.arange(len(self._link)) > members[:, -1:]
        row, new = np.nonzero(later & (total[:, None] + self._answers[:-1] > self._best))
        members, new = members[row], new[:, None]
        at_new = 1 + self._heard[members, new].sum(axis=1, keepdims=True)
        return np.hstack([members, new]), np.concatenate([noise[row] + self._heard[new, members], at_new], axis=1)

    def _weighed(self, members: Ints, noise: Singles) -> list[tuple[Ints, Singles, Singles]]:
        """Record the best of these sets. Returns those worth extending in batches, the most promising last."""
        if not len(members):
            return []
        earnings = self._worth[members] * self._rate(self._snr[members] / noise)
        each = earnings.max(axis=2)
        total = each.sum(axis=1)
        if total[top := total.argmax()] > self._best:
            self._best, self._best_links = float(total[top]), self._link[members[top], earnings[top].argmax(axis=1)]
        hope = total + self._answers[members[:, -1] + 1]
        # A sender that earns nothing only disturbs.
        rows = np.flatnonzero((hope > self._best) & each.all(axis=1))
        rows, size = rows[np.argsort(hope[rows])], max(1, 4 * _SENDS_AT_ONCE // (len(self._link) * noise[0].size))
        return [
            (members[part], noise[part], total[part])
            for part in np.split(rows, range(size, len(rows), size))
            if len(part)
        ]
