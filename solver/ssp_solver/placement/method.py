"""Select sites, ignoring capacity limits, and then score and refine the selection by full solves."""

import math

import numpy as np

from ssp_documents.placement import Placement, Survival
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Bools
from ssp_solver.budget import Budget
from ssp_solver.placement import curves, remarks
from ssp_solver.placement.aim import Aim
from ssp_solver.placement.bound import lagrangian_bound
from ssp_solver.placement.combined import CombinedSearch
from ssp_solver.placement.exact import SiteProgram
from ssp_solver.placement.limits import assumed_power_dbm, with_limits
from ssp_solver.placement.protocol import terms_of
from ssp_solver.placement.scoring import SOLVE_GAP, Scored, Scorer
from ssp_solver.placement.search import Choice
from ssp_solver.placement.sites import Sites
from ssp_solver.placement.survey import Estimates
from ssp_solver.placement.survival import SurvivalSearch
from ssp_solver.radio.objective import stated_bound

_CHOOSE_UNTIL, _AGAIN_UNTIL, _SWAP_UNTIL, _PROVE_UNTIL, _FAIL_UNTIL = 0.3, 0.5, 0.6, 0.75, 0.9
_COMBINE_UNTIL = 0.68
_CLOSE = 0.01
_DEVICES_FOR_SWAPS = 3000
"""A limit on solves × devices. Unlike a time limit, it keeps results repeatable."""
_COST_FIRST = 1000
"""A site's price, as a multiple of all the worth at stake, that puts cost before the objective."""


