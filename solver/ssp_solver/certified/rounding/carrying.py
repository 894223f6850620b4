"""Set the rates, routes and schedule, once nodes and blocks are fixed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Ints
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.column_generation import Relaxed
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.certified.rounding.power import control_power
from ssp_solver.certified.rounding.selection import Selection
from ssp_solver.mesh.convex import MeshPolytope
from ssp_solver.mesh.frame import LEAST_LOAD, MOST_WHOLE_SETS, SlotRounding
from ssp_solver.mesh.protocol import Shares
from ssp_solver.mesh.routing import Routed, route, route_greedily, route_within
from ssp_solver.radio.mesh import SendSet

_WIDEN_UNTIL, _POWER_UNTIL = 0.85, 0.95


@dataclass(frozen=True)
class Incumbent:
    """A feasible allocation, with the figures that rank it."""

    routed: Routed
    slot: Ints
    served: tuple[int, int]
    """The number of required devices served, and of all."""
    worth: float

    @classmethod
    def of(cls, subproblem: Subproblem, routed: Routed, slot: Ints) -> "Incumbent":
        return cls(routed, slot, subproblem.served(routed.choices), float(subproblem.worth(routed.choices).sum()))

    @property
    def rank(self) -> tuple[tuple[int, int], float]:
        return self.served, self.worth


def carry(subproblem: Subproblem, relaxed: Relaxed, choices: Choices, slot: Ints, budget: Budget) -> Incumbent | None:
    network, send_sets, slack = subproblem.network, relaxed.send_sets, budget.gap * subproblem.scale(relaxed.value)
    if relaxed.value - subproblem.worth(choices).sum() > slack and subproblem.is_elastic(choices).any():
        # Rounding has moved the loads, so the mesh may now want other sets.
        send_sets = _only(subproblem, relaxed, choices).widen_mesh(5, budget, _WIDEN_UNTIL)
    budget.report("power control")

    def controlled(send_sets: Sequence[SendSet], shares: Sequence[float] | None = None) -> Choices:
        def mesh() -> MeshPolytope:
            return MeshPolytope(network.mesh, send_sets, shares)

        return control_power(subproblem, choices, mesh, 0.1 * slack, budget, _POWER_UNTIL)

    choices = controlled(send_sets)
    found = [routed := route(network, choices, send_sets, budget.left_s() + 0.3)]
    # Routing rounds every share up to whole slots. If that has cost anything, choose the slots with care.
    was_free = routed is not None and np.array_equal(routed.choices.rate_bps, choices.rate_bps)
    if (
        network.mesh.frame_slots
        and not was_free
        and (rounded := _whole_slots(subproblem, relaxed, choices, send_sets, budget))
    ):
        shares, choices = rounded
        rates = controlled(list(shares), list(shares.values()))
        found.append(route_within(network, rates, shares, budget.left_s() + 0.3))
    if not any(found):
        budget.spent()
    valid = (Incumbent.of(subproblem, one, slot) for one in found if one)
    return max(valid, key=lambda incumbent: incumbent.worth, default=None)


def _only(subproblem: Subproblem, relaxed: Relaxed, choices: Choices) -> Selection:
    return Selection(subproblem, relaxed, choices, int((~choices.is_served).sum()))


def _whole_slots(
    subproblem: Subproblem, relaxed: Relaxed, choices: Choices, send_sets: Sequence[SendSet], budget: Budget
) -> tuple[Shares, Choices] | None:
    """Round the schedule to whole slots in a few ways, and keep the best. One works whenever the least rates fit."""
    network, selection = subproblem.network, _only(subproblem, relaxed, choices)
    lp, slots = selection.master.lp, network.mesh.frame_slots or 0
    base = route_greedily(network, choices.at_least_rates(network)).shares
    lp.add_sets([*send_sets, *base])
    for node in np.flatnonzero(choices.node_loads_bps(network)).tolist():
        lp.simplex.cap(lp.router_rows[node], -LEAST_LOAD)
    if not lp.solve(budget.left_s(_POWER_UNTIL)):
        return None
    rounding = SlotRounding(lp, slots, budget.left_s(_POWER_UNTIL))
    slack = 0.3 * budget.gap * subproblem.scale(relaxed.value) / relaxed.worth_unit
    enough = lp.optimum.value - slack
    best: tuple[Shares, float, Choices] | None = None
    attempts = [
        partial(rounding.round_by_lp, {}),
        partial(rounding.round_by_lp, base),
        partial(rounding.round_by_mip, slack),
    ]
    for attempt in attempts if len(lp.sets) <= MOST_WHOLE_SETS else attempts[:2]:
        if (found := attempt()) and (best is None or found[1] > best[1]):
            best = (*found, selection.chosen(lp.optimum.levels))
        if (best and best[1] >= enough) or budget.spent(_POWER_UNTIL):
            break
    return (best[0], best[2]) if best else None
