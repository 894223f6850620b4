"""Check each claim of a LoRaWAN allocation: its orders, their figures, the mesh, the reasons and the bound."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ssp_documents.allocation import LorawanAllocation, LorawanDevice, UnservedDevice, Verdict
from ssp_documents.lorawan import SPREADING_FACTORS
from ssp_documents.memory import collector_paused
from ssp_documents.state import NetworkState
from ssp_documents.units import counted
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.lorawan.network import Links, LorawanNetwork, mesh_network
from ssp_solver.lorawan.orders import NO_ORDER, order_in, transmissions
from ssp_solver.lorawan.physics import HEARD, WITHIN_REACH
from ssp_solver.lorawan.verifier.delivery import Traffic, arrival, hearing
from ssp_solver.radio.objective import relative_gap
from ssp_solver.verifier.backhaul import check_backhaul
from ssp_solver.verifier.findings import TOLERANCE, Findings, differs, exceeds

Entry = LorawanDevice | UnservedDevice
_MODEL = "Deliveries and the bound hold for a statistical model of fading and collisions, and not for each reading."
_LEAST_BPS = 1e-6


@collector_paused()
def check(state: NetworkState, allocation: LorawanAllocation) -> Verdict:
    network, findings = LorawanNetwork.build(state), Findings()
    entries = _entries_by_row(network, allocation, findings)
    if findings.violations:
        return Verdict(valid=False, violations=findings.violations)
    orders = np.array([*map(order_in, entries)], dtype=np.int64)
    is_served = np.array([isinstance(entry, LorawanDevice) for entry in entries], dtype=bool)
    forwards = network.mesh.takes_devices & ~np.isin(network.node_ids, allocation.overloaded or [])
    receivers, traffic = network.links.strongest(forwards), Traffic(network, network.on_air(orders))

    _check_orders(network, entries, orders, receivers, findings)
    delivery, surviving = _chances(network, receivers, orders, lambda links: traffic.reception(links, orders))
    is_protected = is_served & ~np.isin(network.device_ids, allocation.unprotected or [])
    for u, entry in enumerate(entries):
        stated, target = entry.delivery or 0, network.target[u]
        if abs(stated - delivery[u]) > TOLERANCE:
            findings.add("delivery", f"{entry.id} states a delivery of {stated:.4%}, but has {delivery[u]:.4%}.")
        if (stated >= target) != is_served[u]:
            listed = "served" if is_served[u] else "unserved"
            findings.add("delivery", f"{entry.id} is {listed} with a delivery of {stated:.4%}, and needs {target:.4%}.")
        if is_served[u] and (surviving[u] - target) * (1 if is_protected[u] else -1) < -TOLERANCE:
            listed = "not in" if is_protected[u] else "in"
            findings.add("survive", f"{entry.id} is {listed} unprotected, and keeps {surviving[u]:.4%} after a loss.")
    _check_mesh(network, allocation, forwards, traffic.heard_bps, findings)
    least, least_protecting = _least_costs(network)
    _check_reasons(network, allocation, entries, orders, findings)
    cost = network.cost(np.flatnonzero(is_served), orders[is_served])
    notes = _check_proof(network, allocation, cost, np.where(is_protected, least_protecting, least), findings)
    if findings.violations:
        return Verdict(valid=False, violations=findings.violations)
    return Verdict(valid=True, violations=[], notes=[_MODEL, *notes])


def _entries_by_row(network: LorawanNetwork, allocation: LorawanAllocation, findings: Findings) -> list[Entry]:
    entries = allocation.entries
    listed = Counter(entry.id for entry in entries)
    for name in {*listed, *network.device_ids}:
        if listed[name] != (name in network.row):
            times = "is not in the state" if name not in network.row else f"is listed {counted(listed[name], 'time')}"
            findings.add("roster", f"{name} {times}.")
    for entry in entries:
        settings = [getattr(entry, name, None) for name in ("spreading_factor", "tx_power_index", "transmissions")]
        is_order = all(
            one in known for one, known in zip(settings, (SPREADING_FACTORS, range(16), range(1, 16)), strict=True)
        )
        if not is_order and (any(one is not None for one in settings) or not isinstance(entry, UnservedDevice)):
            findings.add(
                "order", f"{entry.id} has no spreading factor, power index and transmissions that LoRaWAN has."
            )
    if not {*(allocation.overloaded or ())} <= {network.node_ids[k] for k in np.flatnonzero(~network.mesh.is_sink)}:
        findings.add("overloaded", "overloaded lists a node that is no router, or is not up.")
    return [] if findings.violations else sorted(entries, key=lambda entry: network.row[entry.id])


def _check_orders(
    network: LorawanNetwork, entries: Sequence[Entry], orders: Ints, receivers: Links, findings: Findings
) -> None:
    region, everyone, heard = network.settings.plan, network.everyone, hearing(network, receivers.snr_db, orders)
    with np.errstate(divide="ignore", invalid="ignore"):
        figures = np.array([network.power_dbm(everyone, orders), network.battery_days(everyone, orders)]).T.tolist()
        full_days = network.full_battery_days(everyone, orders).tolist()
    is_allowed = np.where(network.fixed != NO_ORDER, orders == network.fixed, network.is_lawful(everyone, orders))
    for u in np.flatnonzero((orders != NO_ORDER) | (network.fixed != NO_ORDER)).tolist():
        entry, (power_dbm, days) = entries[u], figures[u]
        if not is_allowed[u]:
            why = (
                "its fixed settings"
                if network.fixed[u]
                else f"the limits of {network.settings.region} for its readings"
            )
            findings.add("order", f"The order of {entry.id} does not keep to {why}.")
        elif (entry.data_rate, entry.power_dbm) != (region.data_rate(entry.spreading_factor or 0), power_dbm):
            findings.add("order", f"The data_rate or the power_dbm of {entry.id} is not that of its settings.")
        if differs(np.inf if entry.battery_days is None else entry.battery_days, days):
            findings.add("battery", f"The battery of {entry.id} lasts {days:g} days, and not {entry.battery_days}.")
        if entry.full_battery_days is not None and differs(entry.full_battery_days, full_days[u]):
            findings.add("battery", f"A full battery of {entry.id} lasts {full_days[u]:g} days, and not as stated.")
        chance = (
            dict(zip(map(network.node_ids.__getitem__, receivers.node[u, ::-1]), heard[u, ::-1].tolist(), strict=True))
            if network.node_ids
            else {}
        )
        stated = {*(entry.heard_by or ())}
        if any(chance.get(node, 0) < HEARD - TOLERANCE for node in stated) or any(
            one > HEARD + TOLERANCE for node, one in chance.items() if node not in stated
        ):
            findings.add("heard_by", f"heard_by of {entry.id} does not list the nodes that hear it.")


def _chances(
    network: LorawanNetwork, receivers: Links, orders: Ints, reception: Callable[[Links], tuple[Floats, Floats]]
) -> tuple[Floats, Floats]:
    """Each device's delivery, and the least that it keeps after a loss that `survive` names."""
    taken, survives = reception(receivers)
    delivery = arrival(network, orders, taken, survives)
    if network.settings.survive == "band":
        return delivery, arrival(network, orders, *reception(network.base_station_links))
    after = (arrival(network, orders, taken * left, survives) for left in _left_after_each_loss(network, receivers))
    return delivery, np.min([delivery, *after], axis=0)


