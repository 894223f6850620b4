"""Turn a fresh allocation into one that is nearly as good and changes few orders."""

from dataclasses import replace

import numpy as np

from ssp_solver.access.packing import first_subchannels_near
from ssp_solver.access.radios import radios_of, scores
from ssp_solver.arrays import Bools
from ssp_solver.budget import Budget
from ssp_solver.certified.filling import with_all_that_fit
from ssp_solver.certified.method import Solution
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.rounding.carrying import Incumbent
from ssp_solver.certified.steadiness.backhaul import with_spare_time
from ssp_solver.certified.steadiness.bonus import with_stay_bonus
from ssp_solver.certified.steadiness.repair import Repair
from ssp_solver.certified.uncounted import with_leftovers_used
from ssp_solver.radio.network import Network
from ssp_solver.results.plan import Plan

_JITTER_DB = 1.5
"""A new order should survive a drop in gain this large, counting its fade margin and its extra power."""
_FOR_REPAIR, FOR_HEADROOM = 0.9, 0.8
"""The shares of the allowed loss that repair and headroom may use. The rest is for drift until the next plan."""


def steady_plan(solution: Solution, tolerance: float, budget: Budget) -> Plan:
    """Find a plan that serves as many as the solution, is within `tolerance` of it, and changes few orders."""
    if not ((work := solution.work) and (previous := work.previous)):
        return solution.plan
    network, fresh, repair, plan = previous.network, work.best, Repair.of(work, previous, tolerance), None
    if previous.allocation.slots == network.slots:
        plan = replace(repair, allowed_loss=_FOR_REPAIR * repair.allowed_loss).plan(budget)
    if plan is None:
        found = with_stay_bonus(repair, budget)
        plan = _laid_out(network, found if found.served == fresh.served else fresh, previous)
    plan = with_leftovers_used(network, plan, new_orders(plan, previous))
    plan = with_headroom(plan, previous, fresh.worth - FOR_HEADROOM * repair.allowed_loss)
    if not work.admission.is_proven(fresh.served):
        plan = with_all_that_fit(network, plan)
    return plan.renumbered(solution.plan.routed.choices.device)


def _laid_out(network: Network, found: Incumbent, previous: Previous) -> Plan:
    count, wanted = found.routed.choices.count, np.where(found.slot == previous.slot, previous.first_subchannel, -1)
    first = first_subchannels_near(
        count, found.slot, wanted, count == previous.choices.count, network.access.subchannels
    )
    return Plan(with_spare_time(network.mesh, found.routed), found.slot, first)


def new_orders(plan: Plan, previous: Previous) -> Bools:
    new, old = plan.routed.choices, previous.choices
    differs = (new.node != old.node) | (new.mode != old.mode) | (plan.slot != previous.slot)
    return np.asarray(differs | (plan.powers_w(previous.network) != previous.power_w))


def with_headroom(plan: Plan, previous: Previous, least_worth: float) -> Plan:
    """Raise the power of new orders towards `_JITTER_DB` of margin, while the objective stays above `least_worth`."""
    network, choices = previous.network, plan.routed.choices
    power_w, lacking_db = plan.powers_w(network), _JITTER_DB - network.access.fade_margin_db
    new = choices[choices.is_served & (power_w != previous.power_w)]
    for headroom_db in lacking_db * np.array([1, 0.7, 0.5, 0.3, 0.15]) if lacking_db > 0 else ():
        raised_w, wanted_w = power_w.copy(), radios_of(network.shifted(-headroom_db)).power_w(new)
        raised_w[new.device] = np.where(np.isfinite(wanted_w), wanted_w, power_w[new.device])
        if scores(network, choices, raised_w).sum() >= least_worth:
            return replace(plan, power_w=raised_w)
    return replace(plan, power_w=power_w)
