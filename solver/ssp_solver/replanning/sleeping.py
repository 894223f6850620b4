"""Re-plan a network whose devices sleep, or whose routers store."""

from dataclasses import replace

import numpy as np

from ssp_documents.allocation import Allocation, UnservedDevice
from ssp_documents.changes import Order
from ssp_documents.units import counted
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.access.radios import powers_w
from ssp_solver.budget import Budget
from ssp_solver.certified.frames.estimate import Frames
from ssp_solver.certified.method import Solution
from ssp_solver.certified.steadiness.repair import Repair
from ssp_solver.certified.steadiness.sleepers import Layout, SleeperRepair
from ssp_solver.certified.steadiness.steady import FOR_HEADROOM, new_orders, with_headroom
from ssp_solver.certified.steadiness.windows import Line, held_blocks
from ssp_solver.certified.uncounted import with_leftovers_used
from ssp_solver.mesh.routing import Routed
from ssp_solver.replanning.holdings import Holdings, around_earlier_orders, have_stored, lacks_routes
from ssp_solver.results.plan import Plan, assemble, served_devices

_WHILE_STORING = 1.3
"""The allowed loss is this much larger during an outage, so that the outage itself brings no new orders."""


def around_sleepers(
    solution: Solution, holdings: Holdings, tolerance: float, warnings: list[str], budget: Budget, *, improves: bool
) -> tuple[Allocation, bool]:
    """An allocation that can be published now. Also whether a later one could do more, once blocks have been freed."""
    network, work, waiting, is_held_up = solution.network, solution.work, set[str](), False
    if work and work.previous and holdings.current.slots == network.slots:
        repair = Repair.of(work, work.previous, tolerance * (_WHILE_STORING if network.stored_until else 1))
        plan, now, target = _repaired(repair, holdings, budget, improves)
        waiting = {repair.subproblem.network.device_ids[u] for u in np.flatnonzero(target.choices.is_served)}
        plan, is_held_up = plan.renumbered(solution.plan.routed.choices.device), now.differs_from(target)
    else:
        plan = solution.plan
        if holdings.current.slots != network.slots and (holdings.earlier or holdings.asleep):
            warnings = [*warnings, "The frame's length has changed, so devices on their old orders can collide."]
    allocation = _written(solution, plan.for_all(network), holdings, warnings + _frame_warnings(solution))
    lacks_room = any(device.reason == "capacity" for device in allocation.unserved)
    if allocation.earlier_orders:
        allocation = with_waiting(allocation, waiting)
    return allocation, bool(allocation.earlier_orders) and (is_held_up or lacks_room)


def _repaired(repair: Repair, holdings: Holdings, budget: Budget, improves: bool) -> tuple[Plan, Layout, Layout]:
    network, previous, line = repair.subproblem.network, repair.previous, Line.of(repair.subproblem.network)
    stored = previous.holds & np.isin(previous.choices.node, list(network.storing_nodes))
    held = held_blocks(network, holdings.earlier, holdings.asleep)
    sleepers = SleeperRepair(repair, line, line.intervals(*held.T), stored)
    now, target = sleepers.lay_out(budget, improves=improves)
    if not (found := next(repair.routings(now.choices, now.changed, budget), None)):
        now, target = replace(sleepers, follows_fresh=True).lay_out(budget, improves=improves)
        found = _along_fresh_routes(repair, now), now.changed
    (routed, changed), (slot, first) = found, line.slot_and_first(now.start)
    power_w = np.where(changed, powers_w(network, routed.choices), previous.power_w)
    plan = Plan(routed, np.where(now.choices.is_served, slot, NO_SLOT), first, power_w)
    if not now.differs_from(target):
        plan = with_leftovers_used(network, plan, new_orders(plan, previous), held[:, 1:].tolist())
    least_worth = repair.fresh.worth - FOR_HEADROOM * repair.allowed_loss + (now.score - target.score).sum()
    return with_headroom(plan, previous, least_worth), now, target


def _along_fresh_routes(repair: Repair, layout: Layout) -> Routed:
    """For loads that are nowhere above the fresh plan's."""
    network, fresh = repair.subproblem.network, repair.fresh.routed
    shares = layout.choices.mesh_loads_bps(network) / np.maximum(fresh.choices.mesh_loads_bps(network), 1e-300)
    routes = [
        [(links, share * bps) for links, bps in paths if share]
        for paths, share in zip(fresh.routes, shares.tolist(), strict=True)
    ]
    return Routed.along(network.mesh, layout.choices, routes, fresh.shares)


def _written(solution: Solution, plan: Plan, holdings: Holdings, warnings: list[str]) -> Allocation:
    """Write the plan down with the earlier orders that there will be once it is published, and routes for them."""
    network = solution.network
    orders = served_devices(network, plan, plan.powers_w(network)[plan.routed.choices.is_served])
    earlier = holdings.may_hold(kept={order.id: Order.of(order, network.slots) for order in orders})
    stores = have_stored(network, holdings.current)
    plan = around_earlier_orders(network, plan, earlier, stores, fills=not plan.routed.choices.is_served.all())
    certificate = solution.certificate_for(plan.routed.choices.served.device)
    allocation = assemble(network, plan, "certified", certificate, warnings, holdings.current.schedule)
    allocation = allocation.model_copy(update={"have_stored": stores, "earlier_orders": earlier})
    if lacks_routes(network, allocation, earlier):
        warnings = [*allocation.warnings, "The mesh has no room for the traffic that still comes on earlier orders."]
        allocation = allocation.model_copy(update={"warnings": warnings})
    return allocation


def with_waiting(allocation: Allocation, promised: set[str]) -> Allocation:
    detail = "A block has been found for it. It is served once the sleeping devices that may hold it have acknowledged."
    unserved = [
        UnservedDevice(id=device.id, reason="waiting", detail=detail) if device.id in promised else device
        for device in allocation.unserved
    ]
    return allocation.model_copy(update={"unserved": unserved})


def _frame_warnings(solution: Solution) -> list[str]:
    network = solution.network
    if not solution.work or solution.served[1] == len(solution.work.subproblem.network.device_ids):
        return []
    frames = Frames(network)
    longer = [slots for slots in frames.lengths if slots > network.slots]
    best = max(longer, key=lambda slots: (frames.most_served(slots), -slots), default=network.slots)
    if (more := frames.most_served(best)[1] - frames.most_served(network.slots)[1]) <= 0:
        return []
    return [
        f"A frame of {best:,} slots would have room for {counted(more, 'more device')}. The controller does not change "
        "its length while devices sleep. Set access.slots, and expect collisions until all of them have woken."
    ]
