"""The method from top to bottom."""

from dataclasses import replace

import numpy as np

from ssp_solver.assembly.choices import Choices
from ssp_solver.assembly.document import Certificate, Plan
from ssp_solver.assembly.packing import first_subchannels
from ssp_solver.assembly.reasons import servable_alone
from ssp_solver.assembly.routing import route_greedily
from ssp_solver.budget import Budget
from ssp_solver.certified.admission import Admission, admit
from ssp_solver.certified.blocks import fill_slots
from ssp_solver.certified.certificate import certify
from ssp_solver.certified.demand import Candidates, Demand, Headcount
from ssp_solver.certified.pricing import Auction
from ssp_solver.certified.search import Incumbent, Search
from ssp_solver.radio.network import Network

_PRICE_UNTIL = 0.6
_PRICING_SHARE = 0.5
"""Of the target gap; the rest is left for rounding."""


def solve_certified(whole: Network, budget: Budget) -> tuple[Plan, Certificate, list[str]]:
    servable = np.flatnonzero(servable_alone(whole))
    if not len(servable):
        return Plan(route_greedily(whole, Choices.left_out(servable)), servable, servable), certify(whole, None), []
    network = whole if len(servable) == len(whole.device_ids) else whole.only(servable)
    candidates = Candidates(network)
    demand = Demand(network, candidates)

    admission = admit(Headcount(network, candidates), budget)
    search = Search(demand, _first_allocation(demand, admission), budget)
    left_out = search.left_out
    auction = Auction(demand, search.best.transport, left_out)
    market = auction.run(_PRICING_SHARE * budget.gap, budget, _PRICE_UNTIL, "pricing")
    search.dive(market)
    if not search.is_close(market.quote.bound):
        market = auction.run(0.1 * budget.gap, budget, _PRICE_UNTIL, "pricing")
        search.branch(market)

    transport, slot = search.best.transport, search.best.slot
    choices = replace(transport.choices, device=servable)
    plan = Plan(replace(transport, choices=choices), slot, first_subchannels(choices.count, slot))
    served, warnings = search.best.rank[0], []
    if served < admission.most:
        warnings.append(
            f"It is not proven that {served:,} is the most devices that fit; the limit is {admission.most:,}."
        )
    return plan, certify(whole, market.quote, left_out - search.left_out), warnings


def _first_allocation(demand: Demand, admission: Admission) -> Incumbent:
    """The admitted devices with the spare sub-channels shared out. The mesh carries what it did before."""
    free = np.zeros(len(demand.network.node_ids))
    choices = fill_slots(demand, admission.transport.choices, admission.slot, free)
    return Incumbent(replace(admission.transport, choices=choices), admission.slot, float(demand.worth(choices).sum()))