class Planner:
    def __init__(self, state: NetworkState, aim: Aim, clock: Budget) -> None:
        self._aim, self._clock, self._assumed_dbm = aim, clock, assumed_power_dbm(state)
        estimates = Estimates.of(with_limits(aim.planned(state), self._assumed_dbm))
        self._sites = Sites.of(estimates, aim.min_life_years)
        self._scorer = Scorer(estimates, self._sites, aim, clock)
        self._score, self._gap, self._names = self._scorer.score, self._scorer.gap, self._scorer.names
        self._most_priority, self._least_cost = math.inf, 0.0
        """Bounds on the priority served, and on the cost of serving every reachable device."""
        self._survival: SurvivalSearch | None = None
        self._combined: CombinedSearch | None = None
        self._warnings: list[str] = []
        if aim.visit_cost and state.policy.objective != "battery" and not state.access.lorawan:
            self._warnings.append('Visits are counted under the battery objective. Set policy.objective to "battery".')

    def place(self) -> Placement:
        self._clock.begin_search()
        with self._clock.stopping_searches(_PROVE_UNTIL):
            return self._place()

    def _place(self) -> Placement:
        sites, clock, aim = self._sites, self._clock, self._aim
        clock.report("choosing sites")
        with clock.stopping_searches(_CHOOSE_UNTIL / 2):
            choice = Choice(sites, sites.worth(sites.network.slots, 0.0), site_price=aim.site_price)
        unreachable = np.flatnonzero(~np.isfinite(choice.worth.max(axis=1)))
        limit = float(sites.cost.sum()) if aim.budget is None else aim.budget
        budget = self._least_for_all(choice) if aim.serves_all else limit
        promised = self._choose(choice, budget, _CHOOSE_UNTIL)
        best, could_serve = self._score(choice.built), int(choice.is_served.sum())
        if (terms := terms_of(best.allocation)) != (sites.network.slots, 0) and not clock.spent(_AGAIN_UNTIL):
            # Select again with the frame length and the sub-channel price that the solve found.
            choice = Choice(sites, sites.worth(*terms), best.built, aim.site_price)
            self._choose(choice, budget, _AGAIN_UNTIL)
            best = max(best, self._score(choice.built), key=lambda scored: scored.rank)
        # Score the baseline, with no new site, before time gets short.
        self._score(np.zeros_like(best.built))
        if aim.survive_failure:
            best = self._surviving(best, choice, limit)
        else:
            best = self._swapped(best, choice, budget, promised, could_serve)
        best = self._without_idle_sites(best, aim.serves_all)
        if aim.serves_all and best.served[1] < could_serve:
            best = self._cheapest_for_as_many(best)
        if combining := sites.network.combining:
            self._combined = combined = CombinedSearch(self._scorer, combining, limit)
            best = combined.refined(best, _COMBINE_UNTIL)
            could_serve, unreachable = combined.could_serve(best.built), np.flatnonzero(~combined.is_servable)
            self._bound_counts(combined, best, limit)
        if best.served[1] < could_serve:
            self._warnings.append(f"Sites can reach {could_serve:,} devices, but {sites.network.shortage}.")
        return self._described(best, Choice(sites, choice.worth), limit, unreachable.tolist())

    def _bound_counts(self, combined: CombinedSearch, best: Scored, budget: float) -> None:
        """Replace the search's bounds on the priority and the cost, which gave each device one node."""
        self._most_priority, least_cost = combined.most_priority(), combined.least_cost()
        self._least_cost, is_short = least_cost or 0.0, self._scorer.priority(best) < self._most_priority
        if self._clock.spent(_COMBINE_UNTIL) or not (least_cost is None if self._aim.serves_all else is_short):
            return
        program = SiteProgram(self._sites, combined.ceiling(budget))
        if program.is_small and self._aim.serves_all:
            self._least_cost = -program.cheapest_for_all(self._clock, _COMBINE_UNTIL).bound
        elif program.is_small:
            most = program.most_served(budget, self._clock, _COMBINE_UNTIL)
            self._most_priority = min(self._most_priority, most.bound)

    def _least_for_all(self, choice: Choice) -> float:
        """Find the cost of reaching every reachable device, and note a lower bound on it."""
        list(choice.grow(math.inf, until_all_served=True))
        choice.prune(only_to_serve=True)
        program = SiteProgram(self._sites, choice.worth)
        if program.is_small and choice.cost:
            found = program.cheapest_for_all(self._clock, _CHOOSE_UNTIL / 2)
            if found.built is not None and self._sites.cost[found.built].sum() < choice.cost:
                choice.become(found.built)
            self._least_cost = -found.bound
        return choice.cost

    def _choose(self, choice: Choice, budget: float, until: float) -> float:
        """Improve `choice` by local search, and by MIP if it is small. Returns its merit without capacity limits."""
        choice.improve(budget, self._clock, until)
        program = SiteProgram(self._sites, choice.worth, choice.site_price)
        servable = np.isfinite(choice.worth.max(axis=1))
        self._most_priority = float(program.priority @ servable)
        if program.is_small and not self._clock.spent(until):
            if not choice.is_served[servable].all():
                most = program.most_served(budget, self._clock, until)
                if not self._aim.serves_all:
                    self._most_priority = min(self._most_priority, most.bound)
                self._take_if_better(choice, most.built)
            least = float(program.priority @ choice.is_served)
            if not self._aim.survive_failure:
                self._take_if_better(choice, program.best(budget, least, self._clock, until).built)
            choice.prune()
        return float(choice.has[choice.is_served].sum()) - choice.site_price * choice.cost

    @staticmethod
    def _take_if_better(choice: Choice, built: Bools | None) -> None:
        before = choice.built
        if built is not None and choice.become(built) <= 0:
            choice.become(before)

    def _swapped(self, best: Scored, choice: Choice, budget: float, promised: float, could_serve: int) -> Scored:
        """If the full solve falls short of the `promised` value, try the most promising swaps by full solves."""
        if best.served[1] == could_serve and self._gap(best, promised, self._aim.site_price) <= _CLOSE:
            return best
        choice.become(best.built)
        tries = min(_DEVICES_FOR_SWAPS // len(choice.has), 8)
        swaps = [choice.replacement(site, budget) for site in np.flatnonzero(best.built).tolist()] if tries else []
        for _, built in sorted(filter(None, swaps), key=lambda swap: -swap[0])[:tries]:
            if self._clock.spent(_SWAP_UNTIL):
                break
            best = max(best, self._score(built), key=lambda scored: scored.rank)
        return best

    def _without_idle_sites(self, best: Scored, serves_all: bool) -> Scored:
        """Drop the sites that carry no traffic. The model that chose them ignores capacity limits."""
        while True:
            uses = self._sites.network.uses(best.allocation)
            used = {node for use in uses for node in use.receivers | use.relays}
            busy = best.built & np.array([name in used for name in self._names])
            if (busy == best.built).all():
                return best
            fewer = self._score(busy)
            is_as_good = serves_all or self._gap(fewer, best.merit, self._aim.site_price) <= _CLOSE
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
            if best.built[site] and not self._clock.spent(_PROVE_UNTIL):
                others = best.built & (np.arange(len(best.built)) != site)
                if (fewer := self._score(others & sites.connected(others))).served >= best.served:
                    best = self._without_idle_sites(fewer, serves_all=True)
        return best

    def _surviving(self, best: Scored, choice: Choice, budget: float) -> Scored:
        self._clock.report("choosing sites that survive a failure")
        price, costs = self._aim.site_price, self._sites.cost[self._sites.cost > 0]
        if self._aim.serves_all and len(costs):
            price = _COST_FIRST * choice.spread / costs.min()
        self._survival = SurvivalSearch(self._sites, choice.worth, budget, price)
        found = self._score(self._survival.run(best.built, self._clock, _SWAP_UNTIL))
        return max(best, found, key=lambda one: (one.served, -one.cost * self._aim.serves_all, one.merit))

    def _bound(self, best: Scored, budget: float, site_price: float = 0.0) -> float:
        """Bound the value less the sites' price, with sub-channels at the allocation's price and free airtime."""
        self._clock.report("proving")
        sites, found = self._sites, best.allocation
        if self._combined and (most := self._combined.most_merit(best, budget, site_price)) is not None:
            return stated_bound(sites.network.objective, best.value - site_price * best.cost, most)
        worth = self._combined.ceiling(budget) if self._combined else sites.worth(*terms_of(found))
        choice, paid = Choice(sites, worth, best.built, site_price), sites.network.capacity_price(found)
        bound = paid + lagrangian_bound(choice, budget, best.served[1], self._clock, _PROVE_UNTIL)
        program = SiteProgram(sites, choice.worth, site_price)
        is_open = self._gap(best, bound, site_price) > SOLVE_GAP
        if program.is_small and is_open and not self._clock.spent(_PROVE_UNTIL):
            bound = min(
                bound, paid + program.best(budget, self._scorer.priority(best), self._clock, _PROVE_UNTIL).bound
            )
        if self._gap(best, bound, site_price) > _CLOSE and sum(entry.share for entry in found.schedule) > 0.99:
            self._warnings.append(
                "The mesh's airtime is short, which the bound ignores, so the gap overstates the loss."
            )
        return stated_bound(sites.network.objective, best.value - site_price * best.cost, bound)

    def _worst_failure(self, best: Scored) -> Survival | None:
        if not self._survival:
            return None
        if self._combined:
            most = self._combined.most_surviving(best)
        else:
            most = self._survival.most_surviving(self._scorer.priority(best))
        return self._scorer.worst_failure(best, most, _FAIL_UNTIL)

    def _described(self, best: Scored, choice: Choice, limit: float, unreachable: list[int]) -> Placement:
        """Prove and describe the choice. `limit` is the most that it could have cost."""
        scorer, aim, merit_bound = self._scorer, self._aim, 0.0
        if aim.site_price:
            merit_bound = self._bound(best, limit, aim.site_price)
            # A point of the cost curve may turn out better, by its full solve, than the model's choice.
            curves.score_beyond(scorer, best, choice, limit)
            curves.curve(scorer, curves.building_order(scorer, best.built, choice))
            cheapest = max(best, *scorer.scored.values(), key=lambda scored: scored.rank)
            if cheapest.served[:2] != best.served[:2] or cheapest.allocation.slots != best.allocation.slots:
                merit_bound = self._bound(cheapest, limit, aim.site_price)
            best = cheapest
        budget = best.cost if aim.budget is None else aim.budget
        if aim.site_price and budget == best.cost:
            bound = stated_bound(self._sites.network.objective, best.value, merit_bound + aim.site_price * budget)
        else:
            bound = self._bound(best, budget)
        is_most = scorer.priority(best) + 0.999 > self._most_priority
        is_cheapest = not best.cost or (self._least_cost >= 0.999 * best.cost and is_most)
        if aim.serves_all and not is_cheapest and not aim.survive_failure:
            self._warnings.append(f"It is not proven that {budget:g} is the least cost that serves everyone.")
        survival, order = self._worst_failure(best), curves.building_order(scorer, best.built, choice)
        found, chosen = best.allocation, self._names[order].tolist()
        assumed_dbm = {name: self._assumed_dbm[name] for name in chosen if name in self._assumed_dbm}
        placement = Placement(
            chosen=chosen,
            served=best.served[1],
            value=best.value,
            upper_bound=bound,
            gap=self._gap(best, bound),
            curve=curves.curve(scorer, order),
            budget=budget,
            cost=best.cost,
            slots=found.slots,
            sites=remarks.purposes(scorer, best, order, choice),
            links=[(link.sender, link.receiver) for link in found.links],
            unserved=[*(device.id for device in found.unserved), *best.short_lived],
            unreachable=[self._sites.network.device_ids[u] for u in unreachable],
            warnings=[
                *remarks.assumptions(scorer, list(assumed_dbm)),
                *self._sites.network.remarks(found, survive_failure=aim.survive_failure),
                *dict.fromkeys(self._warnings),
                *self._clock.warnings(),
            ],
            why_none=None if chosen else remarks.why_none(scorer, limit),
            survival=survival,
            costs=curves.costs(scorer, best, merit_bound),
            min_life_years=aim.min_life_years,
            short_lived=best.short_lived,
            assumed_power_dbm=assumed_dbm,
        )
        return placement.model_copy(update=remarks.claims(scorer, placement, is_most, is_cheapest))
