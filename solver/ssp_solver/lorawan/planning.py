"""Planning a LoRaWAN network: the most devices at their delivery, and then the fewest battery changes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssp_documents.allocation import LorawanAllocation
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Bools, Ints, sum_by
from ssp_solver.budget import Budget
from ssp_solver.lorawan.air import Air, alone
from ssp_solver.lorawan.backhaul import carry, giving_way
from ssp_solver.lorawan.network import LorawanNetwork
from ssp_solver.lorawan.options import Options
from ssp_solver.lorawan.orders import NO_ORDER, order_in
from ssp_solver.lorawan.physics import WITHIN_REACH
from ssp_solver.lorawan.search import SLACK, Search
from ssp_solver.lorawan.writing import Plan, write_allocation

Chooser = Callable[[LorawanNetwork, Bools, Options, Bools], Ints]
"""All devices' orders, given the nodes that forward, the options with those, and who can be given a new order."""
_WORTH_NEW_ORDERS = 0.005
"""A fresh plan replaces a steady one if it serves this share of the devices more."""
_HEARD_BPS = 1e-12


def plan_afresh(state: NetworkState, budget: Budget) -> LorawanAllocation:
    def choose(network: LorawanNetwork, forwards: Bools, options: Options, _: Bools) -> Ints:
        return _fresh(network, forwards, options, budget, options.quietest, network.everyone).orders

    return _with_backhaul(state, choose, None, budget)


def plan_steadily(
    state: NetworkState, current: LorawanAllocation, budget: Budget, *, improves: bool
) -> LorawanAllocation:
    """Keep the orders that still do. If it `improves`, also stay within `policy.steady_within` of the best cost."""

    def choose(network: LorawanNetwork, forwards: Bools, options: Options, is_free: Bools) -> Ints:
        held = _held(network, current)
        free, options = (
            np.flatnonzero(is_free),
            replace(options, count=options.count * is_free, protecting=options.protecting * is_free),
        )
        search = Search(network, forwards, options, budget, _or_quietest(network, held, options, is_free))
        _keep_orders(search, held, state.policy.steady_within if improves else 1)
        search.raise_the_unserved(free)
        if improves and search.score[1] < np.count_nonzero(options.count):
            fresh = _fresh(network, forwards, options, budget, np.where(is_free, options.quietest, held), free)
            if fresh.score[:2] > (search.score[0], search.score[1] + int(_WORTH_NEW_ORDERS * len(held))):
                return fresh.orders
        return search.orders

    return _with_backhaul(state, choose, current, budget)


def with_same_orders(state: NetworkState, current: LorawanAllocation, budget: Budget) -> LorawanAllocation:
    """What the current orders give in this state, served or not."""

    def choose(network: LorawanNetwork, _: Bools, options: Options, is_free: Bools) -> Ints:
        return _or_quietest(network, _held(network, current), options, is_free)

    return _with_backhaul(state, choose, current, budget)


def _with_backhaul(
    state: NetworkState, choose: Chooser, current: LorawanAllocation | None, budget: Budget
) -> LorawanAllocation:
    """If the mesh cannot carry what the routers hear, some give way, and the devices choose again without them."""
    network = LorawanNetwork.build(state)
    forwards = network.mesh.takes_devices.copy()
    options = best_alone = _options(network, forwards)
    while True:
        budget.report("orders")
        is_stranded = _is_out_of_reach(network, forwards, current) if current else network.everyone < 0
        plan = Plan.of(network, forwards, choose(network, forwards, options, ~is_stranded), is_stranded)
        routers = np.flatnonzero(forwards & ~network.mesh.is_sink & (plan.air.heard_bps[: len(forwards)] > _HEARD_BPS))
        loads_bps = {network.node_ids[k]: float(plan.air.heard_bps[k]) for k in routers}
        budget.report("routes")
        closed_bps = _heard_while_draining(network, plan.orders)
        backhaul = carry(state, loads_bps | closed_bps, current, budget) if closed_bps else None
        if backhaul := backhaul or carry(state, loads_bps, current, budget):
            return write_allocation(plan, backhaul, best_alone, budget.warnings())
        served = np.flatnonzero(plan.is_served)
        worth = sum_by(plan.air.receivers.node[served, 0], 1 + len(served) * network.required[served], len(forwards))
        forwards &= ~np.isin(network.node_ids, giving_way(state, loads_bps, worth, budget))
        options = _options(network, forwards)


