"""The orders that sleeping devices may hold, and a plan that keeps clear of them and still carries their traffic."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssp_documents.allocation import Allocation, Route, ServedDevice
from ssp_documents.changes import Order
from ssp_documents.delivery import EarlierOrder, Sleeper
from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.certified.filling import with_all_that_fit
from ssp_solver.certified.steadiness.backhaul import carry_as_before
from ssp_solver.mesh.routing import Routed, route, route_unchanged
from ssp_solver.radio.network import Network
from ssp_solver.results.plan import Plan

_ROUTING_S = 2.0
_DRAIN_BPS = 100.0
"""For the stored readings of a router whose devices have all moved away."""


@dataclass(frozen=True)
class Holdings:
    current: Allocation
    earlier: Sequence[EarlierOrder]
    """Those that have neither been acknowledged nor lapsed."""
    sleepers: Mapping[str, Sleeper]
    """Also those that have left the state, but have an order in `current`."""

    @property
    def asleep(self) -> list[ServedDevice]:
        return [device for device in self.current.devices if device.id in self.sleepers]

    def may_hold(self, kept: Mapping[str, Order] | None = None) -> list[EarlierOrder]:
        """All orders that sleeping devices may hold, apart from current ones that are `kept`."""
        slots, kept = self.current.slots, kept or {}
        replaced = (device for device in self.asleep if kept.get(device.id) != Order.of(device, slots))
        return [*self.earlier, *(EarlierOrder.of(vars(one), slots, self.sleepers[one.id]) for one in replaced)]


def lacks_routes(network: Network, allocation: Allocation, earlier: Sequence[EarlierOrder]) -> bool:
    """Whether a router with a way to a base station has earlier orders or stored readings, and no route for them."""
    routed = {route.path[0] for route in allocation.earlier_routes or ()}
    idle = set(allocation.have_stored or ()) - {device.node for device in allocation.devices}
    return any(network.node_ids[k] not in routed for k in _loads_bps(network, earlier, idle))


def have_stored(network: Network, current: Allocation) -> list[str] | None:
    """Nothing says when a router has sent on all that it stored, so it stays on this list while it is up."""
    storing = {network.node_ids[k] for k in network.storing_nodes}
    return sorted(storing | (network.node_index.keys() & (current.have_stored or ()))) or None


def _loads_bps(network: Network, earlier: Sequence[EarlierOrder], idle: Collection[str]) -> dict[int, float]:
    loads_bps, relays = dict[int, float](), network.mesh.connected & ~network.mesh.is_sink
    for node, bps in [
        *((order.node, order.load_bps) for order in earlier),
        *((node, _DRAIN_BPS) for node in sorted(idle)),
    ]:
        if (k := network.node_index.get(node)) is not None and relays[k]:
            loads_bps[k] = loads_bps.get(k, 0) + bps
    return loads_bps


def around_earlier_orders(
    network: Network, plan: Plan, earlier: Sequence[EarlierOrder], stores: Sequence[str] | None, fills: bool
) -> Plan:
    """Route the earlier orders' traffic, if the mesh has room. If it `fills`, also serve all who fit beside them.

    `plan` has a row for every device, and its powers. Each router's earlier traffic is routed as one more device,
    and so are the readings of those `stores` that have no device.
    """
    idle = set(stores or ()) - {network.node_ids[k] for k in plan.routed.choices.served.node.tolist()}
    devices, loads_bps = len(network.device_ids), _loads_bps(network, earlier, idle)
    reserved = [order.block for order in earlier if order.slots == network.slots]
    if devices and loads_bps:
        wider, extra = with_extra(network, loads_bps)
        if routed := _routed_with(wider, plan.routed, extra):
            zero = extra.count
            columns = np.append(plan.slot, zero + NO_SLOT), np.append(plan.first_subchannel, zero)
            plan = Plan(routed, *columns, np.append(plan.powers_w(network), zero))
            return without_extra(network, with_all_that_fit(wider, plan, reserved) if fills else plan)
    return with_all_that_fit(network, plan, reserved) if fills else plan


def _routed_with(network: Network, routed: Routed, extra: Choices) -> Routed | None:
    """On the same schedule if it can be; or else on a new one; or else by slowing devices that fill their rate."""
    wanted = Choices.join([routed.choices, extra])
    return (
        carry_as_before(network, wanted, wanted.rate_bps, routed.for_all(len(wanted)))
        or route_unchanged(network, wanted, list(routed.shares), _ROUTING_S)
        or route(network, wanted, routed.shares, _ROUTING_S)
    )


def with_extra(network: Network, loads_bps: Mapping[int, float]) -> tuple[Network, Choices]:
    """Add a device with no block for each of these routers' loads, so that they are routed like any other."""
    devices, node = len(network.device_ids), np.array(list(loads_bps), dtype=np.int64)
    wider = network.only(np.append(np.arange(devices), 0 * node))
    wider.traffic_bps[devices:] = wider.least_rate_bps[devices:] = load_bps = np.array(list(loads_bps.values()))
    return wider, Choices(devices + np.arange(len(node)), node, 0 * node, load_bps, 0 * node)


def without_extra(network: Network, plan: Plan) -> Plan:
    """Turn the rows beyond the network's devices into `earlier_routes`."""
    devices, routed, names, receiver = len(network.device_ids), plan.routed, network.node_ids, network.mesh.receiver
    earlier_routes = [
        Route(path=[names[k], *(names[receiver[link]] for link in links)], rate_bps=bps)
        for k, paths in zip(routed.choices.node[devices:].tolist(), routed.routes[devices:], strict=True)
        for links, bps in paths
    ]
    routed = replace(routed, choices=routed.choices[np.arange(devices)], routes=routed.routes[:devices])
    assert plan.power_w is not None
    return Plan(routed, plan.slot[:devices], plan.first_subchannel[:devices], plan.power_w[:devices], earlier_routes)
