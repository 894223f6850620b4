"""Adjust an allocation to a few devices' reports, at the prices that it already has.

At fixed prices the objective and its bound are both sums over devices, so only these devices' terms change. The network
has only these devices, and `part` is the allocation with only their orders.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ssp_documents.allocation import Allocation, MarginSpent
from ssp_documents.delivery import EarlierOrder
from ssp_solver.access.choices import Choices
from ssp_solver.access.radios import powers_w, scores
from ssp_solver.arrays import Ints
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.steadiness.backhaul import carry_as_before
from ssp_solver.certified.steadiness.steady import new_orders, with_headroom
from ssp_solver.certified.steadiness.windows import NOBODY
from ssp_solver.certified.uncounted import with_leftovers_used
from ssp_solver.mesh.paths import Routes
from ssp_solver.radio.network import Network
from ssp_solver.replanning.holdings import with_extra, without_extra
from ssp_solver.replanning.seating import Seating
from ssp_solver.replanning.sleeping import with_waiting
from ssp_solver.results.plan import Plan, assemble, spending_margin
from ssp_solver.verifier.part import orders_verify, part_verifies
from ssp_solver.verifier.proof import bound_terms


class Terms(NamedTuple):
    """What one device adds to an allocation's totals. All but the first two are 0 if it is unserved."""

    bound: float = 0
    beyond_a_solve: float = 0
    """The part of `bound` that could be earned only by serving other devices, or by spending fade margin."""
    value: float = 0
    weight: float = 0
    required: int = 0
    stored_bits: float = 0
    """What its router must be able to store for it."""


def terms_of(network: Network, allocation: Allocation) -> dict[str, Terms]:
    served, table = network.rows_in(allocation.devices), np.zeros((len(network.device_ids), len(Terms._fields)))
    at_router = network.is_router[network.nodes_in(allocation.devices)]
    table[:, 0], profit = bound_terms(network, allocation)
    table[:, 1] = table[:, 0]
    table[served, 1] -= profit[served]
    table[served, 2] = network.scores_in(allocation.devices)
    table[served, 3], table[served, 4] = network.weight[served], network.required[served]
    table[served, 5] = at_router * network.traffic_bps[served] * network.max_delay_s[served]
    return dict(zip(network.device_ids, map(Terms._make, table.tolist()), strict=True))


def unchanged(network: Network, part: Allocation) -> Allocation | None:
    """The same orders and figures, with those listed that now spend fade margin. None if that does not verify."""
    previous = Previous(network, part)
    on = previous.choices.served
    spending = spending_margin(network, on, previous.power_w[on.device])
    part = part.model_copy(update={"margin_spent": MarginSpent(devices=spending)})
    return part if orders_verify(network, part) else None


@dataclass(frozen=True)
class Others:
    """What all the other devices use."""

    blocks: Ints
    """Rows of slot, first sub-channel and count, which no device of the part may use."""
    traffic_bps: Mapping[tuple[str, ...], float]
    """By path."""
    held: Sequence[EarlierOrder] = ()
    """All earlier orders, including those of the part's own devices. Only its owner may use the block of one."""


def repaired(network: Network, part: Allocation, others: Others, sleeping: Collection[str]) -> Allocation | None:
    """Give new orders to the devices whose own have broken, and touch none of the `others`. None if that fails.

    `part` must have the whole schedule. The result has verified, and has the others' traffic in `earlier_routes`.
    A `sleeping` device's earlier routes stay too, as it may still send on its old order.
    """
    previous, plans = Previous(network, part, is_same_mesh=True), list[tuple[Plan, set[str]]]()
    seating = Seating(previous, others.blocks, others.held, sleeping)
    for keeps_nodes in (False, True):
        if seating.seat(keeps_nodes=keeps_nodes) and (plan := _carried(previous, seating, others.traffic_bps)):
            plans.append((plan, {network.device_ids[u] for u in np.flatnonzero(seating.waits)}))
        if plans and not (seating.is_new & plans[0][0].routed.choices.is_elastic(network)).any():
            break
    if not plans:
        return None
    best, waiting = max(
        plans, key=lambda one: (-len(one[1]), scores(network, one[0].routed.choices, one[0].power_w).sum())
    )
    best = with_leftovers_used(network, best, new_orders(best, previous), seating.reserved[:, 1:].tolist())
    new = with_waiting(_written(previous, with_headroom(best, previous, -np.inf)), waiting)
    reserved = np.vstack([np.insert(others.blocks, 0, NOBODY, axis=1), seating.held])
    return new if part_verifies(network, new, reserved, part.schedule) else None


def _written(previous: Previous, plan: Plan) -> Allocation:
    """Most adjustments leave the schedule as it is, and writing that anew would take longer than all the rest."""
    part, kept = previous.allocation, dict[str, object](prices=previous.allocation.prices)
    if plan.routed.shares != previous.routed.shares:
        return assemble(previous.network, plan, "certified", None, [], part.schedule).model_copy(update=kept)
    new = assemble(previous.network, replace(plan, routed=replace(plan.routed, shares={})), "certified", None, [])
    return new.model_copy(update=kept | {"schedule": part.schedule, "band": part.band})


def _carried(previous: Previous, seating: Seating, others_bps: Mapping[tuple[str, ...], float]) -> Plan | None:
    """Route the devices beside the others' traffic, which counts as one more device at each router."""
    choices, blocks, is_free, traffic_bps = seating.choices, seating.blocks, seating.is_new, dict(others_bps)
    is_replaced = seating.sleeps & (is_free | ~previous.holds)
    for order in previous.allocation.devices:
        for route in order.routes if is_replaced[previous.network.row[order.id]] else ():
            traffic_bps[tuple(route.path)] = traffic_bps.get(tuple(route.path), 0) + route.rate_bps
    network, routes = previous.network, dict[int, Routes]()
    for path, bps in traffic_bps.items():
        if len(path) > 1 and bps > 0:
            links = tuple(link for link in previous.links(itertools.pairwise(path)) if link is not None)
            routes.setdefault(network.node_index[path[0]], []).append((links, bps))
    wider, extra = with_extra(network, {k: sum(bps for _, bps in paths) for k, paths in routes.items()})
    before = previous.routed
    before = replace(before, choices=Choices.join([before.choices, extra]), routes=[*before.routes, *routes.values()])
    least_bps = np.where(is_free & choices.is_elastic(network), network.least_rate_bps, choices.rate_bps)
    wanted = Choices.join([choices, extra])
    if not (routed := carry_as_before(wider, wanted, np.append(least_bps, extra.rate_bps), before)):
        return None
    plan = without_extra(network, Plan(routed, blocks.slot, blocks.first, previous.power_w))
    return replace(plan, power_w=np.where(is_free, powers_w(network, plan.routed.choices), previous.power_w))
