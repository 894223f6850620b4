"""The certified method's steps: admit, price, round and prove."""

from dataclasses import dataclass, replace

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_solver.arrays import Floats, Ints
from ssp_solver.budget import Budget
from ssp_solver.certified.admission import Admission, admit
from ssp_solver.certified.certificate import certify, headcount_of, prove
from ssp_solver.certified.filling import with_all_that_fit
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.prices.column_generation import ColumnGeneration, Relaxed
from ssp_solver.certified.prices.subproblem import Duals, Subproblem, Uplinks
from ssp_solver.certified.rounding.blocks import fill_slots
from ssp_solver.certified.rounding.carrying import Incumbent
from ssp_solver.certified.rounding.search import Search
from ssp_solver.certified.uncounted import with_leftovers_used
from ssp_solver.mesh.routing import Routed
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import relative_gap
from ssp_solver.results.plan import Certificate, Plan
from ssp_solver.results.reasons import servable_alone

_START_UNTIL, _PRICE_UNTIL, _SEARCH_UNTIL = 0.3, 0.6, 0.9
_SCHEDULING_A_NODE_S = 3e-4
_FAR = 0.05
"""With a gap above this when time runs out, a price on sub-channels alone is tried."""
_SLOTS_A_LINK = 10
_PRICING_SHARE = 0.5
"""Pricing's share of the target gap. The rest is left for rounding."""


@dataclass(frozen=True)
class Work:
    """A solve's intermediate results, for the devices that could be served alone."""

    subproblem: Subproblem
    relaxed: Relaxed
    best: Incumbent
    previous: Previous | None
    admission: Admission
    proof: Duals
    """The prices that prove the bound."""


@dataclass(frozen=True)
class Solution:
    network: Network
    plan: Plan
    certificate: Certificate
    warnings: list[str]
    work: Work | None = None

    @property
    def served(self) -> tuple[int, int]:
        """The number of required devices served, and of all."""
        return self.work.best.served if self.work else (0, 0)

    @property
    def value(self) -> float:
        return self.work.best.worth if self.work else 0.0

    def gain_over(self, value: float) -> float:
        """Return this solution's relative gain over another's `value`, assuming that both serve as many."""
        weight = float(self.network.weight[self.plan.routed.choices.served.device].sum())
        return relative_gap(self.network.objective, value, self.value, weight)

    def certificate_for(self, served: Ints) -> Certificate:
        """For an allocation that serves these devices, which may be fewer than here."""
        if not (work := self.work):
            return self.certificate
        counts = int(self.network.required[served].sum()), len(served)
        certificate = replace(self.certificate, headcount=headcount_of(self.network, work.admission, counts))
        if len(served) >= self.served[1]:
            return certificate

        def profits_at(subchannel: float) -> Floats:
            return work.subproblem.best(replace(work.proof, subchannel=subchannel))[1]

        return certificate.for_fewer(len(served), self.network.cells, profits_at)


def solve_certified(whole: Network, budget: Budget, start: Allocation | None = None) -> Solution:
    """Solve for a fixed frame length. `start` is an allocation for a similar network, used as a warm start."""
    with budget.stopping_searches(_SEARCH_UNTIL):
        return _solve(whole, budget, start)


def _solve(whole: Network, budget: Budget, start: Allocation | None) -> Solution:
    servable = np.flatnonzero(servable_alone(whole))
    if not len(servable):
        nothing = Plan.side_by_side(Routed.nobody(servable), servable)
        return Solution(whole, nothing, certify(whole, None), [])
    network = whole if len(servable) == len(whole.device_ids) else whole.only(servable)
    uplinks = Uplinks(network)
    previous = Previous(network, start) if start else None

    budget.begin_search(_SCHEDULING_A_NODE_S * len(network.node_ids))
    admission = admit(network, uplinks, budget)
    required = int(network.required.sum())
    subproblem = Subproblem(network, uplinks, required - admission.best.served[0] if required else None)
    search = Search(subproblem, _first_allocation(subproblem, admission), budget)
    left_out = search.left_out
    with budget.stopping_searches(_START_UNTIL):
        pricing = ColumnGeneration(subproblem, search.best.routed, left_out, previous)
    relaxed = pricing.run(_PRICING_SHARE * budget.gap, budget, _PRICE_UNTIL, "pricing")
    search.round_by_lp(relaxed)
    if not search.is_close(relaxed.dual.bound):
        # Further pricing only helps if a tight bound can be proven.
        if not (pricing.cut_short or pricing.stalled):
            relaxed = pricing.run(0.1 * budget.gap, budget, _PRICE_UNTIL, "pricing")
        search.round_by_mip(relaxed)
    if budget.limit_hit and relaxed.value > search.best.worth and not search.is_close(relaxed.dual.bound):
        search.round_plainly(relaxed)
    if budget.limit_hit and not search.is_close(relaxed.dual.bound, _FAR):
        pricing.proof = min(pricing.proof, search.try_with_free_mesh() or pricing.proof, key=lambda dual: dual.bound)
    if not admission.is_proven(search.best.served):
        plan = with_all_that_fit(network, Plan.side_by_side(search.best.routed, search.best.slot))
        search.best = Incumbent.of(subproblem, plan.routed, plan.slot)
    proof, proof_warnings = prove(pricing, search, budget)

    plan = Plan.side_by_side(search.best.routed.renumbered(servable), search.best.slot)
    plan = with_leftovers_used(whole, plan, plan.routed.choices.is_served)
    warnings = admission.warnings(search.best.served) + proof_warnings + _frame_warnings(search, relaxed)
    certificate = certify(whole, proof, left_out - search.left_out)
    certificate = replace(certificate, headcount=headcount_of(whole, admission, search.best.served))
    work = Work(subproblem, relaxed, search.best, previous, admission, proof.duals)
    return Solution(whole, plan, certificate, warnings, work)


def _first_allocation(subproblem: Subproblem, admission: Admission) -> Incumbent:
    """Share the spare sub-channels among the admitted devices, leaving the mesh's loads unchanged."""
    admitted, free = admission.best, np.zeros(len(subproblem.network.node_ids))
    choices = fill_slots(subproblem, admitted.routed.choices, admitted.slot, free)
    return Incumbent.of(subproblem, replace(admitted.routed, choices=choices), admitted.slot)


def _frame_warnings(search: Search, relaxed: Relaxed) -> list[str]:
    frame_slots, links = search.network.mesh.frame_slots, len(search.best.routed.flows_bps)
    if not frame_slots or frame_slots >= _SLOTS_A_LINK * links or search.is_close(relaxed.value):
        return []
    return [
        f"The bound allows any share of the mesh frame, and {frame_slots:,} slots are coarse for {links:,} links. "
        "More mesh.frame_slots would narrow the gap."
    ]
