"""Search for the best sites, of each kind and of both, and then prove and describe the choice."""

import numpy as np

from ssp_documents.placement import Placement, Step, Survival
from ssp_documents.state import NetworkState, ObjectiveKind
from ssp_documents.units import in_full
from ssp_solver.assessment.account import account_of
from ssp_solver.budget import Budget
from ssp_solver.placement import alternatives, curves, remarks
from ssp_solver.placement.aim import Aim
from ssp_solver.placement.bound import lagrangian_bound, weighted_bound
from ssp_solver.placement.choosing import CLOSE, PROVE_UNTIL, Chooser
from ssp_solver.placement.combined import ceiling
from ssp_solver.placement.exact import SiteProgram
from ssp_solver.placement.limits import assumed_power_dbm, with_limits
from ssp_solver.placement.protocol import terms_of
from ssp_solver.placement.scoring import SOLVE_GAP, Scored, Scorer
from ssp_solver.placement.search import Choice
from ssp_solver.placement.sites import Sites
from ssp_solver.placement.survey import Estimates
from ssp_solver.radio.batteries import battery_warnings
from ssp_solver.radio.objective import stated_bound

_FOR_ONE_KIND, _FAIL_UNTIL = 0.3, 0.9


class Planner:
    def __init__(self, state: NetworkState, aim: Aim, clock: Budget) -> None:
        self._aim, self._clock, self._assumed_dbm = aim, clock, assumed_power_dbm(state)
        estimates = Estimates.of(with_limits(aim.planned(state), self._assumed_dbm))
        self._sites = Sites.of(estimates, aim)
        self._scorer = Scorer(estimates, self._sites, aim, clock)
        self._warnings = battery_warnings(state)
        if aim.visit_cost and state.policy.objective != "battery" and not state.access.lorawan:
            self._warnings.append('Visits are counted under the battery objective. Set policy.objective to "battery".')

    def place(self) -> Placement:
        self._clock.begin_search()
        rivals = self._best_of_each_kind()
        with self._clock.stopping_searches(PROVE_UNTIL):
            chooser = Chooser(self._scorer)
            return self._described(chooser, chooser.best(rivals))

    def _best_of_each_kind(self) -> list[Scored]:
        """If there are two kinds of site. The search of both then shares out the time that is left."""
        allowed, found = alternatives.allowed_sites(self._sites), []
        for candidates in (allowed["base_stations"], allowed["routers"]) if "mix" in allowed else ():
            with self._clock.part(_FOR_ONE_KIND) as part, part.stopping_searches(PROVE_UNTIL):
                found.append(Chooser(self._scorer.among(candidates, part)).best())
            self._clock.prepared_s = self._clock.elapsed_s
        return found

    def _bound(self, chooser: Chooser, sites: Sites, best: Scored, budget: float) -> float:
        """Bound the merit, or the value if `sites` have no money, with airtime free.

        Sub-channels are at the allocation's price. That is in the objective's units, so beside money they are free.
        """
        clock, scorer, found = self._clock, self._scorer, best.allocation
        clock.report("proving")
        kind: ObjectiveKind = "battery" if sites.money else sites.network.objective
        own = best.merit if sites.money else best.value
        gap, combined = scorer.gap if sites.money else scorer.value_gap, chooser.combined
        if combined and sites is self._sites and (most := combined.most_merit(best, budget)) is not None:
            return stated_bound(kind, own, most)
        terms, paid = (
            ((found.slots, 0.0), 0.0) if sites.money else (terms_of(found), sites.network.capacity_price(found))
        )
        choice = Choice(sites, ceiling(sites, budget) if combined else sites.worth(*terms), best.built)
        served, precedence = best.count * sites.serves_first, best.served.precedence
        bound = paid + lagrangian_bound(choice, budget, served, clock, PROVE_UNTIL)
        if precedence and best.count < chooser.is_servable.sum() and gap(best, bound) > SOLVE_GAP:
            bound = min(bound, paid + weighted_bound(choice, budget, served, precedence, clock, PROVE_UNTIL))
        program = SiteProgram(sites, choice.worth)
        if program.is_small and gap(best, bound) > SOLVE_GAP and not clock.spent(PROVE_UNTIL):
            least = float(sites.priority[scorer.rows_in(found)].sum()), precedence
            bound = min(bound, paid + program.best(budget, least, clock, PROVE_UNTIL).bound)
        if gap(best, bound) > CLOSE and sum(entry.share for entry in found.schedule) > 0.99:
            self._warnings.append(
                "The mesh's airtime is short, which the bound ignores, so the gap overstates the loss."
            )
        return stated_bound(kind, own, bound)

    def _worst_failure(self, chooser: Chooser, best: Scored) -> Survival | None:
        if not chooser.survival:
            return None
        if chooser.combined:
            most = chooser.combined.most_surviving(best)
        else:
            most = chooser.survival.most_surviving(self._scorer.priority(best))
        return self._scorer.worst_failure(best, most, _FAIL_UNTIL)

    def _steps(self, best: Scored, choice: Choice) -> tuple[Scored, list[int], list[Step]]:
        """Order and score the steps to the best choice. Where money is counted, one of them may prove cheaper."""
        order = curves.building_order(self._scorer, best.built, choice)
        curve = curves.curve(self._scorer, order)
        cheapest = self._scorer.best_of(best) if self._sites.money else best
        return (best, order, curve) if cheapest is best else self._steps(cheapest, choice)

    def _described(self, chooser: Chooser, best: Scored) -> Placement:
        scorer, sites, aim, merit_bound = self._scorer, self._sites, self._aim, 0.0
        choice, steps = Choice(sites.unpriced, chooser.worth), None
        if sites.money:
            merit_bound = self._bound(chooser, sites, best, chooser.limit)
            curves.score_beyond(scorer, best, choice, chooser.limit)
            proven_for, best = best, (steps := self._steps(best, choice))[0]
            if best.served[:2] != proven_for.served[:2] or best.allocation.slots != proven_for.allocation.slots:
                merit_bound = self._bound(chooser, sites, best, chooser.limit)
        if best.count < (could_serve := chooser.could_serve(best)):
            self._warnings.append(f"Sites can reach {could_serve:,} devices, but {sites.network.shortage}.")
        budget = best.cost if aim.budget is None else aim.budget
        bound = self._bound(chooser, sites.unpriced, best, budget)
        is_most = scorer.priority(best) + 0.999 > chooser.most_priority
        is_cheapest = not best.cost or (chooser.least_cost >= 0.999 * best.cost and is_most)
        if aim.serves_all and not is_cheapest and not aim.survive_failure:
            self._warnings.append(f"It is not proven that {in_full(budget)} is the least cost that serves everyone.")
        survival = self._worst_failure(chooser, best)
        _, order, curve = steps or self._steps(best, choice)
        found, chosen = best.allocation, scorer.names[order].tolist()
        assumed_dbm = {name: self._assumed_dbm[name] for name in chosen if name in self._assumed_dbm}
        placement = Placement(
            chosen=chosen,
            base_stations=[scorer.names[site] for site in order if sites.is_new_base_station[site]],
            served=best.count,
            value=best.value,
            upper_bound=bound,
            gap=scorer.value_gap(best, bound),
            curve=curve,
            budget=budget,
            cost=best.cost,
            slots=found.slots,
            sites=remarks.purposes(scorer, best, order, choice),
            links=[(link.sender, link.receiver) for link in found.links],
            unserved=[*(device.id for device in found.unserved), *best.short_lived],
            unreachable=[sites.network.device_ids[u] for u in np.flatnonzero(~chooser.is_servable).tolist()],
            account=account_of(scorer.state_with(best.built), best.plan, best.short_lived),
            warnings=[
                *remarks.assumptions(scorer, list(assumed_dbm)),
                *sites.network.remarks(found, survive_failure=aim.survive_failure),
                *dict.fromkeys(self._warnings),
                *self._clock.warnings(),
            ],
            why_none=None if chosen else remarks.why_none(scorer, chooser.limit),
            survival=survival,
            costs=curves.costs(scorer, best, merit_bound),
            min_life_years=aim.min_life_years,
            short_lived=best.short_lived,
            assumed_power_dbm=assumed_dbm,
            **alternatives.comparison(scorer, best, order),
        )
        return placement.model_copy(update=remarks.claims(scorer, placement, is_most, is_cheapest))