def _left_after_each_loss(network: LorawanNetwork, receivers: Links) -> Iterator[Bools]:
    if network.settings.survive == "node" and network.node_ids:
        head = network.fails_with[receivers.node]
        yield from (head != lost[:, None] for lost in head.T)


def _least_costs(network: LorawanNetwork) -> tuple[Floats, Floats]:
    """With the air to itself: the least that each device costs when served, and when protected too. Else infinite."""
    everyone, receivers = network.everyone, network.links.strongest(network.mesh.takes_devices)
    least, is_free = np.full((2, len(everyone)), np.inf), network.fixed == NO_ORDER
    losses = list(_left_after_each_loss(network, receivers))
    for once in (*network.menu[transmissions(network.menu) == 1], NO_ORDER):
        orders = np.full(len(everyone), once) if once != NO_ORDER else network.fixed
        heard = hearing(network, receivers.snr_db, orders)
        after = (
            [hearing(network, network.base_station_links.snr_db, orders)] if network.settings.survive == "band" else []
        )
        missed = [np.prod(1 - one, axis=1) for one in (heard, *after, *(heard * left for left in losses))]
        lost = network.loss + (1 - network.loss) * np.array([missed[0], np.max(missed, axis=0)])
        for tried in (orders, orders + 1, orders + 2) if once != NO_ORDER else (orders,):
            may = network.is_lawful(everyone, tried) & is_free if once != NO_ORDER else ~is_free
            meets = may & (1 - lost ** transmissions(tried) >= network.target)
            np.minimum(least, network.cost(everyone, tried), out=least, where=meets)
    return least[0], least[1]


