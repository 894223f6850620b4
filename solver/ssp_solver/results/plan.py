"""Convert a plan into an allocation document."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import TypeAdapter

from ssp_documents.allocation import (
    Allocation,
    Headcount,
    MarginSpent,
    Method,
    Objective,
    Prices,
    Route,
    ScheduleEntry,
    ServedDevice,
)
from ssp_documents.memory import collector_paused
from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT, first_subchannels
from ssp_solver.access.radios import powers_w, radios_of, scores
from ssp_solver.arrays import Floats, Ints
from ssp_solver.mesh.routing import Routed
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import best_admission, relative_gap, stated_bound
from ssp_solver.results.mesh import written_mesh
from ssp_solver.results.reasons import explain_unserved
from ssp_solver.verifier.proof import bound_added_by_spent_margin

_DEVICES = TypeAdapter(list[ServedDevice])


@dataclass(frozen=True)
class Plan:
    """An allocation as arrays. `slot` and `first_subchannel` have a row for each of the routed choices."""

    routed: Routed
    slot: Ints
    first_subchannel: Ints
    power_w: Floats | None = None
    """Each row's power; None for the least that carries its rate."""
    earlier_routes: list[Route] | None = None
    """For traffic on earlier orders, which the flows and the schedule include."""

    @classmethod
    def side_by_side(cls, routed: Routed, slot: Ints) -> "Plan":
        return cls(routed, slot, first_subchannels(routed.choices.count, slot))

    def renumbered(self, device: Ints) -> "Plan":
        return replace(self, routed=self.routed.renumbered(device))

    def powers_w(self, network: Network) -> Floats:
        return powers_w(network, self.routed.choices) if self.power_w is None else self.power_w

    def for_all(self, network: Network) -> "Plan":
        """With a row for every device of the network, and with its powers."""
        rows, devices = self.routed.choices.device, len(network.device_ids)
        slot, first, power_w = np.full(devices, NO_SLOT), np.zeros(devices, dtype=np.int64), np.zeros(devices)
        slot[rows], first[rows], power_w[rows] = self.slot, self.first_subchannel, self.powers_w(network)
        return Plan(self.routed.for_all(devices), slot, first, power_w)


@dataclass(frozen=True)
class Certificate:
    prices: Prices
    upper_bound: float
    heaviest: float = 0.0
    """The bound's mesh term: the most that one schedule entry earns."""
    headcount: Headcount | None = None
    allows_spent_margin: bool = False
    """Whether the bound has been raised already for the plan's orders that spend fade margin."""

    def for_fewer(self, served: int, cells: int, profits_at: Callable[[float], Floats]) -> "Certificate":
        """Prove a bound for fewer devices than the prices were set for. `profits_at` takes a sub-channel's price.

        ν is set for their number. μ stays or drops to 0, whichever proves more, as sub-channels may now be idle.
        """
        proofs = []
        for subchannel in dict.fromkeys([self.prices.subchannel, 0.0]):
            admission, devices_term = best_admission(profits_at(subchannel), served)
            prices = self.prices.model_copy(update={"subchannel": subchannel, "admission": admission})
            proofs.append(replace(self, prices=prices, upper_bound=devices_term + subchannel * cells + self.heaviest))
        return min(proofs, key=lambda proof: proof.upper_bound)


@collector_paused()
def assemble(
    network: Network,
    plan: Plan,
    method: Method,
    certificate: Certificate | None,
    warnings: list[str],
    in_force: Sequence[ScheduleEntry] = (),
) -> Allocation:
    """`in_force` is the schedule that a steady plan follows. Under power control, its entries keep their powers."""
    routed, is_steady = plan.routed, plan.power_w is not None
    served, power_w = routed.choices.served, plan.powers_w(network)[routed.choices.is_served]
    value = float(scores(network, served, power_w).sum())
    mesh = written_mesh(network, routed, in_force if is_steady else None)
    left_out = np.setdiff1d(np.arange(len(network.device_ids)), served.device)
    spending = served.device[~radios_of(network).can_follow(served, power_w)] if is_steady else ()
    spent = MarginSpent(devices=[network.device_ids[u] for u in spending], entries=mesh.spending)
    allocation = Allocation(
        method=method,
        objective=Objective(kind=network.objective, value=value),
        prices=certificate.prices if certificate else None,
        headcount=certificate.headcount if certificate else None,
        slots=network.slots,
        band=mesh.band,
        devices=(devices := served_devices(network, plan, power_w)),
        unserved=explain_unserved(network, left_out, int(served.count.sum()), mesh.airtime),
        links=mesh.links,
        schedule=mesh.schedule,
        margin_spent=spent if spent.devices or spent.entries else None,
        earlier_routes=plan.earlier_routes,
        store_bytes=network.store_bytes(devices) or None,
        warnings=warnings + mesh.warnings,
    )
    if not certificate:
        return allocation
    bound = certificate.upper_bound
    if not certificate.allows_spent_margin:
        bound += bound_added_by_spent_margin(network, allocation, certificate.heaviest)
    return allocation.model_copy(update={"objective": scored(network, served.device, value, bound)})


def scored(network: Network, served: Ints, value: float, bound: float) -> Objective:
    """Build the objective with its bound and gap."""
    bound = stated_bound(network.objective, value, bound)
    gap = relative_gap(network.objective, value, bound, float(network.weight[served].sum()))
    return Objective(kind=network.objective, value=value, upper_bound=bound, gap=gap)


def spending_margin(network: Network, on: Choices, power_w: Floats) -> list[str]:
    return [network.device_ids[u] for u in on.device[~radios_of(network).can_follow(on, power_w)]]


def served_devices(network: Network, plan: Plan, power_w: Floats) -> list[ServedDevice]:
    """Write the plan's orders. `power_w` has a row for each served device."""
    rows, on = np.flatnonzero(plan.routed.choices.is_served), plan.routed.choices.served
    efficiency = network.efficiency_bits_per_j(on.device, on.rate_bps, power_w)
    columns = {
        "slot": plan.slot[rows],
        "first_subchannel": plan.first_subchannel[rows],
        "subchannels": on.count,
        "power_w": power_w,
        "rate_bps": on.rate_bps,
        "efficiency_bits_per_j": efficiency,
    }
    orders = [dict(zip(columns, row, strict=True)) for row in zip(*(c.tolist() for c in columns.values()), strict=True)]
    load_bps, settings = network.load_bps(on.device, on.rate_bps).tolist(), radios_of(network).settings(on, power_w)
    days, full_days = network.battery_lives_days(on.device, efficiency), network.full_lives_days(on.device, efficiency)
    onward: dict[tuple[int, ...], list[str]] = {}
    for i, (order, row, u, k) in enumerate(
        zip(orders, rows.tolist(), on.device.tolist(), on.node.tolist(), strict=True)
    ):
        node, routes = network.node_ids[k], plan.routed.routes[row] or [((), load_bps[i])]
        order.update(settings[i], id=network.device_ids[u], node=node)
        order["routes"] = []
        for links, bps in routes:
            if links not in onward:
                onward[links] = [network.node_ids[network.mesh.receiver[link]] for link in links]
            order["routes"].append({"path": [node, *onward[links]], "rate_bps": bps})
        if k in network.storing_nodes:
            order.update(routes=[], stored_until=network.stored_until[order["id"]])
        if days[i] is not None:
            order["battery_days"] = days[i]
        if full_days[i] is not None:
            order["full_battery_days"] = full_days[i]
    return _DEVICES.validate_python(orders)
