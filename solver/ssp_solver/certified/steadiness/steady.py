"""Turn a fresh allocation into one that is nearly as good and changes few orders."""

from dataclasses import replace

import numpy as np

from ssp_solver.access.packing import first_subchannels_near
from ssp_solver.access.radios import powers_w, radios_of, scores
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.column_generation import Relaxed
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.certified.rounding.carrying import Incumbent
from ssp_solver.certified.steadiness.backhaul import with_spare_time
from ssp_solver.certified.steadiness.bonus import with_stay_bonus
from ssp_solver.certified.steadiness.held import HeldOrders
from ssp_solver.certified.steadiness.repair import Repair
from ssp_solver.certified.warm_start import WarmStart
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import OBJECTIVES
from ssp_solver.results.plan import Plan

_JITTER_DB = 1.5
"""A new order should survive a drop in gain this large, counting its fade margin and its extra power."""
_FOR_REPAIR, FOR_HEADROOM = 0.9, 0.8
"""The shares of the allowed loss that repair and headroom may use. The rest is for drift until the next plan."""


def steady_plan(
    subproblem: Subproblem, relaxed: Relaxed, fresh: Incumbent, previous: WarmStart, tolerance: float, budget: Budget
) -> Plan:
    """Find a plan that serves as many as `fresh`, is within `tolerance` of it, and changes few orders."""
    network = subproblem.network
    whole = start_repair(subproblem, relaxed, fresh, previous, tolerance)
    held, allowed_loss = whole.held, whole.allowed_loss
    repair = replace(whole, allowed_loss=_FOR_REPAIR * allowed_loss)
    plan = repair.plan(budget) if previous.allocation.slots == network.slots else None
    if plan is None:
        found = with_stay_bonus(subproblem, relaxed, fresh, previous, allowed_loss, budget)
        plan = _laid_out(network, found if found.served == fresh.served else fresh, previous)
    return with_headroom(network, plan, held, fresh.worth - FOR_HEADROOM * allowed_loss)


def start_repair(
    subproblem: Subproblem, relaxed: Relaxed, fresh: Incumbent, previous: WarmStart, tolerance: float
) -> Repair:
    network = subproblem.network
    weight = float(network.weight[fresh.routed.choices.is_served].sum())
    allowed_loss = OBJECTIVES[network.objective].loss_at(tolerance, fresh.worth, weight)
    return Repair(subproblem, relaxed, fresh, previous, HeldOrders.of(network, previous), allowed_loss)


def _laid_out(network: Network, found: Incumbent, previous: WarmStart) -> Plan:
    count, wanted = found.routed.choices.count, np.where(found.slot == previous.slot, previous.first_subchannel, -1)
    first = first_subchannels_near(
        count, found.slot, wanted, count == previous.choices.count, network.access.subchannels
    )
    return Plan(with_spare_time(network.mesh, found.routed), found.slot, first)


def with_headroom(network: Network, plan: Plan, held: HeldOrders, least_worth: float) -> Plan:
    """Raise the power of new orders towards `_JITTER_DB` of margin, while the objective stays above `least_worth`."""
    choices, lacking_db = plan.routed.choices, _JITTER_DB - network.access.fade_margin_db
    power_w = powers_w(network, choices) if plan.power_w is None else plan.power_w
    new = choices[choices.is_served & (power_w != held.power_w)]
    for headroom_db in lacking_db * np.array([1, 0.7, 0.5, 0.3, 0.15]) if lacking_db > 0 else ():
        raised_w, wanted_w = power_w.copy(), radios_of(network.shifted(-headroom_db)).power_w(new)
        raised_w[new.device] = np.where(np.isfinite(wanted_w), wanted_w, power_w[new.device])
        if scores(network, choices, raised_w).sum() >= least_worth:
            return replace(plan, power_w=raised_w)
    return replace(plan, power_w=power_w)
