"""Solve with a fixed association, and compare the result with the bound for a free choice of nodes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_solver.budget import Budget
from ssp_solver.certified.admission import admit
from ssp_solver.certified.certificate import certify, headcount_of, prove
from ssp_solver.certified.frames.choice import solve_in_best_frame
from ssp_solver.certified.method import Solution
from ssp_solver.certified.prices.column_generation import ColumnGeneration
from ssp_solver.certified.prices.subproblem import Subproblem, Uplinks
from ssp_solver.certified.rounding.carrying import Incumbent
from ssp_solver.certified.rounding.search import Search
from ssp_solver.radio.network import Network
from ssp_solver.results.plan import Certificate
from ssp_solver.results.reasons import servable_alone

_SHARE_OF_TIME = 0.55
"""The share of the time limit for finding the plan. The rest is for the bound."""
_PRICE_UNTIL = 0.85


def solve_with_association(
    free: Network, association: Mapping[str, str], budget: Budget, start: Allocation | None, steady_within: float
) -> Solution:
    with budget.part(_SHARE_OF_TIME) as part:
        found = solve_in_best_frame(free.restricted(association), part, start, steady_within)
    with budget.part(1) as part:
        certificate, warnings = _free_certificate(replace(free, slots=found.network.slots), found, part)
    return Solution(found.network, found.plan, certificate, warnings)


def _free_certificate(whole: Network, found: Solution, budget: Budget) -> tuple[Certificate, list[str]]:
    """Bound every allocation that serves as many as `found`, whichever nodes it uses."""
    servable = np.flatnonzero(servable_alone(whole))
    if not len(servable):
        return certify(whole, None), []
    network, routed = whole.only(servable), found.plan.routed
    uplinks = Uplinks(network)
    admission = admit(network, uplinks, budget)

    routed = routed.renumbered(np.searchsorted(servable, routed.choices.device)).for_all(len(servable))
    subproblem = Subproblem(network, uplinks)
    search = Search(subproblem, Incumbent.of(subproblem, routed, found.plan.slot), budget)
    pricing = ColumnGeneration(subproblem, routed, search.left_out)
    pricing.run(0.5 * budget.gap, budget, _PRICE_UNTIL, "proving")
    proof, warnings = prove(pricing, search, budget)

    served, free_served = search.best.served, admission.best.served
    if served < free_served:
        warnings.append(
            f"This association serves {served[1]:,} of the devices, where a free choice of nodes serves "
            f"{free_served[1]:,}. The gap compares it with allocations that serve at least {served[1]:,}."
        )
    else:
        warnings += admission.warnings(served)
    return replace(certify(whole, proof), headcount=headcount_of(whole, admission, served)), warnings
