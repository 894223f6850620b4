"""Find the prices that prove most when regions of senders are searched as if they did not disturb each other.

The real mesh's prices suit that bound badly: every region earns nearly as much at them as the whole mesh does. So solve
the relaxed mesh itself, in which each region has a frame of its own. Every round's search is exact, and so a proof.
"""

from dataclasses import replace

from ssp_solver.budget import Budget
from ssp_solver.certified.prices.dual_bound import DualBound
from ssp_solver.certified.prices.master import Master
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.routing import Routed
from ssp_solver.radio.mesh import SendSet

_MOST_ROUNDS = 60
_TRUST = 0.35
_CHEAPER = (1.2, 1.0, 0.8, 0.6, 0.3, 0.0)
_SETTLED = 0.1
"""If the target gap is out of reach, the rounds end when they could gain less than this share of it."""


def by_regions(like: Master, start: Routed, loose: DualBound, enough: float, budget: Budget, until: float) -> DualBound:
    """Lower a `loose` bound until it is `enough`, if the mesh has regions. `like` is the real master."""
    subproblem, mesh = like.subproblem, like.subproblem.network.mesh
    if budget.spent(until) or not (regions := scheduler_for(mesh).regions()):
        return loose
    master = Master(subproblem, like.group, like.may_leave_out, like.worth_unit)
    frames = [master.lp.simplex.row(1 + 1e-6) for _ in regions.senders]

    def add_parts(send_sets: list[SendSet]) -> int:
        parts = ([regions.part(sends, region) for sends in send_sets] for region in range(len(frames)))
        return sum(map(master.lp.add_sets, parts, frames))

    add_parts([*start.shares, *like.sets_by_share()])
    master.offer(start.choices)
    for factor in _CHEAPER:
        master.offer(subproblem.best(replace(loose.duals, backhaul=factor * loose.duals.backhaul))[0])
    best, trust = None, _TRUST
    for _ in range(_MOST_ROUNDS):
        if budget.spent(until) or not master.lp.solve(budget.left_s(until)) or master.value >= loose.bound:
            break
        settled = master.value + _SETTLED * budget.gap * subproblem.scale(master.value)
        if best and best.bound <= (enough if master.value < enough else settled):
            break
        # The published bound covers any choice of as many devices, required or not.
        duals = replace((best or loose).duals.blend(master.duals(), trust), required=0.0)
        if not (found := regions.heaviest_sets(mesh.link_weights(duals.backhaul), budget.left_s(until))):
            break
        dual = DualBound.at(subproblem, duals, like.may_leave_out, found[0])
        dual = replace(dual, proven=True, regions=regions.senders)
        best = min(best or dual, dual, key=lambda one: one.bound)
        has_grown = len(master.offer(dual.choices, least_gain=0.0)) + add_parts(found[1])
        trust = _TRUST if has_grown else min(0.999, 2 * trust)
    budget.spent(until)
    return min(loose, best or loose, key=lambda one: one.bound)
