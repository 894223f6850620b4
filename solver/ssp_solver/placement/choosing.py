"""Select sites, ignoring capacity limits, and then score and refine the selection by full solves."""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ssp_solver.arrays import Bools, members
from ssp_solver.placement.combined import CombinedSearch, ceiling
from ssp_solver.placement.exact import SiteProgram
from ssp_solver.placement.protocol import terms_of
from ssp_solver.placement.scoring import Scored, Scorer
from ssp_solver.placement.search import Choice
from ssp_solver.placement.survival import SurvivalSearch

_CHOOSE_UNTIL, _AGAIN_UNTIL, _SWAP_UNTIL, _COMBINE_UNTIL, PROVE_UNTIL = 0.3, 0.5, 0.6, 0.68, 0.75
CLOSE = 0.01
_DEVICES_FOR_SWAPS = 3000
"""A limit on solves × devices. Unlike a time limit, it keeps results repeatable."""
_MOST_CHOICES = 100
_COST_FIRST = 1000
"""A site's price, as a multiple of all the worth at stake, that puts cost before the objective."""


class Chooser:
    """One search of the scorer's sites. Its attributes keep what it has learnt beside the best choice."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self._sites, self._aim, self._clock = scorer, scorer.sites, scorer.aim, scorer.clock
        self._score, self._gap, self._names = scorer.score, scorer.gap, scorer.names
        self.limit = float(self._sites.cost.sum()) if self._aim.budget is None else self._aim.budget
        """The most that building may cost."""
        self.most_priority, self.least_cost = math.inf, 0.0
        """Bounds on the priority served, and on the cost of serving every reachable device."""
        self._could_serve = 0
        self.survival: SurvivalSearch | None = None
        self.combined: CombinedSearch | None = None
        self._clock.report("choosing sites")
        with self._clock.stopping_searches(_CHOOSE_UNTIL / 2):
            self.worth = self._sites.worth(self._sites.network.slots, 0.0)
        self.is_servable = np.isfinite(self.worth.max(axis=1))

    def best(self, rivals: Sequence[Scored] = ()) -> Scored:
        """`rivals` are choices within the budget that other searches found."""
        sites, clock, aim, choice = self._sites, self._clock, self._aim, Choice(self._sites, self.worth)
        budget = self._least_for_all(choice) if aim.serves_all else self.limit
        starts = [one.built for one in rivals if one.cost <= budget]
        if not sites.serves_first:
            # Sites that pay only together, such as a relay and those behind it, are found by pruning.
            serving = Choice(sites.unpriced, choice.worth)
            list(serving.grow(budget, until_all_served=True))
            starts.append(serving.built)
        promised = self._choose(choice, budget, _CHOOSE_UNTIL, starts)
        best, could_serve = self._score(choice.built), int(choice.is_served.sum())
        if (terms := terms_of(best.allocation)) != (sites.network.slots, 0) and not clock.spent(_AGAIN_UNTIL):
            # Select again with the frame length and the sub-channel price that the solve found.
            self.worth = sites.worth(*terms)
            choice = Choice(sites, self.worth, best.built)
            self._choose(choice, budget, _AGAIN_UNTIL)
            best = max(best, self._score(choice.built), key=lambda scored: scored.rank)
        # Score the baseline, with no new site, before time gets short.
        self._score(np.zeros_like(best.built))
        if aim.survive_failure:
            best = self._surviving(best, choice, self.limit)
        else:
            best = self._swapped(best, choice, budget, promised, could_serve)
        for built in self._every_choice(budget) if sites.money else ():
            if not clock.spent(_SWAP_UNTIL):
                best = max(best, self._score(built), key=lambda scored: scored.rank)
        best = self._without_idle_sites(best, aim.serves_all)
        if aim.serves_all and best.count < could_serve:
            best = self._cheapest_for_as_many(best)
        best = max([best, *rivals], key=self._scorer.preference)
        self._could_serve = could_serve
        if combining := sites.combining:
            self.combined = combined = CombinedSearch(self._scorer, combining, self.limit)
            best, self.is_servable = combined.refined(best, _COMBINE_UNTIL), combined.is_servable
            self._bound_counts(combined, best, self.limit)
        return best

    def could_serve(self, best: Scored) -> int:
        """How many devices the search had in reach, ignoring capacity."""
        if self.combined:
            return self.combined.could_serve(best.built)
        reached = np.isfinite(self.worth[:, self._sites.connected(best.built)]).any(axis=1)
        return self._could_serve if self._sites.serves_first else int(reached.sum())

    def _bound_counts(self, combined: CombinedSearch, best: Scored, budget: float) -> None:
        """Replace the search's bounds on the priority and the cost, which gave each device one node."""
        self.most_priority, least_cost = combined.most_priority(), combined.least_cost()
        self.least_cost, is_short = least_cost or 0.0, self._scorer.priority(best) < self.most_priority
        if self._clock.spent(_COMBINE_UNTIL) or not (least_cost is None if self._aim.serves_all else is_short):
            return
        program = SiteProgram(self._sites, ceiling(self._sites, budget))
        if program.is_small and self._aim.serves_all:
            self.least_cost = -program.cheapest_for_all(self._clock, _COMBINE_UNTIL).bound
        elif program.is_small:
            most = program.most_served(budget, self._clock, _COMBINE_UNTIL)
            self.most_priority = min(self.most_priority, most.bound)

    def _least_for_all(self, choice: Choice) -> float:
        """Find the cost of reaching every reachable device, and note a lower bound on it."""
        list(choice.grow(math.inf, until_all_served=True))
        choice.prune(only_to_serve=True)
        program = SiteProgram(self._sites, choice.worth)
        if program.is_small and choice.cost:
            found = program.cheapest_for_all(self._clock, _CHOOSE_UNTIL / 2)
            if found.built is not None and self._sites.cost[found.built].sum() < choice.cost:
                choice.become(found.built)
            self.least_cost = -found.bound
        return choice.cost

    def _choose(self, choice: Choice, budget: float, until: float, starts: Sequence[Bools] = ()) -> float:
        """Improve `choice` by local search, and by MIP if it is small. Returns its merit without capacity limits."""
        sites, clock = self._sites, self._clock
        choice.improve(budget, clock, until)
        for start in starts:
            before = choice.built
            choice.become(start)
            choice.improve(budget, clock, until)
            choice.take_if_better(before)
        program, servable = SiteProgram(sites, choice.worth), np.isfinite(choice.worth.max(axis=1))
        self.most_priority = float(sites.priority @ servable)
        if program.is_small and not clock.spent(until):
            if choice.rank[0] < self.most_priority:
                most = program.most_served(budget, clock, until)
                if not self._aim.serves_all:
                    self.most_priority = min(self.most_priority, most.bound)
                choice.take_if_better(most.built)
            if sites.precedence[servable & ~choice.is_served].any():
                choice.take_if_better(program.most_precedence(budget, choice.rank[0], clock, until).built)
            if not self._aim.survive_failure:
                choice.take_if_better(program.best(budget, choice.rank[:2], clock, until, as_planned=True).built)
            choice.prune()
        return choice.rank[2]

    def _swapped(self, best: Scored, choice: Choice, budget: float, promised: float, could_serve: int) -> Scored:
        """If the full solve falls short of the `promised` value, try the most promising swaps by full solves."""
        if best.count == could_serve and self._gap(best, promised) <= CLOSE:
            return best
        choice.become(best.built)
        tries = min(_DEVICES_FOR_SWAPS // len(choice.has), 8)
        swaps = [choice.replacement(site, budget) for site in np.flatnonzero(best.built).tolist()] if tries else []
        trials = [built for _, built in sorted(filter(None, swaps), key=lambda swap: -swap[0])[:tries]]
        if self._sites.money:
            # A site's devices may have found no room, and then it does not pay.
            sites, active = self._sites, self._sites.connected(best.built)
            trials += [best.built & sites.without(active, site) for site in np.flatnonzero(best.built)[:tries].tolist()]
        for built in trials:
            if self._clock.spent(_SWAP_UNTIL):
                break
            best = max(best, self._score(built), key=lambda scored: scored.rank)
        return best

    def _every_choice(self, budget: float) -> list[Bools]:
        """Those within the budget, if few enough to solve them all. A `CombinedSearch` would rank them first."""
        sites, most = self._sites, min(_DEVICES_FOR_SWAPS // len(self.worth), _MOST_CHOICES)
        if sites.combining or len(choices := list(islice(sites.affordable(budget), most + 1))) > most:
            return []
        every = (np.isin(np.arange(len(sites.cost)), list(members(bits))) for bits in choices)
        return [built for built in every if sites.connected(built)[built].all()]

    def _without_idle_sites(self, best: Scored, serves_all: bool) -> Scored:
        """Drop the sites that carry no traffic. The model that chose them ignores capacity limits."""
        while True:
            uses = self._sites.network.uses(best.allocation)
            used = {node for use in uses for node in use.receivers | use.relays}
            busy = best.built & np.array([name in used for name in self._names])
            if (busy == best.built).all():
                return best
            fewer = self._score(busy)
            is_as_good = serves_all or self._gap(fewer, best.merit) <= CLOSE
            if fewer.served < best.served or (fewer.served == best.served and not is_as_good):
                return best
            best = fewer

    def _cheapest_for_as_many(self, best: Scored) -> Scored:
        """Drop each site without which as many devices are served, as happens when capacity runs out."""
        sites, built = self._sites, np.flatnonzero(best.built)
        if (nothing := self._score(np.zeros_like(best.built))).served >= best.served:
            return nothing
        dearest_first = built[np.argsort(-sites.cost[built], kind="stable")]
        for site in dearest_first[: _DEVICES_FOR_SWAPS // len(sites.network.device_ids)].tolist():
            if best.built[site] and not self._clock.spent(PROVE_UNTIL):
                others = best.built & (np.arange(len(best.built)) != site)
                if (fewer := self._score(others & sites.connected(others))).served >= best.served:
                    best = self._without_idle_sites(fewer, serves_all=True)
        return best

    def _surviving(self, best: Scored, choice: Choice, budget: float) -> Scored:
        self._clock.report("choosing sites that survive a failure")
        price, costs = self._sites.price, self._sites.cost[self._sites.cost > 0]
        if self._aim.serves_all and len(costs):
            price = _COST_FIRST * choice.spread / costs.min() * self._sites.cost
        self.survival = SurvivalSearch(self._sites, choice.worth, budget, price)
        found = self._score(self.survival.run(best.built, self._clock, _SWAP_UNTIL))
        return max(best, found, key=self._scorer.preference)