def _check_mesh(
    network: LorawanNetwork, allocation: LorawanAllocation, forwards: Bools, heard_bps: Floats, findings: Findings
) -> None:
    routed_bps = defaultdict[str, float](float)
    for route in allocation.gateway_routes or ():
        routed_bps[route.path[0] if route.path else ""] += route.rate_bps
    for k in np.flatnonzero(forwards & ~network.mesh.is_sink):
        if exceeds(heard_bps[k], routed_bps[name := network.node_ids[k]] + _LEAST_BPS):
            findings.add("route_load", f"{name} hears {heard_bps[k]:g} bit/s, but routes {routed_bps[name]:g}.")
    of_mesh = allocation.model_copy(update={"devices": [], "earlier_routes": allocation.gateway_routes})
    check_backhaul(mesh_network(network.state, {}), of_mesh, findings)  # type: ignore[arg-type]


def _check_reasons(
    network: LorawanNetwork, allocation: LorawanAllocation, entries: Sequence[Entry], orders: Ints, findings: Findings
) -> None:
    can_send = network.is_in_range & network.is_lawful(network.everyone, network.menu[:1])
    for u, entry in enumerate(entries):
        if not isinstance(entry, UnservedDevice):
            continue
        has_order = orders[u] != NO_ORDER
        is_true = {
            "no_link": not network.has_gain[u],
            "no_backhaul": (entry.delivery or 0) <= WITHIN_REACH if has_order else not network.is_in_range[u],
            "rate_unreachable": not (has_order or can_send[u]),
            "capacity": has_order and bool(allocation.overloaded),
            "delivery_unreachable": has_order,
        }
        if not is_true.get(entry.reason):
            findings.add("reason", f"{entry.id} is unserved for the reason {entry.reason}, which is not so.")


def _check_proof(
    network: LorawanNetwork, allocation: LorawanAllocation, cost: Floats, least: Floats, findings: Findings
) -> list[str]:
    """Returns notes on what is not proven."""
    objective, value, could = allocation.objective, -float(cost.sum()), np.isfinite(least)
    if objective.kind != "battery" or differs(objective.value, value):
        findings.add("objective", f"The battery objective is {value:g}, and not {objective.value:g}.")
    bound = max(value, -float(np.sort(least)[: len(cost)].sum()))
    if objective.upper_bound is not None:
        if exceeds(bound, objective.upper_bound):
            findings.add("bound", f"The bound is {bound:g}, and not {objective.upper_bound:g}.")
        gap = relative_gap("battery", value, objective.upper_bound, 0)
        if objective.gap is None or abs(objective.gap - gap) > TOLERANCE:
            findings.add("gap", f"The gap is {gap:g}, and not {objective.gap}.")
    elif objective.gap is not None:
        findings.add("gap", "The objective has a gap, but no bound.")
    if stated := allocation.headcount:
        for limit, most in (
            (stated.upper_bound, could.sum()),
            (stated.required_upper_bound, (could & network.required).sum()),
        ):
            if limit is not None and limit < most:
                findings.add("headcount", f"{most:,} devices could be served alone, so {limit:,} is no proven limit.")
    if len(cost) == could.sum():
        return []
    served = counted(len(cost), "device")
    return [f"It serves {served}, which is not proven to be the most. The proven limit is {could.sum():,}."]
