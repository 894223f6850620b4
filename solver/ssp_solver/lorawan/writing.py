"""Write LoRaWAN orders as an allocation, with their bound, the reasons of the unserved, and the warnings."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from ssp_documents.allocation import Allocation, LorawanAllocation, Objective, Reason
from ssp_documents.lorawan import DEFAULT_BATTERY_J, DEFAULT_RADIO
from ssp_documents.memory import collector_paused
from ssp_documents.units import counted, some
from ssp_solver.arrays import Bools, Ints
from ssp_solver.lorawan.air import Air, Chances
from ssp_solver.lorawan.backhaul import Backhaul
from ssp_solver.lorawan.network import LorawanNetwork
from ssp_solver.lorawan.options import Options
from ssp_solver.lorawan.orders import NO_ORDER, power_index, spreading_factor, transmissions
from ssp_solver.lorawan.physics import HEARD, floor_db
from ssp_solver.radio.objective import relative_gap, stated_bound
from ssp_solver.results.reasons import draining_in_words, state_warnings

_LOSSES = {"node": "the loss of any one node", "band": "the loss of the band"}


@dataclass(frozen=True)
class Plan:
    """All devices' orders, with what the model predicts for them."""

    network: LorawanNetwork
    forwards: Bools
    orders: Ints
    is_stranded: Bools
    """It keeps its order only because no other can reach it."""
    air: Air
    chances: Chances

    @classmethod
    def of(cls, network: LorawanNetwork, forwards: Bools, orders: Ints, is_stranded: Bools) -> Self:
        air = Air(network, forwards, orders)
        return cls(network, forwards, orders, is_stranded, air, air.chances(network.everyone, orders))

    @property
    def is_served(self) -> Bools:
        return np.asarray(self.chances.delivery >= self.network.target)

    @property
    def is_unprotected(self) -> Bools:
        return np.asarray(self.is_served & (self.chances.surviving < self.network.target))


@collector_paused()
def write_allocation(plan: Plan, backhaul: Backhaul, best_alone: Options, warnings: list[str]) -> LorawanAllocation:
    """`best_alone` has the options with every node that has a way to a base station."""
    network, mesh, entries = plan.network, backhaul.mesh, _entries(plan)
    names, could = network.device_ids, best_alone.count > 0
    reasons = _reasons(plan, best_alone)
    overloaded = [network.node_ids[k] for k in np.flatnonzero(network.mesh.takes_devices & ~plan.forwards)]
    unprotected = [names[u] for u in np.flatnonzero(plan.is_unprotected)]
    required = {"required_upper_bound": int((could & network.required).sum())} if network.required.any() else {}
    about_state = state_warnings(network.state, backhaul.network)
    return Allocation.model_validate(
        {
            "method": "certified",
            "objective": _objective(plan, best_alone),
            "headcount": {"upper_bound": int(could.sum())} | required,
            "slots": 0,
            "band": mesh.band,
            "devices": [entry for u, entry in enumerate(entries) if u not in reasons],
            "unserved": [entries[u] | {"reason": why, "detail": detail} for u, (why, detail) in reasons.items()],
            "links": mesh.links,
            "schedule": mesh.schedule,
            "margin_spent": {"entries": mesh.spending} if mesh.spending else None,
            "gateway_routes": backhaul.routes,
            "overloaded": overloaded or None,
            "unprotected": None if network.settings.survive == "none" else unprotected,
            "warnings": [*about_state, *_warnings(plan, reasons, overloaded, unprotected), *mesh.warnings, *warnings],
        }
    )


def _entries(plan: Plan) -> list[dict[str, Any]]:
    network, orders, receivers = plan.network, plan.orders, plan.air.receivers
    factor, power_dbm = spreading_factor(orders), network.power_dbm(network.everyone, orders)
    least_db = floor_db(factor) + ndtri(HEARD) * network.fading_db - power_dbm
    hearing, region = (receivers.snr_db >= least_db[:, None]).sum(axis=1).tolist(), network.settings.plan
    with np.errstate(divide="ignore", invalid="ignore"):
        days = network.battery_days(network.everyone, orders)
        full_days = network.full_battery_days(network.everyone, orders).tolist()
    columns = {
        "data_rate": [*map(region.data_rate, factor.tolist())],
        "spreading_factor": factor.tolist(),
        "tx_power_index": power_index(orders).tolist(),
        "power_dbm": power_dbm.tolist(),
        "transmissions": transmissions(orders).tolist(),
        "delivery": plan.chances.delivery.tolist(),
        "battery_days": [None if life == np.inf else life for life in days.tolist()],
        "heard_by": [
            [network.node_ids[k] for k in row[:n]] for row, n in zip(receivers.node.tolist(), hearing, strict=True)
        ],
    }
    if any(given := [one.battery_full_j for one in network.state.devices]):
        columns["full_battery_days"] = [n if j and n < np.inf else None for n, j in zip(full_days, given, strict=True)]
    return [
        {"id": name} | (dict(zip(columns, row, strict=True)) if order != NO_ORDER else {})
        for name, order, *row in zip(network.device_ids, orders.tolist(), *columns.values(), strict=True)
    ]


