"""The method from top to bottom."""

from dataclasses import dataclass, replace

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import first_subchannels
from ssp_solver.budget import Budget
from ssp_solver.certified.admission import Admission, admit
from ssp_solver.certified.certificate import certify, headcount_of, prove
from ssp_solver.certified.prices.column_generation import ColumnGeneration, Relaxed
from ssp_solver.certified.prices.subproblem import Candidates, Subproblem
from ssp_solver.certified.rounding.blocks import fill_slots
from ssp_solver.certified.rounding.carrying import Incumbent
from ssp_solver.certified.rounding.search import Search
from ssp_solver.certified.seating import with_all_that_fit
from ssp_solver.certified.steadiness.steady import steady_plan
from ssp_solver.certified.warm_start import WarmStart
from ssp_solver.mesh.routing import route_greedily
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import relative_gap
from ssp_solver.results.plan import Certificate, Plan
from ssp_solver.results.reasons import servable_alone

_PRICE_UNTIL = 0.6
_SLOTS_A_LINK = 10
_PRICING_SHARE = 0.5
"""Of the target gap; the rest is left for rounding."""


@dataclass(frozen=True)
class _Work:
    """What a solve found on the way, over the devices that could be served alone."""

    subproblem: Subproblem
    relaxed: Relaxed
    best: Incumbent
    previous: WarmStart | None
    admission: Admission


@dataclass(frozen=True)
class Solution:
    network: Network
    plan: Plan
    certificate: Certificate
    warnings: list[str]
    _work: _Work | None = None

    @property
    def served(self) -> tuple[int, int]:
        """Required devices, and all."""
        return self._work.best.served if self._work else (0, 0)

    @property
    def value(self) -> float:
        return self._work.best.worth if self._work else 0.0

    def gain_over(self, value: float) -> float:
        """The gap between another allocation's `value` and this one's, if the two serve as many."""
        weight = float(self.network.weight[self.plan.transport.choices.served.device].sum())
        return relative_gap(self.network.objective, value, self.value, weight)

    def steady_plan(self, tolerance: float, budget: Budget) -> Plan:
        """A plan within `tolerance` of this one, close to the start's orders. The certificate holds for it too."""
        work = self._work
        if not (work and work.previous):
            return self.plan
        plan = steady_plan(work.subproblem, work.relaxed, work.best, work.previous, tolerance, budget)
        if not work.admission.is_proven(work.best.served):
            plan = with_all_that_fit(work.subproblem.network, plan)
        choices = replace(plan.transport.choices, device=self.plan.transport.choices.device)
        return replace(plan, transport=replace(plan.transport, choices=choices))


def solve_certified(whole: Network, budget: Budget, start: Allocation | None = None) -> Solution:
    """`start` is an allocation for a similar network, whose prices and schedule give a head start."""
    servable = np.flatnonzero(servable_alone(whole))
    if not len(servable):
        nothing = Plan(route_greedily(whole, Choices.left_out(servable)), servable, servable)
        return Solution(whole, nothing, certify(whole, None), [])
    network = whole if len(servable) == len(whole.device_ids) else whole.only(servable)
    candidates = Candidates(network)
    previous = WarmStart.of(network, start) if start else None

    # Rounding and writing the result down take a little longer than getting this far, whatever the machine.
    budget.reserved_s = 1.3 * budget.elapsed_s
    admission = admit(network, candidates, budget)
    required = int(network.required.sum())
    subproblem = Subproblem(network, candidates, required - admission.best.served[0] if required else None)
    search = Search(subproblem, _first_allocation(subproblem, admission), budget)
    left_out = search.left_out
    pricing = ColumnGeneration(subproblem, search.best.transport, left_out, previous)
    relaxed = pricing.run(_PRICING_SHARE * budget.gap, budget, _PRICE_UNTIL, "pricing")
    search.dive(relaxed)
    if not search.is_close(relaxed.dual.bound):
        # With no close proof to be had, closer prices would buy nothing.
        relaxed = (
            relaxed
            if pricing.cut_short or pricing.stalled
            else pricing.run(0.1 * budget.gap, budget, _PRICE_UNTIL, "pricing")
        )
        search.branch(relaxed)
    if budget.limit_hit and relaxed.value > search.best.worth and not search.is_close(relaxed.dual.bound):
        search.round_plainly(relaxed)
    if not admission.is_proven(search.best.served):
        plan = with_all_that_fit(network, _side_by_side(search.best))
        search.best = Incumbent.of(subproblem, plan.transport, plan.slot)
    proof, proof_warnings = prove(pricing, search, budget)

    plan = _side_by_side(search.best)
    plan = replace(plan, transport=replace(plan.transport, choices=replace(plan.transport.choices, device=servable)))
    warnings = admission.warnings(search.best.served) + proof_warnings + _frame_warnings(search, relaxed)
    certificate = certify(whole, proof, left_out - search.left_out)
    certificate = replace(certificate, headcount=headcount_of(whole, admission, search.best.served))
    return Solution(whole, plan, certificate, warnings, _Work(subproblem, relaxed, search.best, previous, admission))


def _side_by_side(found: Incumbent) -> Plan:
    return Plan(found.transport, found.slot, first_subchannels(found.transport.choices.count, found.slot))


def _first_allocation(subproblem: Subproblem, admission: Admission) -> Incumbent:
    """The admitted devices with the spare sub-channels shared out. The mesh carries what it did before."""
    admitted, free = admission.best, np.zeros(len(subproblem.network.node_ids))
    choices = fill_slots(subproblem, admitted.transport.choices, admitted.slot, free)
    return Incumbent.of(subproblem, replace(admitted.transport, choices=choices), admitted.slot)


def _frame_warnings(search: Search, relaxed: Relaxed) -> list[str]:
    frame_slots, links = search.network.mesh.frame_slots, len(search.best.transport.flows_bps)
    if not frame_slots or frame_slots >= _SLOTS_A_LINK * links or search.is_close(relaxed.value):
        return []
    return [
        f"The bound allows any share of the mesh frame, and {frame_slots:,} slots are coarse for {links:,} links. "
        "More mesh.frame_slots would narrow the gap."
    ]
