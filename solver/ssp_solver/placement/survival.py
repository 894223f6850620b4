"""Select the sites that serve the most, then keep the most through one router's failure, and then are worth most.

Few choices are all tried. Otherwise simulated annealing runs twice: for the two counts, and then for the worth.
"""

import math
import random
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ssp_solver.arrays import Bools, Floats, as_bits, members
from ssp_solver.budget import Budget
from ssp_solver.placement.protocol import WorthTable
from ssp_solver.placement.reach import Reach, Tree
from ssp_solver.placement.sites import Sites, with_rounding

_MOST_CHOICES = 5000
_MOST_STEPS, _NODE_STEPS, _STEPS_A_SITE = 160_000, 3_000_000, 1500
"""Limits on steps, on steps × nodes in use, and on steps for each candidate. They keep results repeatable."""
_ROUNDS = 4
_SERVED_WEIGHT, _MEAN_LOSS_WEIGHT = 2.0, 1.0
"""Beside the worst loss, which has weight 1. The mean loss guides the search where the worst does not change."""
_HOT, _COLD = 0.012, 0.0008
"""Temperatures, as shares of the number of devices."""


class _Rank(NamedTuple):
    priority: int
    surviving: int
    precedence: float
    merit: float
    minus_cost: float


class SurvivalSearch:
    def __init__(self, sites: Sites, worth: WorthTable, budget: float, price: Floats) -> None:
        """`price` is the worth that each site must bring."""
        self._sites, self._reach, self._by_node = sites, Reach(sites, worth), np.ascontiguousarray(worth.T)
        self._budget = budget
        self._price: list[float] = price.tolist()
        self._cost: list[float] = sites.cost.tolist()
        self._is_open = sites.is_candidate & sites.can_connect & (sites.cost <= with_rounding(budget))
        self._open: list[int] = np.flatnonzero(self._is_open).tolist()
        self._random, self._neighbours = random.Random(0), dict[int, list[int]]()
        self._ceiling = self._ranked(as_bits(self._is_open))
        self._best, self._rank = 0, self._ranked(0)
        self._tried_all = False

    def run(self, start: Bools, clock: Budget, until: float) -> Bools:
        self._offer(as_bits(start))
        choices = list(islice(self._sites.affordable(self._budget), _MOST_CHOICES + 1))
        if len(choices) <= _MOST_CHOICES:
            for built in choices:
                if clock.spent(until):
                    break
                self._offer(built)
            else:
                self._tried_all = True
        else:
            if -self._ceiling.minus_cost <= with_rounding(self._budget):
                self._add_until_ceiling()
            for _ in range(_ROUNDS):
                self._anneal_counts(as_bits(start), clock, 0.9 * until)
            self._prune(clock, until)
            self._anneal_merit(clock, until)
            self._prune(clock, until)
        return np.isin(np.arange(len(start)), list(members(self._best)))

    def most_surviving(self, priority: int) -> int:
        """Bound the devices that survive, over all choices within the budget that serve this `priority`."""
        return (self._rank if self._tried_all and priority == self._rank.priority else self._ceiling).surviving

    def _cost_of(self, built: int) -> float:
        return sum(self._cost[site] for site in members(built))

    def _price_of(self, built: int) -> float:
        return sum(self._price[site] for site in members(built))

    def _merit(self, built: int, tree: Tree) -> float:
        has = self._by_node[list(members(tree.nodes))].max(axis=0)
        return float(has.sum(where=has > -np.inf, dtype=np.float64)) - self._price_of(built)

    def _ranked(self, built: int) -> _Rank:
        reach, tree = self._reach, self._reach.tree(built)
        precedence = self._sites.precedence
        served = math.fsum(precedence[list(members(tree.heard))]) if precedence.any() else 0.0
        return _Rank(
            reach.priority(tree), reach.surviving(tree), served, self._merit(built, tree), -self._cost_of(built)
        )

    def _offer(self, built: int) -> None:
        if (rank := self._ranked(built)) > self._rank:
            self._best, self._rank = built, rank

    def _add_until_ceiling(self) -> None:
        """Add ever more sites until the counts are those of building all. A further site never lowers them."""
        built, order, count = self._best, self._random.sample(self._open, len(self._open)), 1
        while self._rank[:2] < self._ceiling[:2]:
            built |= sum(1 << site for site in order[:count])
            self._offer(built)
            count *= 2

    def _prune(self, clock: Budget, until: float) -> None:
        for site in sorted(members(self._best), key=lambda site: -self._cost[site]):
            if not clock.spent(until):
                self._offer(self._best & ~(1 << site))

    def _steps(self, share: float, clock: Budget, until: float) -> Iterator[float]:
        """Yield the share of the steps that is done."""
        nodes = len(self._reach.tree(self._best).parent) + 1
        steps = int(share * min(_MOST_STEPS, _NODE_STEPS / nodes, _STEPS_A_SITE * len(self._open)))
        for step in range(steps):
            if step % 64 == 0 and clock.spent(until):
                return
            yield step / steps

    def _moved(self, built: int, dropping: float) -> int:
        """Drop a site with the chance `dropping`. Otherwise swap one, often for a neighbour, or add one."""
        draw, chosen, sites = self._random, list(members(built)), self._open
        draw_kind = draw.random()
        if chosen and draw_kind < 0.85:
            chosen.remove(old := draw.choice(chosen))
            built ^= 1 << old
            if draw_kind < dropping:
                return built
            if old not in self._neighbours:
                self._neighbours[old] = np.flatnonzero(self._sites.links[old] & self._is_open).tolist() or sites
            sites = self._neighbours[old] if draw.random() < 0.5 else sites
        if (new := draw.choice(sites)) in chosen:
            return built
        cost = sum(self._cost[site] for site in chosen) + self._cost[new]
        while chosen and cost > with_rounding(self._budget):
            chosen.remove(old := draw.choice(chosen))
            built, cost = built ^ (1 << old), cost - self._cost[old]
        return built | 1 << new

    def _anneal_counts(self, built: int, clock: Budget, until: float) -> None:
        reach, score, devices = self._reach, -math.inf, self._by_node.shape[1]
        for done in self._steps(1 / _ROUNDS, clock, until):
            if self._rank[:2] == self._ceiling[:2]:
                return
            temperature = max(devices, 100) * _HOT * (_COLD / _HOT) ** done
            least = score - temperature * self._random.expovariate(1)
            tree = reach.tree(trial := self._moved(built, dropping=0))
            if (served := (1 + _SERVED_WEIGHT) * (priority := reach.priority(tree))) < least:
                continue
            losses = reach.stranded(tree).values() or [0]
            if (priority, tree.heard.bit_count() - max(losses)) >= self._rank[:2]:
                self._offer(trial)
            if (new := served - max(losses) - _MEAN_LOSS_WEIGHT * sum(losses) / len(losses)) >= least:
                built, score = trial, new

    def _anneal_merit(self, clock: Budget, until: float) -> None:
        """Move only among the choices whose counts are as good as the best."""
        reach, built, merit = self._reach, self._best, self._rank.merit
        price_a_site = self._price_of(built) / max(built.bit_count(), 1)
        hot = 0.4 * price_a_site or 0.01 * abs(merit)
        for done in self._steps(0.25, clock, until):
            tree = reach.tree(trial := self._moved(built, dropping=0.2))
            if reach.priority(tree) < self._rank.priority:
                continue
            least = merit - hot * (1 - done) ** 2 * self._random.expovariate(1)
            if (new := self._merit(trial, tree)) >= least and reach.surviving(tree) >= self._rank.surviving:
                built, merit = trial, new
                if merit > self._rank.merit:
                    self._offer(built)
