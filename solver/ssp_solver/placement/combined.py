"""Refine and bound a choice of sites where several nodes receive a device. The search sees only its best one.

A choice *promises* what its nodes could give together, ignoring capacity, and no full solve beats that. Few choices are
all ranked by their promise, and solved until none promises more. Otherwise `Choice` adds and swaps one site at a time,
by what each is worth beside those that are built.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ssp_solver.arrays import Bools, Floats, members
from ssp_solver.placement.protocol import Combining, WorthTable
from ssp_solver.placement.scoring import Scored, Scorer
from ssp_solver.placement.search import Choice
from ssp_solver.placement.sites import Sites, with_rounding

_MOST_CHOICES, _DEVICES_FOR_CHOICES = 2500, 750_000
_MOST_SOLVES, _DEVICES_FOR_SOLVES = 130, 10_000
_MOST_STEPS, _PAIRS_FOR_STEPS, _PAIRS_A_DEVICE = 150, 1e8, 400
"""Limits on work keep results repeatable. A step costs each device as much as so many more pairs."""
_MOST_COPIES = 8
_DIGITS = 10


class _Rank(NamedTuple):
    priority: int
    surviving: int
    precedence: float
    saving: float
    """Minus the cost, where that comes before the objective."""
    merit: float
    minus_cost: float


def ceiling(sites: Sites, budget: float) -> WorthTable:
    """No choice within the budget gives a device more than its best entry among the nodes in use."""
    assert sites.combining
    active = sites.connected(np.zeros_like(sites.is_candidate))
    most = int((np.cumsum(np.sort(sites.cost[~active])) <= budget * (1 + 1e-6)).sum())
    return sites.combining.ceiling(active, most)


class CombinedSearch:
    def __init__(self, scorer: Scorer, combining: Combining, budget: float) -> None:
        self._scorer, self._combining, self._budget = scorer, combining, budget
        self._sites, self._aim, self._clock = scorer.sites, scorer.aim, scorer.clock
        network = self._sites.network
        self._priority = self._sites.priority
        self._worths: dict[bytes, Floats] = {}
        self._steps = min(
            _MOST_STEPS, _PAIRS_FOR_STEPS / len(self._priority) / (len(network.node_ids) + _PAIRS_A_DEVICE)
        )
        self.is_servable = np.isfinite(self._worth_with(self._sites.can_connect))
        self._every: list[tuple[_Rank, Bools]] = []
        """All the choices within the budget, the most promising first; or none."""

    def refined(self, best: Scored, until: float) -> Scored:
        self._clock.report("choosing sites that receive together")
        self._every = self._all_ranked(until)
        solves = max(2, min(_MOST_SOLVES, _DEVICES_FOR_SOLVES // len(self._priority)))
        for promise, built in self._every[:solves] or self._nearby(best.built, until):
            if promise <= self._achieved(best) or self._clock.spent(until):
                break
            best = max(best, self._scorer.score(built), key=self._achieved)
        return best

    def could_serve(self, built: Bools) -> int:
        return int(np.isfinite(self._worth(built)).sum())

    def most_priority(self) -> float:
        return self._every[0][0].priority if self._every else float(self._priority @ self.is_servable)

    def least_cost(self) -> float | None:
        """Of serving every servable device. None unless all choices were ranked."""
        everyone = self._priority @ self.is_servable
        return min((-rank.minus_cost for rank, _ in self._every if rank.priority == everyone), default=None)

    def most_merit(self, best: Scored, budget: float) -> float | None:
        """Bound the merit, over the choices that serve as many. None unless all were ranked."""
        sites, served, priority = self._sites, best.served.counted, self._scorer.priority(best)

        def most(built: Bools) -> float:
            falling = np.sort(self._worth(built))[::-1]
            others = np.maximum(falling[served:], sites.unserved_worth)
            return float(falling[:served].sum() + others.sum() - sites.price[built].sum())

        return max(
            (
                most(built)
                for rank, built in self._every
                if rank.priority >= priority
                and rank.precedence >= best.served.precedence
                and -rank.minus_cost <= with_rounding(budget)
            ),
            default=None,
        )

    def most_surviving(self, best: Scored) -> int:
        """Bound the devices that survive, over the choices that serve as many. No choice does better than all sites."""
        if as_many := [rank.surviving for rank, _ in self._every if rank.priority >= self._scorer.priority(best)]:
            return max(as_many)
        losses, everything = self._scorer.stranded(best.allocation, best.built), self._sites.can_connect
        return self._left_after(everything, sorted(losses, key=lambda router: -losses[router])[:3])

    def _worth(self, built: Bools) -> Floats:
        return self._worth_with(self._sites.connected(built))

    def _worth_with(self, active: Bools) -> Floats:
        if (key := active.tobytes()) not in self._worths:
            if len(self._worths) * len(self._priority) > 10 * _DEVICES_FOR_CHOICES:
                self._worths.clear()
            self._worths[key] = self._combining.worth_with(active)
        return self._worths[key]

    def _left_after(self, active: Bools, routers: list[int]) -> int:
        left = (self._sites.without(active, router) for router in routers)
        return min(int(np.isfinite(self._worth_with(nodes)).sum()) for nodes in (active, *left))

    def _ranked(self, priority: int, surviving: int, precedence: float, merit: float, cost: float) -> _Rank:
        return _Rank(
            priority, surviving, precedence, -cost * self._aim.serves_all, float(f"{merit:.{_DIGITS}g}"), -cost
        )

    def _achieved(self, scored: Scored) -> _Rank:
        served = scored.served
        return self._ranked(
            self._scorer.priority(scored), served.surviving, served.precedence, scored.merit, scored.cost
        )

    def _promised(self, built: Bools, *, with_failures: bool = False) -> _Rank:
        worth, surviving = self._worth(built), 0
        is_served = np.isfinite(worth)
        if self._aim.survive_failure:
            active = self._sites.connected(built)
            surviving = self._left_after(active, self._sites.routers(active) if with_failures else [])
        sites = self._sites
        merit = float(np.where(is_served, worth, sites.unserved_worth).sum() - sites.price[built].sum())
        priority, precedence = int(self._priority @ is_served), math.fsum(sites.precedence[is_served])
        return self._ranked(priority, surviving, precedence, merit, float(sites.cost[built].sum()))

    def _all_ranked(self, until: float) -> list[tuple[_Rank, Bools]]:
        sites, ranked = self._sites, []
        failures = len(sites.routers(sites.can_connect & ~sites.is_candidate)) * self._aim.survive_failure
        most = min(_MOST_CHOICES, _DEVICES_FOR_CHOICES // len(self._priority)) // (1 + failures)
        if len(choices := list(islice(sites.affordable(self._budget), most + 1))) > most:
            return []
        for bits in choices:
            if self._clock.spent(until):
                return []
            built = np.isin(np.arange(len(sites.cost)), list(members(bits)))
            if sites.connected(built)[built].all():
                ranked.append((self._promised(built, with_failures=True), built))
        return sorted(ranked, key=lambda one: one[0], reverse=True)

    def _nearby(self, built: Bools, until: float) -> list[tuple[_Rank, Bools]]:
        """The choice that adding and swapping lead to. Dropping a site could lose the spare for a failure."""
        built = self._best_of(built, self._grown(built, until))
        before = ~built
        while not self._aim.survive_failure and (before != built).any():
            before = built
            for site in np.flatnonzero(before)[np.argsort(-self._sites.cost[before], kind="stable")].tolist():
                if built[site] and not self._clock.spent(until):
                    fewer = built & self._sites.without(self._sites.connected(built), site)
                    more = islice(self._grown(fewer, until, barred=site), 1)
                    built = self._best_of(built, [fewer, *more])
        return [(self._promised(built), built)]

    def _best_of(self, built: Bools, others: Iterable[Bools]) -> Bools:
        return max([built, *others], key=self._promised)

    def _grown(self, built: Bools, until: float, barred: int = -1) -> Iterator[Bools]:
        """Yield ever more sites. If no one site serves a device that several could, add the best of those."""
        sites, aim, among = self._sites, self._aim, np.arange(len(built)) != barred
        while self._steps > 0 and not self._clock.spent(until):
            self._steps -= 1
            active, lacks = sites.connected(built), self.is_servable & np.isinf(self._worth(built))
            if aim.serves_all and not lacks.any():
                return
            spare = with_rounding(self._budget) - float(sites.cost[built].sum())
            most = int((np.cumsum(np.sort(sites.cost[~active])) <= spare).sum())
            for copies in range(1, 1 + min(most, _MOST_COPIES if lacks.any() else 1)):
                worth = self._combining.worth_beside(active, copies)
                if copies > 1 or aim.serves_all:
                    worth[~lacks] = -math.inf
                choice = Choice(sites, worth, built)
                if next(choice.grow(self._budget, among), None) is not None:
                    yield (built := choice.built)
                    break
            else:
                return
