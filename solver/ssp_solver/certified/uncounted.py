"""Devices that the objective does not count, such as one with no traffic under `battery`.

While the others are planned, any order will do for such a device. Afterwards it gets the most efficient one that fits
into what they have left.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.radios import powers_w, radios_of
from ssp_solver.arrays import Bools, Ints
from ssp_solver.mesh.lp import granted_bps
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.paths import flows_along
from ssp_solver.mesh.routing import Routed
from ssp_solver.radio.network import Network
from ssp_solver.results.plan import Plan
from ssp_solver.results.reasons import servable_alone, strongest_connected

_MOST_AIRTIME = 0.5
"""The rest of the frame stays free for devices that join, and for traffic on earlier orders."""
_SHARES_TRIED = 0.25 ** np.arange(4)
"""Of their best rates, for relayed devices that fill their rate."""


def with_leftovers_used(network: Network, plan: Plan, is_new: Bools, reserved: Iterable[Sequence[int]] = ()) -> Plan:
    """Improve the uncounted among these rows. `reserved` has blocks that are not free, as slot, first and count."""
    old = plan.routed.choices
    rows = np.flatnonzero(is_new & old.is_served & (network.stake[old.device] == 0))
    if not len(rows) or (servable_alone(network)[old.device] & ~old.is_served).any():
        return plan
    counting = replace(network, objective="efficiency", stake=np.ones_like(network.stake), overhead=0 * network.stake)
    radios, device, free = radios_of(counting), old.device[rows], np.zeros(len(network.node_ids))
    widest, reserved = np.minimum(radios.widest(device), network.access.subchannels), list(reserved)
    for node in (strongest_connected(network, device), old.node[rows]):
        placed, count = _in_wider_blocks(
            network, plan, rows, radios.respond(device, node, widest, free)[0].count, reserved
        )
        best = radios.respond(device, node, count, free)[0]
        for share in _SHARES_TRIED:
            rate_bps = np.where(best.is_elastic(network), share * best.rate_bps, best.rate_bps)
            choices = old[np.arange(len(old))]
            choices.put(rows, best.at(np.maximum(rate_bps, network.least_rate_bps[device])))
            if routed := _rerouted(network, plan.routed, choices, rows):
                power_w = None if plan.power_w is None else plan.power_w.copy()
                if power_w is not None:
                    power_w[rows] = powers_w(network, choices[rows])
                return replace(placed, routed=routed, power_w=power_w)
    return plan


def _in_wider_blocks(
    network: Network, plan: Plan, rows: Ints, wanted: Ints, reserved: list[Sequence[int]]
) -> tuple[Plan, Ints]:
    """Move each row that wants more sub-channels into a gap that has more. Returns how many each then has."""
    choices, width = plan.routed.choices, network.access.subchannels
    slot, first, count = plan.slot.copy(), plan.first_subchannel.copy(), choices.count[rows]
    taken = defaultdict[int, list[tuple[int, int]]](list)
    for in_slot, start, size in [*np.c_[slot, first, choices.count][choices.is_served].tolist(), *reserved]:
        taken[in_slot].append((start, start + size))
    gaps = defaultdict[int, list[tuple[int, int]]](list)
    for in_slot in reversed(range(min(network.slots, len(taken) + len(rows)))):
        end = 0
        for start, stop in [*sorted(taken.get(in_slot, ())), (width, width)]:
            gaps[start - end] += [(in_slot, end)]
            end = max(end, stop)
    for i in np.flatnonzero(wanted > count).tolist():
        if (size := max((size for size, places in gaps.items() if places), default=0)) > count[i]:
            count[i], (in_slot, start) = min(size, wanted[i]), gaps[size].pop()
            slot[rows[i]], first[rows[i]] = in_slot, start
            gaps[size - int(count[i])].append((in_slot, start + int(count[i])))
    return replace(plan, slot=slot, first_subchannel=first), count


def _rerouted(network: Network, before: Routed, choices: Choices, rows: Ints) -> Routed | None:
    """With these rows on their quickest paths. None if that takes too much of the frame."""
    mesh, routes, shares = network.mesh, list(before.routes), before.shares
    freed_bps = flows_along([routes[row] for row in rows.tolist()])
    for row, bps in zip(rows.tolist(), choices[rows].mesh_loads_bps(network).tolist(), strict=True):
        routes[row] = [(tuple(mesh.quickest_paths[int(choices.node[row])]), bps)] if bps else []
    # The flows may include traffic that no row has, so they are amended and not added up afresh.
    left_bps = {link: bps - freed_bps.get(link, 0) for link, bps in before.flows_bps.items()}
    flows_bps = {link: bps for link, bps in left_bps.items() if bps > 1e-12 * before.flows_bps[link]}
    for link, bps in flows_along([routes[row] for row in rows.tolist()]).items():
        flows_bps[link] = flows_bps.get(link, 0) + bps
    granted = granted_bps(mesh, shares)
    is_short = any(bps > max(granted.get(link, 0), before.flows_bps.get(link, 0)) for link, bps in flows_bps.items())
    if is_short or flows_bps.keys() != before.flows_bps.keys():
        shares = scheduler_for(mesh).repaired_schedule(flows_bps, shares)
    fits = sum(shares.values()) <= max(_MOST_AIRTIME, before.airtime)
    return Routed(choices, routes, flows_bps, shares) if fits else None
