"""The method from top to bottom."""

from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.assembly.choices import Choices
from ssp_solver.assembly.document import Certificate, Plan
from ssp_solver.assembly.packing import first_subchannels, first_subchannels_near
from ssp_solver.assembly.reasons import servable_alone
from ssp_solver.assembly.routing import route_greedily
from ssp_solver.budget import Budget
from ssp_solver.certified.admission import Admission, admit
from ssp_solver.certified.blocks import fill_slots
from ssp_solver.certified.certificate import certify
from ssp_solver.certified.demand import Candidates, Demand, Headcount
from ssp_solver.certified.pricing import Auction, Market
from ssp_solver.certified.search import Incumbent, Search
from ssp_solver.certified.standing import Standing
from ssp_solver.certified.steadiness import steadiest
from ssp_solver.documents.allocation import Allocation
from ssp_solver.radio.network import Network

_PRICE_UNTIL = 0.6
_PRICING_SHARE = 0.5
"""Of the target gap; the rest is left for rounding."""


@dataclass(frozen=True)
class _Work:
    """What a solve found on the way, over the devices that could be served alone."""

    demand: Demand
    market: Market
    best: Incumbent
    standing: Standing | None


@dataclass(frozen=True)
class Solution:
    plan: Plan
    certificate: Certificate
    warnings: list[str]
    _work: _Work | None = None

    def steady_plan(self, tolerance: float, budget: Budget) -> Plan:
        """A plan within `tolerance` of this one, close to the start's orders. The certificate holds for it too."""
        work = self._work
        if not (work and work.standing):
            return self.plan
        steady = steadiest(work.demand, work.market, work.best, work.standing, tolerance, budget)
        if steady.rank[0] != work.best.rank[0]:
            steady = work.best
        choices = replace(steady.transport.choices, device=self.plan.transport.choices.device)
        wanted = np.where(steady.slot == work.standing.slot, work.standing.first_subchannel, -1)
        settled = choices.count == work.standing.choices.count
        first = first_subchannels_near(
            choices.count, steady.slot, wanted, settled, work.demand.network.access.subchannels
        )
        return Plan(replace(steady.transport, choices=choices), steady.slot, first)


def solve_certified(whole: Network, budget: Budget, start: Allocation | None = None) -> Solution:
    """`start` is an allocation for a similar network, whose prices and link sets give a head start."""
    servable = np.flatnonzero(servable_alone(whole))
    if not len(servable):
        nothing = Plan(route_greedily(whole, Choices.left_out(servable)), servable, servable)
        return Solution(nothing, certify(whole, None), [])
    network = whole if len(servable) == len(whole.device_ids) else whole.only(servable)
    candidates = Candidates(network)
    demand = Demand(network, candidates)
    standing = Standing.of(network, start) if start else None

    # Rounding and writing the result down take about twice as long as getting this far, whatever the machine.
    budget.reserved_s = 2 * budget.elapsed_s
    admission = admit(Headcount(network, candidates), budget)
    search = Search(demand, _first_allocation(demand, admission), budget)
    left_out = search.left_out
    auction = Auction(demand, search.best.transport, left_out, standing)
    market = auction.run(_PRICING_SHARE * budget.gap, budget, _PRICE_UNTIL, "pricing")
    search.dive(market)
    if not search.is_close(auction.best.bound if auction.is_beyond_proof else market.quote.bound):
        market = auction.run(0.1 * budget.gap, budget, _PRICE_UNTIL, "pricing")
        search.branch(market)
    if budget.limit_hit and market.value > search.best.worth and not search.is_close(market.quote.bound):
        search.round_plainly(market)

    transport, slot = search.best.transport, search.best.slot
    choices = replace(transport.choices, device=servable)
    plan = Plan(replace(transport, choices=choices), slot, first_subchannels(choices.count, slot))
    served, warnings = search.best.rank[0], []
    if served < admission.most:
        warnings.append(
            f"It is not proven that {served:,} is the most devices that fit; the limit is {admission.most:,}."
        )
    if auction.is_beyond_proof:
        warnings.append("The mesh has too many links for a close proof, so the gap overstates the loss.")
    certificate = certify(whole, market.quote, left_out - search.left_out)
    return Solution(plan, certificate, warnings, _Work(demand, market, search.best, standing))


def _first_allocation(demand: Demand, admission: Admission) -> Incumbent:
    """The admitted devices with the spare sub-channels shared out. The mesh carries what it did before."""
    free = np.zeros(len(demand.network.node_ids))
    choices = fill_slots(demand, admission.transport.choices, admission.slot, free)
    return Incumbent(replace(admission.transport, choices=choices), admission.slot, float(demand.worth(choices).sum()))