def _objective(plan: Plan, best_alone: Options) -> Objective:
    """The bound gives each device the air to itself, and protects the same devices. It takes the cheapest so many."""
    network, served, could = plan.network, np.flatnonzero(plan.is_served), np.flatnonzero(best_alone.count)
    value = -float(network.cost(served, plan.orders[served]).sum())
    rank = np.where(plan.is_served & ~plan.is_unprotected, 0, best_alone.protecting)[could]
    bound = -float(np.sort(network.cost(could, best_alone.at(could, rank)))[: len(served)].sum())
    bound = stated_bound("battery", value, bound)
    return Objective(kind="battery", value=value, upper_bound=bound, gap=relative_gap("battery", value, bound, 0))


def _reasons(plan: Plan, best_alone: Options) -> dict[int, tuple[Reason, str]]:
    network, unserved = plan.network, np.flatnonzero(~plan.is_served)
    orders = plan.orders[unserved]
    lacks_router = ~plan.forwards[network.links.node[unserved, 0]] if len(plan.forwards) else unserved < 0

    def reason(u: int, order: int, lacks_router: bool) -> tuple[Reason, str]:
        short = f"{plan.chances.delivery[u]:.1%} of its readings arrive, and it needs {100 * network.target[u]:g}%."
        if plan.is_stranded[u]:
            return "no_backhaul", "No node with a way to a base station hears it as it sends, so no order can reach it."
        if not network.has_gain[u]:
            return "no_link", "No node that is up has a gain to it. Check its gains_db or position."
        if not network.is_in_range[u]:
            if closed := [network.node_ids[k] for k in sorted(network.mesh.closed)]:
                return "no_backhaul", f"No node that may forward its readings hears it.{draining_in_words(closed)}"
            return "no_backhaul", "It is heard only by routers with no way to a base station."
        if order == NO_ORDER:
            sends = f"{network.payload_bytes[u]} bytes every {network.interval_s[u]:g} s"
            return "rate_unreachable", f"No data rate may carry {sends} within the duty cycle and the dwell time."
        if network.fixed[u] != NO_ORDER:
            return "delivery_unreachable", f"{short} It takes no orders."
        if not best_alone.count[u]:
            return "delivery_unreachable", f"{short} No lawful order would do, even with the air to itself."
        if lacks_router:
            return "capacity", f"{short} The mesh has no room for what its best router hears."
        return "delivery_unreachable", f"{short} With the air to itself it could be served."

    rows = zip(unserved.tolist(), orders.tolist(), lacks_router.tolist(), strict=True)
    return {row[0]: reason(*row) for row in rows}


def _warnings(
    plan: Plan, reasons: dict[int, tuple[Reason, str]], overloaded: list[str], unprotected: list[str]
) -> list[str]:
    network, state, found = plan.network, plan.network.state, list[str]()

    def about(marked: Bools, sentence: str) -> None:
        if names := [network.device_ids[u] for u in np.flatnonzero(marked)]:
            found.append(sentence.format(counted(len(names), "device"), some(names)))

    if overloaded:
        lost = sum(why == "capacity" for why, _ in reasons.values())
        found.append(
            f"The mesh cannot carry all that the routers hear, so what {some(overloaded)} would forward gives way. "
            f"That leaves {counted(lost, 'device')} unserved."
        )
    about(
        plan.is_stranded,
        "Cut off, and out of reach of any order: {} ({}). Set access.lorawan.survive to plan for such a loss.",
    )
    if unprotected:
        about(plan.is_unprotected, f"No order survives {_LOSSES[network.settings.survive]} for {{}}: {{}}.")
    if network.settings.survive == "node" and network.mesh.is_sink.sum() == 1 and len(network.node_ids) > 1:
        found.append("There is one base station. Orders survive the loss of its receiver, but not of its backhaul.")
    unlawful = (plan.air.sent != NO_ORDER) & ~network.is_lawful(network.everyone, plan.air.sent)
    about(unlawful, f"Fixed or observed settings break the limits of {network.settings.region} for {{}}: {{}}.")
    if count := sum(device.left_j is None for device in state.devices):
        found.append(
            f"A battery of {DEFAULT_BATTERY_J:,.0f} J is assumed for {counted(count, 'device')}. Give battery_j."
        )
    if count := 0 if state.access.radio else sum(device.radio is None for device in state.devices):
        found.append(f"The {DEFAULT_RADIO} radio is assumed for {counted(count, 'device')}. Give access.radio.")
    return found
