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
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.access.radios import powers_w, radios_of, scores
from ssp_solver.arrays import Bools, Ints
from ssp_solver.certified.previous import Previous
from ssp_solver.certified.rounding.blocks import least_blocks
from ssp_solver.certified.steadiness.backhaul import carry_as_before
from ssp_solver.certified.steadiness.steady import new_orders, with_headroom
from ssp_solver.certified.steadiness.windows import NOBODY, Blocks, held_blocks
from ssp_solver.certified.uncounted import with_leftovers_used
from ssp_solver.mesh.paths import Routes
from ssp_solver.radio.network import Network
from ssp_solver.replanning.holdings import with_extra, without_extra
from ssp_solver.results.plan import Plan, assemble, spending_margin
from ssp_solver.results.reasons import servable_alone
from ssp_solver.verifier.part import orders_verify, part_verifies
from ssp_solver.verifier.proof import bound_terms

_NODES_TRIED, _COUNTS_TRIED = 16, 128


class Terms(NamedTuple):
    """What one device adds to an allocation's totals. All but `bound` are 0 if it is unserved."""

    bound: float = 0
    value: float = 0
    weight: float = 0
    required: int = 0
    stored_bits: float = 0
    """What its router must be able to store for it."""


def terms_of(network: Network, allocation: Allocation) -> dict[str, Terms]:
    served, table = network.rows_in(allocation.devices), np.zeros((len(network.device_ids), 5))
    at_router = network.is_router[network.nodes_in(allocation.devices)]
    table[:, 0] = bound_terms(network, allocation)
    table[served, 1] = network.scores_in(allocation.devices)
    table[served, 2], table[served, 3] = network.weight[served], network.required[served]
    table[served, 4] = at_router * network.traffic_bps[served] * network.max_delay_s[served]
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
    """Rows of slot, first sub-channel and count, which no device of the part may use. They may overlap."""
    traffic_bps: Mapping[tuple[str, ...], float]
    """By path."""
    held: Sequence[EarlierOrder] = ()
    """All earlier orders, including those of the part's own devices. Only its owner may use the block of one."""


def repaired(network: Network, part: Allocation, others: Others, sleeping: Collection[str]) -> Allocation | None:
    """Give new orders to the devices whose own have broken, and touch none of the `others`. None if that fails.

    `part` must have the whole schedule. The result has verified, and has the others' traffic in `earlier_routes`.
    A `sleeping` device stays within its block, and its earlier routes stay too, as it may still send on its old order.
    """
    previous, sleeps = Previous(network, part), np.isin(network.device_ids, list(sleeping))
    had_order, is_free = previous.slot != NO_SLOT, ~previous.holds & servable_alone(network)
    if (sleeps & ~previous.holds & (had_order != is_free)).any():
        return None
    traffic_bps = dict(others.traffic_bps)
    for order in part.devices:
        for route in order.routes if order.id in sleeping and is_free[network.row[order.id]] else ():
            traffic_bps[tuple(route.path)] = traffic_bps.get(tuple(route.path), 0) + route.rate_bps

    # A sleeping device keeps all of its block reserved, even if it is given less now.
    held = held_blocks(network, others.held, [order for order in part.devices if order.id in sleeping])
    plans, reserved = list[Plan](), np.vstack([np.insert(others.blocks, 0, NOBODY, axis=1), held])
    for keeps_nodes in (False, True):
        if placed := _placed(previous, is_free, sleeps, reserved, keeps_nodes):
            plans += filter(None, [_carried(previous, *placed, traffic_bps)])
        if plans and not (is_free & plans[0].routed.choices.is_elastic(network)).any():
            break
    if not plans:
        return None
    best = max(plans, key=lambda plan: scores(network, plan.routed.choices, plan.power_w).sum())
    best = with_leftovers_used(network, best, new_orders(best, previous), reserved[:, 1:].tolist())
    new = assemble(network, with_headroom(best, previous, -np.inf), "certified", None, [], part.schedule)
    return new.model_copy(update={"prices": part.prices}) if part_verifies(network, new, reserved) else None


def _placed(
    previous: Previous, is_free: Bools, sleeps: Bools, reserved: Ints, keeps_nodes: bool
) -> tuple[Choices, Blocks, Bools] | None:
    """Each free device in turn takes its best choice that fits its own block, or a gap.

    If none does, it takes sub-channels from a device whose order holds. The returned mask frees that one too.
    """
    network, holds, is_free = previous.network, previous.holds, is_free.copy()
    blocks = Blocks(previous, reserved)
    blocks.release(np.flatnonzero(~holds & ~is_free))
    choices = previous.choices[holds].for_all(len(holds))
    may_give = holds & ~np.isin(np.arange(len(holds)), reserved[:, 0])
    spare = np.where(may_give, choices.count - least_blocks(network, choices), 0)
    waiting = np.flatnonzero(is_free).tolist()
    for u in waiting:
        own, options = int(blocks.count[u]), _options(network, previous, u, keeps_nodes)
        if not len(options):
            return None
        if not (sleeps[u] or holds[u]) and options.count[0] > own:
            room = max(own, blocks.gaps_for(u).size.max(), options.count.min())
            if (count := int(options.count[options.count <= room][0])) > own:
                blocks.release(u)
                if (donor := blocks.place(u, count, count, spare)) is None:
                    return None
                if donor != u:
                    spare[donor], is_free[donor] = 0, True
                    waiting.append(donor)
        if not len(options := options[options.count <= blocks.count[u]]):
            return None
        choices.put(np.array([u]), options[np.array([0])])
        blocks.count[u] = options.count[0]
    return choices, blocks, is_free


def _options(network: Network, previous: Previous, u: int, keeps_node: bool) -> Choices:
    """The device's choices, the most profitable first. The sub-channels that it has already cost it nothing."""
    assert previous.duals is not None
    radios, gain, own = radios_of(network), network.gain[u] * network.mesh.connected, previous.choices[np.array([u])]
    nodes = own.node if keeps_node and own.is_served[0] else np.argsort(-gain, kind="stable")[:_NODES_TRIED]
    widest = min(int(radios.widest(own.device)[0]), network.access.subchannels)
    counts = np.union1d(np.geomspace(1, widest, _COUNTS_TRIED).round().astype(np.int64), own.count[own.count > 0])
    node, count = (axis.ravel() for axis in np.meshgrid(nodes[gain[nodes] > 0], counts, indexing="ij"))
    options, profit = radios.respond(np.full(len(node), u), node, count, previous.duals.backhaul)
    profit = profit - previous.duals.subchannel * np.maximum(options.count - own.count, 0)
    return options[np.argsort(-profit, kind="stable")[: np.isfinite(profit).sum()]]


def _carried(
    previous: Previous, choices: Choices, blocks: Blocks, is_free: Bools, traffic_bps: Mapping[tuple[str, ...], float]
) -> Plan | None:
    """Route the devices beside the others' traffic, which counts as one more device at each router."""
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
