"""Solving a network again, when its devices already have orders."""

from functools import cached_property

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_documents.changes import changes_between
from ssp_documents.state import NetworkState
from ssp_solver.budget import Budget
from ssp_solver.certified.frames.choice import solve_in_best_frame
from ssp_solver.certified.method import solve_certified
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.steadiness.backhaul import carry_as_before, with_spare_time
from ssp_solver.certified.steadiness.steady import steady_plan
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.routing import route_unchanged
from ssp_solver.radio.network import Network
from ssp_solver.replanning.holdings import Holdings, around_earlier_orders, have_stored, lacks_routes
from ssp_solver.replanning.sleeping import around_sleepers, with_waiting
from ssp_solver.results.plan import Certificate, Plan, assemble, scored
from ssp_solver.results.reasons import state_warnings, with_warnings_of
from ssp_solver.verifier import verify
from ssp_solver.verifier.holding import value_if_it_holds
from ssp_solver.verifier.proof import bound_added_by_spent_margin

_FRESH_SHARE = 0.75
"""Of the time limit; the rest is for staying close to the current orders."""


class Replanning:
    """A fresh solve, compared with the current allocation. Give `holdings` where devices sleep or are stored."""

    def __init__(
        self,
        state: NetworkState,
        current: Allocation,
        *,
        gap: float,
        time_limit_s: float,
        holdings: Holdings | None = None,
    ) -> None:
        self._state, self._current, self._holdings = state, current, holdings
        self._budget = budget = Budget(gap, _FRESH_SHARE * time_limit_s)
        if holdings and (state.stored or holdings.earlier or holdings.asleep):
            self._solution = solve_certified(Network.build(state, current.slots), budget, current)
        else:
            network = Network.build(state, current.slots if state.access.slots == "auto" else None)
            self._solution = solve_in_best_frame(network, budget, current, state.policy.steady_within)
        budget.time_limit_s = time_limit_s
        self.awaits_room = False
        """Whether the plan could do more once sleeping devices have freed their earlier blocks."""

    def next_allocation(self) -> Allocation | None:
        """None if the current one can stay: it works, and is within `policy.steady_within` of the best found."""
        solution, current, holdings = self._solution, self._current, self._holdings
        network = solution.network
        band_is_back = network.usable_hz > 0 and current.band.usable_hz == 0
        wastes_power = scheduler_for(network.mesh).wastes_power(current.schedule, network.node_index)
        if band_is_back or wastes_power or lacks_routes(network, current, holdings.earlier if holdings else ()):
            return self.steady_allocation()
        required = {device.id for device in self._state.devices if device.required}
        serves_enough = (sum(one.id in required for one in current.devices), len(current.devices)) >= solution.served
        if (
            serves_enough
            and self._value is not None
            and solution.gain_over(self._value) <= self._state.policy.steady_within
        ):
            return None
        new = self.steady_allocation()
        # Where devices sleep, there may be nothing to do until some of them have acknowledged.
        is_same = holdings and _reasons(new) == _reasons(current) and not changes_between(current, new).new_orders
        return None if is_same and self._value is not None else new

    @cached_property
    def _value(self) -> float | None:
        return value_if_it_holds(self._state, self._current)

    def steady_allocation(self, *, improves: bool = True) -> Allocation:
        """One within `policy.steady_within` of the fresh solve that changes few orders. Its gap is from the true bound.

        With `holdings`, unless it `improves`, it changes only the orders that no longer work.
        """
        solution, budget, tolerance = self._solution, self._budget, self._state.policy.steady_within
        warnings = state_warnings(self._state, solution.network) + solution.warnings
        if self._holdings:
            new, self.awaits_room = around_sleepers(
                solution, self._holdings, tolerance, warnings + budget.warnings(), budget, improves=improves
            )
            return new
        plan = steady_plan(solution, tolerance, budget)
        if stores := have_stored(network := solution.network, self._current):
            plan = around_earlier_orders(network, plan.for_all(network), (), stores, fills=True)
        new = assemble(
            network, plan, "certified", solution.certificate, warnings + budget.warnings(), self._current.schedule
        )
        return new.model_copy(update={"have_stored": stores}) if stores else new

    def with_new_figures(self, *, must_prove: bool) -> tuple[Allocation, bool] | None:
        """The current allocation with the newest battery lives and warnings, if those changed; and if its proof is new.

        Adjustments start from figures and a proof that are true, so with `must_prove` it gets all of them anew.
        """
        found = current = self._current
        fresh = self._with_fresh_batteries()
        if fresh and verify(self._state, fresh):
            found = fresh
        if must_prove or (fresh and found is current):
            same = self.steady_allocation(improves=False)
            if not any(changes_between(current, same).to_dict().values()) and verify(self._state, same):
                return same, True
        newest = with_warnings_of(self._state, self._solution.network, found) or found
        return None if newest is current else (newest, found is fresh)

    def _with_fresh_batteries(self) -> Allocation | None:
        """If battery lives have changed: the current allocation with the new ones, and the fresh solve's proof."""
        network, current = self._solution.network, self._current
        served = network.rows_in(current.devices)
        efficiency = np.array([device.efficiency_bits_per_j for device in current.devices])
        days = [
            *zip(
                network.battery_lives_days(served, efficiency), network.full_lives_days(served, efficiency), strict=True
            )
        ]
        stated = np.array([(one.battery_days, one.full_battery_days) for one in current.devices], dtype=float)
        if np.allclose(np.array(days, dtype=float), stated, rtol=1e-9, atol=0, equal_nan=True):
            return None
        devices = [
            one.model_copy(update={"battery_days": left, "full_battery_days": full})
            for one, (left, full) in zip(current.devices, days, strict=True)
        ]
        partly = current.model_copy(update={"devices": devices})
        if network.slots != current.slots:
            return partly
        proof = self._solution.certificate_for(served)
        wholly = partly.model_copy(update={"prices": proof.prices, "headcount": proof.headcount})
        bound = proof.upper_bound + bound_added_by_spent_margin(network, wholly, proof.heaviest)
        objective = scored(network, served, float(network.score(served, efficiency).sum()), bound)
        return wholly.model_copy(update={"objective": objective})


