"""Writing a plan down as an allocation."""

from dataclasses import dataclass

import numpy as np

from ssp_solver.access.radios import powers_w, radios_of, scores
from ssp_solver.arrays import Floats, Ints
from ssp_solver.documents.allocation import (
    Allocation,
    LinkLoad,
    MarginSpent,
    Method,
    Objective,
    Prices,
    Route,
    ScheduleEntry,
    ServedDevice,
    UsedBand,
)
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.routing import Transport
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import relative_gap
from ssp_solver.reasons import explain_unserved
from ssp_solver.units import counted


@dataclass(frozen=True)
class Plan:
    """A complete decision. `slot` and `first_subchannel` have a row for each of the transport's choices."""

    transport: Transport
    slot: Ints
    first_subchannel: Ints
    power_w: Floats | None = None
    """By default, the least that carries each rate."""


@dataclass(frozen=True)
class Certificate:
    prices: Prices
    upper_bound: float


def assemble(
    network: Network, plan: Plan, method: Method, certificate: Certificate | None, warnings: list[str]
) -> Allocation:
    transport, mesh, names = plan.transport, network.mesh, network.node_ids
    served = transport.choices.served
    power_w = powers_w(network, transport.choices) if plan.power_w is None else plan.power_w
    power_w = power_w[transport.choices.is_served]
    value = float(scores(network, served, power_w).sum())
    objective = Objective(kind=network.objective, value=value)
    if certificate:
        bound = max(value, certificate.upper_bound)
        gap = relative_gap(network.objective, value, bound, float(network.weight[served.device].sum()))
        objective = Objective(kind=network.objective, value=value, upper_bound=bound, gap=gap)
    ends = {link: (names[mesh.sender[link]], names[mesh.receiver[link]]) for link in sorted(transport.flows_bps)}
    schedule, start, frame = [], 0.0, transport.airtime if transport.airtime > 1 + 1e-12 else 1.0
    for sends, share in sorted(transport.shares.items()):
        links, share = [ends[link] for link in mesh.links_of(sends).tolist()], mesh.in_whole_slots(share / frame)
        schedule.append(ScheduleEntry(start=start, share=share, links=links, sends=mesh.described(sends, names)))
        start = mesh.in_whole_slots(start + share)
    left_out = np.setdiff1d(np.arange(len(network.device_ids)), served.device)
    return Allocation(
        method=method,
        objective=objective,
        prices=certificate.prices if certificate else None,
        slots=network.slots,
        band=UsedBand(usable_hz=network.usable_hz, channels=mesh.channels_used(transport.shares)),
        devices=_served_devices(network, plan, power_w, ends),
        unserved=explain_unserved(network, left_out, int(served.count.sum()), start),
        links=[
            LinkLoad(sender=i, receiver=j, capacity_bps=mesh.capacity_bps[link], flow_bps=transport.flows_bps[link])
            for link, (i, j) in ends.items()
        ],
        schedule=schedule,
        margin_spent=None if plan.power_w is None else _margin_spent(network, transport, power_w),
        warnings=warnings + _interference_warnings(network, transport),
    )


def _margin_spent(network: Network, transport: Transport, power_w: Floats) -> MarginSpent | None:
    on = transport.choices.served
    devices = [network.device_ids[u] for u in on.device[~radios_of(network).can_follow(on, power_w)]]
    entries = [i for i, sends in enumerate(sorted(transport.shares)) if network.mesh.spends_margin(sends)]
    return MarginSpent(devices=devices, entries=entries) if devices or entries else None


def _interference_warnings(network: Network, transport: Transport) -> list[str]:
    if not (overrated := scheduler_for(network.mesh).overrated(transport.flows_bps, transport.shares)):
        return []
    paths = [path for routes in transport.routes for path in routes]
    at_stake = sum(bps for links, bps in paths if overrated.intersection(links)) / sum(bps for _, bps in paths)
    share = f"{at_stake:.0%}" if at_stake >= 0.01 else "under 1%"
    return [
        f"Interference adds up in the air, which the paper's mesh model ignores. It would break this schedule on "
        f"{counted(len(overrated), 'link')}, with {share} of the relayed traffic at stake. "
        'Set mesh.modes, for example to "802.11af", to plan for it.'
    ]


def _served_devices(
    network: Network, plan: Plan, power_w: Floats, ends: dict[int, tuple[str, str]]
) -> list[ServedDevice]:
    rows, on = np.flatnonzero(plan.transport.choices.is_served), plan.transport.choices.served
    efficiency = network.efficiency_bits_per_j(on.device, on.rate_bps, power_w)
    load_bps = network.load_bps(on.device, on.rate_bps)
    settings, devices = radios_of(network).settings(on, power_w), []
    for i, row in enumerate(rows.tolist()):
        node = network.node_ids[on.node[i]]
        routes = plan.transport.routes[row] or [((), load_bps[i])]
        devices.append(
            ServedDevice(
                id=network.device_ids[on.device[i]],
                node=node,
                slot=int(plan.slot[row]),
                first_subchannel=int(plan.first_subchannel[row]),
                subchannels=int(on.count[i]),
                **settings[i],
                power_w=power_w[i],
                rate_bps=on.rate_bps[i],
                efficiency_bits_per_j=efficiency[i],
                routes=[Route(path=[node, *(ends[link][1] for link in links)], rate_bps=bps) for links, bps in routes],
                battery_days=network.battery_days(int(on.device[i]), efficiency[i]),
            )
        )
    return devices
