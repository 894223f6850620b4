"""Choosing all devices' orders together, where each one's frames collide with the others'.

Every device takes the cheapest order that meets its need against the rest. No step looks at the clock but to stop, and
random choices are seeded, so a search that is not cut short is repeatable.
"""

from collections import deque

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.budget import Budget
from ssp_solver.lorawan.air import Air
from ssp_solver.lorawan.network import LorawanNetwork
from ssp_solver.lorawan.options import Options
from ssp_solver.lorawan.orders import NO_ORDER, power_index

SLACK = 1e-9
"""A delivery must be this far above its target, so that rounding error cannot put it below."""
_ROUNDS, _PASSES = 10, 3
_TRIED_DEVICES, _LEAST_TRIES, _MOST_TRIES = 20_000, 3, 40
"""Each try looks at every device again, so a large network gets fewer."""
_FEW = 6
_POINT = 0.01

Score = tuple[int, int, int, float]
"""Required devices served, devices served, devices protected, and the objective."""


class Search:
    """A device is served on its option of some `rank`. At the end of its options, it sends on its `idle` order."""

    def __init__(self, network: LorawanNetwork, forwards: Bools, options: Options, budget: Budget, idle: Ints) -> None:
        self.network, self.options, self.budget, self.idle = network, options, budget, idle.copy()
        self.rank = np.zeros_like(options.count)
        self.air = Air(network, forwards, self.orders)
        self._tries = int(np.clip(_TRIED_DEVICES // (1 + np.count_nonzero(options.count)), _LEAST_TRIES, _MOST_TRIES))

    @property
    def is_served(self) -> Bools:
        return np.asarray(self.rank < self.options.count)

    @property
    def orders(self) -> Ints:
        return np.where(self.is_served, self.options.at(self.network.everyone, self.rank), self.idle)

    @property
    def score(self) -> Score:
        network, served = self.network, np.flatnonzero(self.is_served)
        value = -float(network.cost(served, self.orders[served]).sum())
        return int(network.required[served].sum()), len(served), int((self.rank < self.options.protecting).sum()), value

    def move(self, device: Ints, rank: Ints | int) -> None:
        self.rank[device] = rank
        self.air.send(self.orders)

    def meets(self, device: Ints, rank: Ints) -> Bools:
        chances = self.air.chances(device, self.options.at(device, rank))
        chance = np.where(rank < self.options.protecting[device], chances.surviving, chances.delivery)
        return np.asarray(chance >= self.network.target[device] + SLACK)

    def cheapest(self, device: Ints, start: Ints | int = 0, end: Ints | None = None) -> Ints:
        """The rank on which each would meet its need, if the others stayed as they are."""
        return self.options.first(device, start, self.options.count[device] if end is None else end, self.meets)

    def settle(self, device: Ints) -> None:
        """Let a random half of these devices choose against the rest, time after time. All at once would swing."""
        rng, calm, half = np.random.default_rng(0), 0, device < 0
        for round_ in range(_ROUNDS):
            if calm == 2 or self.budget.spent(0.5):
                break
            half = ~half if round_ % 2 else rng.random(len(device)) < 0.5
            rank = self.cheapest(device[half])
            calm = calm + 1 if (rank == self.rank[device[half]]).all() else 0
            self.move(device[half], rank)
        self.repair()

    def repair(self) -> None:
        """Move only the devices that fall short, until none does. They only move on in their lists, so this ends."""
        while True:
            served = np.flatnonzero(self.is_served)
            if not len(short := served[~self.meets(served, self.rank[served])]):
                return
            self.move(short, self.cheapest(short, self.rank[short] + 1))

    def improve(self) -> None:
        """Serve those that have found room, and then move those that could do with less."""
        for _ in range(_PASSES):
            before = self.score
            for are_served in (False, True):
                device = np.flatnonzero(self.is_served == are_served)
                self._try_moving(device[self.cheapest(device, end=self.rank[device]) < self.rank[device]])
            if self.score <= before:
                break
        if len(self.rank) <= _FEW:
            self._try_every_order()

    def _try_moving(self, device: Ints) -> None:
        """All at once, or else in ever smaller groups."""
        groups = deque([device])
        for _ in range(self._tries):
            if not groups or self.budget.spent(0.8):
                return
            group = groups.popleft()
            rank = self.cheapest(group, end=self.rank[group])
            if (rank < self.rank[group]).any() and not self._try(group, rank) and len(group) > 1:
                groups += [group[::2], group[1::2]]

    def _try(self, device: Ints, rank: Ints | int) -> bool:
        """Keep the move if the whole is better once the others have made way."""
        before, ranks = self.score, self.rank.copy()
        self.move(device, rank)
        self.repair()
        if len(ranks) <= _FEW:
            others = np.setdiff1d(self.network.everyone, device)
            self.move(others, np.minimum(self.rank[others], self.cheapest(others)))
            self.repair()
        if not (is_better := self.score > before):
            self.move(self.network.everyone, ranks)
        return is_better

    def _try_every_order(self) -> None:
        """Among a few devices, one may pay more, or go unserved, so that the others gain."""
        network, options = self.network, self.options
        for u in np.tile(network.everyone, 2)[:, None]:
            if not self.rank.any() or self.budget.spent(0.8):
                return
            rank = np.arange(options.count[u[0]])
            served = np.flatnonzero(self.is_served)
            at_stake = -self.score[3] - network.cost(served, options.at(served, 0 * served)).sum()
            extra = network.cost(u, options.at(u, rank)) - network.cost(u, options.at(u, 0 * u))
            is_worth = (extra < at_stake) | (self.rank >= np.maximum(options.protecting, 1) * (options.count > 0)).any()
            rank = rank[is_worth & self.meets(u.repeat(len(rank)), rank)]
            # Of the orders that differ only in power, the least that will do disturbs the others least.
            orders = options.at(u, rank)
            for one in (*rank[np.unique(orders - 16 * power_index(orders), return_index=True)[1]], options.count[u[0]]):
                self._try(u, one)

    def raise_the_unserved(self, device: Ints) -> None:
        """Give each the cheapest order within a point of the best delivery that costs no other device its service.

        One that is within two points of that already keeps its order.
        """
        network = self.network
        device = device[~self.is_served[device] & (self.idle[device] != NO_ORDER) & (network.fixed[device] == NO_ORDER)]
        loudest = network.menu[power_index(network.menu) == 0]
        every, orders = device.repeat(len(loudest)), np.tile(loudest, len(device))
        chance = self.air.chances(every, orders).delivery * network.is_lawful(every, orders)
        best = chance.reshape(len(device), len(loudest)).max(axis=1)
        device, best = device[np.argsort(-best, kind="stable")], -np.sort(-best)
        for share in (1.0, 0.8, 0.5, 0.25):
            need = share * best - _POINT
            lacks = self.air.chances(device, self.idle[device]).delivery < need - _POINT
            if not lacks.any():
                continue
            device, best = device[lacks], best[lacks]
            self._try_idling(device, self._cheapest_with(device, need[lacks]))

    def _cheapest_with(self, device: Ints, need: Floats) -> Ints:
        options, rows = (
            Options.of(self.network, self.air.receivers, device, need, protects=False),
            np.arange(len(device)),
        )

        def meets(row: Ints, rank: Ints) -> Bools:
            return np.asarray(self.air.chances(device[row], options.at(row, rank)).delivery >= need[row])

        orders = options.at(rows, options.first(rows, 0, options.count, meets))
        return np.where(orders == NO_ORDER, self.idle[device], orders)

    def _try_idling(self, device: Ints, orders: Ints) -> None:
        """All at once, or else in ever smaller groups, of which the earlier go first."""
        groups = deque([np.arange(len(device))])
        for _ in range(self._tries):
            if not groups or self.budget.spent():
                return
            group, before, ranks, idle = groups.popleft(), self.score, self.rank.copy(), self.idle.copy()
            self.idle[device[group]] = orders[group]
            self.air.send(self.orders)
            self.repair()
            if self.score[:2] < before[:2]:
                self.idle = idle
                self.move(self.network.everyone, ranks)
                groups.extendleft(np.array_split(group, 2)[::-1] if len(group) > 1 else [])