def _reasons(allocation: Allocation) -> dict[str, str]:
    return {device.id: device.reason for device in allocation.unserved}


def replan(state: NetworkState, current: Allocation, *, gap: float, time_limit_s: float) -> Allocation | None:
    return Replanning(state, current, gap=gap, time_limit_s=time_limit_s).next_allocation()


def replanned(state: NetworkState, current: Allocation, *, gap: float, time_limit_s: float) -> Allocation:
    return Replanning(state, current, gap=gap, time_limit_s=time_limit_s).steady_allocation()


def rerouted(state: NetworkState, current: Allocation, time_limit_s: float) -> Allocation | None:
    """Reroute the same orders over a mesh that has lost links; None if they do not fit. The result is unverified."""
    assert current.prices is not None
    assert current.objective.upper_bound is not None
    network = Network.build(state, current.slots)
    previous = Previous(network, current)
    if previous.holds.sum() < len(current.devices):
        return None
    if not (routed := carry_as_before(network, previous.choices, previous.choices.rate_bps, previous.routed)):
        if not (routed := route_unchanged(network, previous.choices, previous.send_sets, time_limit_s)):
            return None
        routed = with_spare_time(network.mesh, routed)
    plan = Plan(routed, previous.slot, previous.first_subchannel, previous.power_w)
    plan = around_earlier_orders(network, plan, current.earlier_orders or (), current.have_stored, fills=False)
    proof = Certificate(
        current.prices,
        current.objective.upper_bound,
        headcount=current.headcount,
        allows_spent_margin=current.margin_spent is not None,
    )
    found = assemble(network, plan, "certified", proof, state_warnings(state, network), current.schedule)
    carried_over = {"earlier_orders": current.earlier_orders, "have_stored": current.have_stored}
    return with_waiting(found.model_copy(update=carried_over), current.waiting)
