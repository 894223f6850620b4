"""Solving a network again, when its devices already have orders."""

from ssp_documents.allocation import Allocation
from ssp_documents.state import NetworkState
from ssp_solver.budget import Budget
from ssp_solver.certified.frames.choice import solve_in_best_frame
from ssp_solver.certified.method import Solution
from ssp_solver.certified.steadiness.backhaul import carry_as_before, with_spare_time
from ssp_solver.certified.steadiness.held import HeldOrders
from ssp_solver.certified.warm_start import WarmStart
from ssp_solver.mesh.routing import route_unchanged
from ssp_solver.radio.network import Network
from ssp_solver.results.plan import Certificate, Plan, assemble
from ssp_solver.results.reasons import state_warnings
from ssp_solver.verifier.holding import value_if_it_holds

_FRESH_SHARE = 0.75
"""Of the time limit; the rest is for staying close to the current orders."""


def replan(state: NetworkState, current: Allocation, *, gap: float, time_limit_s: float) -> Allocation | None:
    """Re-plan, or return None if `current` still works and is within `policy.steady_within` of the best found.

    Otherwise an allocation within that share which changes few orders. Its gap is measured from the true bound.
    """
    solution, budget = _solve_again(state, current, gap, time_limit_s)
    required = {device.id for device in state.devices if device.required}
    served = sum(device.id in required for device in current.devices), len(current.devices)
    band_is_back = solution.network.usable_hz > 0 and current.band.usable_hz == 0
    if served >= solution.served and not band_is_back:
        value = value_if_it_holds(state, current)
        if value is not None and solution.gain_over(value) <= state.policy.steady_within:
            return None
    return _steadily(state, solution, budget)


def replanned(state: NetworkState, current: Allocation, *, gap: float, time_limit_s: float) -> Allocation:
    """Re-plan like `replan`, but always return a new allocation."""
    return _steadily(state, *_solve_again(state, current, gap, time_limit_s))


def rerouted(state: NetworkState, current: Allocation, time_limit_s: float) -> Allocation | None:
    """Reroute the same orders over a mesh that has lost links; None if they do not fit. The result is unverified."""
    assert current.prices is not None
    assert current.objective.upper_bound is not None
    network = Network.build(state, current.slots)
    previous = WarmStart.of(network, current)
    held = HeldOrders.of(network, previous)
    if held.holds.sum() < len(current.devices):
        return None
    if not (routed := carry_as_before(network, held.choices, held.choices.rate_bps, held)):
        if not (routed := route_unchanged(network, held.choices, previous.send_sets, time_limit_s)):
            return None
        routed = with_spare_time(network.mesh, routed)
    plan = Plan(routed, previous.slot, previous.first_subchannel, held.power_w)
    proof = Certificate(
        current.prices,
        current.objective.upper_bound,
        headcount=current.headcount,
        allows_spent_margin=current.margin_spent is not None,
    )
    return assemble(network, plan, "certified", proof, state_warnings(state, network))


def _solve_again(state: NetworkState, current: Allocation, gap: float, time_limit_s: float) -> tuple[Solution, Budget]:
    budget = Budget(gap, _FRESH_SHARE * time_limit_s)
    solution = solve_in_best_frame(Network.build(state, current.slots), budget, current, state.policy.steady_within)
    budget.time_limit_s = time_limit_s
    return solution, budget


def _steadily(state: NetworkState, solution: Solution, budget: Budget) -> Allocation:
    network = solution.network
    plan = solution.steady_plan(state.policy.steady_within, budget)
    warnings = state_warnings(state, network) + solution.warnings + budget.warnings()
    return assemble(network, plan, "certified", solution.certificate, warnings)
