"""Build the certificate: extend the prices to unservable devices and disconnected routers."""

import numpy as np

from ssp_documents.allocation import Headcount, Prices
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Floats
from ssp_solver.budget import Budget
from ssp_solver.certified.admission import Admission
from ssp_solver.certified.prices.column_generation import ColumnGeneration
from ssp_solver.certified.prices.dual_bound import DualBound, tightened
from ssp_solver.certified.prices.region_prices import by_regions
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.certified.rounding.search import Search
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import stated_bound
from ssp_solver.results.plan import Certificate

_PRICE_UNTIL, _PROVE_UNTIL = 0.9, 0.97


def prove(pricing: ColumnGeneration, search: Search, budget: Budget) -> tuple[DualBound, list[str]]:
    """Find the tightest bound on allocations that serve as many devices, with warnings if it is loose."""
    warnings, best = [], search.best
    if any(dual and dual.duals.required > 0 for dual in (pricing.proof, pricing.loose)):
        # The published bound covers any choice of as many devices, so price again without `required`.
        bound = stated_bound(search.network.objective, best.worth, pricing.proof.bound)
        among_required = (bound - best.worth) / (search.subproblem.scale(best.worth) or 1)
        anyone = Subproblem(search.network, search.subproblem.uplinks)
        pricing = ColumnGeneration(anyone, best.routed, pricing.may_leave_out)
        pricing.run(0.2 * budget.gap, budget, _PRICE_UNTIL, "proving")
        if not search.is_close(pricing.proof.bound):
            warnings.append(
                "The bound also covers allocations that leave out more required devices. "
                f"Among those that serve as many, none is more than {among_required:.2%} better."
            )
    proof, subproblem = pricing.proof, pricing.subproblem
    if pricing.loose and not search.is_close(proof.bound):
        budget.report("proving")
        enough = best.worth + budget.gap * subproblem.scale(best.worth)
        closer = by_regions(pricing.master, best.routed, pricing.loose, enough, budget, _PROVE_UNTIL)
        if closer.bound > enough:
            capped = tightened(subproblem, pricing.loose, pricing.may_leave_out, enough, budget, _PROVE_UNTIL)
            closer = min(closer, capped, key=lambda dual: dual.bound)
        proof = min(proof, closer, key=lambda dual: dual.bound)
    why = pricing.cut_short or (pricing.stalled and "The proof only keeps cliques of links within the frame")
    if why and not search.is_close(proof.bound):
        warnings.append(f"{why}, so the gap overstates the loss.")
    return proof, warnings


def certify(network: Network, dual: DualBound | None, fewer_left_out: int = 0) -> Certificate:
    """Turn a dual bound into a certificate for the whole network. `dual` is None if no device can be served.

    A device that cannot be served adds −ν to the bound and 1 to m, which cancel. If the allocation leaves out fewer
    devices than the dual allowed for, its bound is lower by ν for each.
    """
    backhaul, admission, bound = np.zeros(len(network.node_ids)), 0.0, 0.0
    if dual:
        backhaul, admission = dual.duals.backhaul, dual.duals.admission
        if np.isinf(admission):
            admission = max(0.0, -float(dual.profit.min()))
        bound = dual.bound - admission * fewer_left_out
    cut_off = max(_prohibitive_price(network, admission), backhaul.max(initial=0))
    prices = _prices(network, dual, np.where(network.mesh.connected, backhaul, cut_off), admission)
    return Certificate(prices, bound, dual.heaviest if dual else 0.0, Headcount(upper_bound=0) if not dual else None)


def headcount_of(network: Network, admission: Admission, served: tuple[int, int]) -> Headcount:
    """Write admission's bounds as the `headcount` of an allocation that serves (required, all) devices."""

    def prices(dual: DualBound | None) -> Prices | None:
        return _prices(network, dual, dual.duals.backhaul, dual.duals.required) if dual else None

    limits = Headcount(upper_bound=admission.most, prices=prices(admission.proof))
    if admission.proof and admission.proof.duals.required and served[0] < admission.best.served[0]:
        # That proof is about allocations which serve more required devices than this one.
        limits = Headcount()
    if not admission.most_required:
        return limits
    required = {"required_upper_bound": admission.most_required, "required_prices": prices(admission.required_proof)}
    return limits.model_copy(update=required)


def _prices(network: Network, dual: DualBound | None, backhaul: Floats, admission: float) -> Prices:
    subchannel = dual.duals.subchannel if dual else 0.0
    routers = np.flatnonzero(network.is_router)
    by_router = {network.node_ids[k]: float(backhaul[k]) for k in routers}
    groups = dual.regions if dual and dual.regions and len(dual.regions) > 1 else ()
    regions = [[network.node_ids[k] for k in sorted(group)] for group in groups] or None
    cliques = dual.cliques() if dual and dual.cliques else None
    return Prices(subchannel=subchannel, admission=admission, backhaul=by_router, regions=regions, cliques=cliques)


def _prohibitive_price(network: Network, admission: float) -> float:
    """Find a backhaul price at which every device would rather be unserved than use a disconnected router.

    All such routers get it, and it is the highest, so no link from or to them earns anything.
    """
    node, gain = network.strongest(np.arange(len(network.device_ids)), ~network.mesh.connected)
    if not len(heard := np.flatnonzero(gain)):
        return 0.0
    radios, node = radios_of(network), node[heard]
    score = radios.respond(heard, node, radios.widest(heard), np.zeros(len(network.node_ids)))[1]
    return 2 * float(((score + admission) / network.load_bps(heard, network.least_rate_bps[heard])).max(initial=0))