def _heard_while_draining(network: LorawanNetwork, orders: Ints) -> dict[str, float]:
    """By closed router, in bit/s. No order counts on it, but it goes on forwarding for the devices on older ones."""
    mesh, state = network.mesh, network.state
    if not (routers := [k for k in sorted(mesh.closed) if mesh.connected[k] and not mesh.is_sink[k]]):
        return {}
    nodes = [node.model_copy(update={"draining": False}) for node in state.nodes]
    air = Air(LorawanNetwork.build(state.model_copy(update={"nodes": nodes})), mesh.connected, orders)
    return {network.node_ids[k]: float(air.heard_bps[k]) for k in routers}


def _options(network: LorawanNetwork, forwards: Bools) -> Options:
    receivers, protects = network.links.strongest(forwards), network.settings.survive != "none"
    # The bound must also count an order that meets its delivery exactly, however that is rounded.
    return Options.of(network, receivers, network.everyone, network.target - SLACK, protects=protects)


def _fresh(
    network: LorawanNetwork, forwards: Bools, options: Options, budget: Budget, idle: Ints, free: Ints
) -> Search:
    def settled(first: Ints) -> Search:
        search = Search(network, forwards, options, budget, idle)
        search.move(others := np.setdiff1d(network.everyone, first), options.count[others])
        search.settle(first)
        search.improve()
        return search

    search = settled(np.flatnonzero(options.count))
    if (~search.is_served[required := np.flatnonzero(network.required & (options.count > 0))]).any():
        search = max(search, settled(required), key=lambda one: one.score)
    search.raise_the_unserved(free)
    return search


def _keep_orders(search: Search, held: Ints, tolerance: float) -> None:
    """A device keeps its order if that meets as high a need as its cheapest would. The rest take their cheapest."""
    network, options, everyone = search.network, search.options, search.network.everyone
    is_held = (options.orders == held[:, None]) & (held != NO_ORDER)[:, None]
    ordinary = is_held & (np.arange(is_held.shape[1]) >= options.protecting[:, None])
    search.move(everyone, np.where(held == NO_ORDER, 0, options.count))
    best = search.cheapest(everyone)
    tier = np.where((best < options.protecting)[:, None], is_held & ~ordinary, ordinary)
    own = np.where(tier.any(axis=1), np.minimum(tier.argmax(axis=1), options.count), options.count)
    stays = own < options.count
    stays[stays] = search.meets(everyone[stays], own[stays])
    served, rank = best < options.count, np.where(stays, own, best)
    cost, least = (network.cost(everyone, options.at(everyone, one)) * served for one in (rank, best))
    if (excess := (cost - least).sum()) > tolerance * cost.sum():
        # Going well below the limit saves coming back for one more device at the next report.
        savers = np.argsort(least - cost, kind="stable")
        savers = savers[: 1 + np.searchsorted(np.cumsum((cost - least)[savers]), excess - tolerance * least.sum() / 2)]
        rank[savers] = best[savers]
    search.move(everyone, rank)
    search.repair()


def _held(network: LorawanNetwork, current: LorawanAllocation) -> Ints:
    orders = {entry.id: order_in(entry) for entry in current.entries}
    return np.array([orders.get(name, NO_ORDER) for name in network.device_ids], dtype=np.int64)


def _or_quietest(network: LorawanNetwork, held: Ints, options: Options, is_free: Bools) -> Ints:
    may_stay = network.is_lawful(network.everyone, held) & (network.fixed == NO_ORDER) & network.is_in_range
    return np.where(may_stay | ~is_free, held, options.quietest)


def _is_out_of_reach(network: LorawanNetwork, forwards: Bools, current: LorawanAllocation) -> Bools:
    """An order comes in the reply to an uplink. So none reaches a device that has lost all the nodes that heard it."""
    held = _held(network, current)
    left = {name for name, counts in zip(network.node_ids, forwards, strict=True) if counts}
    left |= {network.node_ids[k] for k in network.mesh.closed if network.mesh.connected[k]}
    stranded = {one.id for one in current.unserved if one.reason == "no_backhaul"}
    stranded |= {one.id for one in current.entries if one.heard_by and left.isdisjoint(one.heard_by)}
    is_unheard = alone(network, network.links.strongest(forwards), network.everyone, held).delivery < WITHIN_REACH
    is_stranded = np.array([name in stranded for name in network.device_ids], dtype=bool)
    return np.asarray(
        is_stranded & is_unheard & network.is_lawful(network.everyone, held) & (network.fixed == NO_ORDER)
    )
