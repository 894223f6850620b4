"""Add unserved devices that fit into a plan's unused capacity. The verifier rejects a plan that misses one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.access.radios import powers_w, radios_of
from ssp_solver.mesh.lp import granted_bps
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.routing import Routed
from ssp_solver.radio.network import Network
from ssp_solver.results.plan import Plan
from ssp_solver.verifier.room import CAUTION, Block, SpareCapacity


def greedy_plan(network: Network) -> Plan:
    """Build the greedy plan that the verifier compares an unproven count with."""
    everyone = np.arange(len(network.device_ids))
    empty = Plan.side_by_side(Routed.nobody(everyone), np.full(len(everyone), NO_SLOT))
    return _filled(network, empty, SpareCapacity(network)) or empty


def with_all_that_fit(network: Network, plan: Plan, reserved: Sequence[Block] = ()) -> Plan:
    """Add devices until no more fit, changing no existing order. `plan` has a row for every device."""
    while True:
        routed, on = plan.routed, plan.routed.choices.count > 0
        taken = np.c_[plan.slot, plan.first_subchannel, routed.choices.count][on].tolist()
        granted = granted_bps(network.mesh, routed.shares)
        spare_bps = {link: bps - routed.flows_bps.get(link, 0) for link, bps in granted.items()}
        # Use a smaller safety margin than the verifier, so that it cannot find a device that this missed.
        room = SpareCapacity(network, [*taken, *reserved], spare_bps, 1 - routed.airtime, caution=CAUTION / 100)
        if not (fuller := _filled(network, plan, room)):
            return plan
        plan = fuller


def _filled(network: Network, plan: Plan, room: SpareCapacity) -> Plan | None:
    old, scheduler = plan.routed, scheduler_for(network.mesh)
    if not (fits := list(room.fill(np.flatnonzero(~old.choices.is_served)))):
        return None
    device, node, new_slot, new_first = np.array([fit[:4] for fit in fits]).T
    added = radios_of(network).narrowest(device, node)
    choices = Choices.join([old.choices, added]).for_all(len(old.choices))
    slot, first, routes = plan.slot.copy(), plan.first_subchannel.copy(), list(old.routes)
    slot[device], first[device] = new_slot, new_first
    for fit, load_bps in zip(fits, added.mesh_loads_bps(network).tolist(), strict=True):
        routes[fit.device] = [(fit.links, load_bps)] if fit.links else []
    shares = defaultdict(float, old.shares)
    for link, share in room.turns.items():
        shares[scheduler.alone(link)] += share
    routed = Routed.along(network.mesh, choices, routes, shares)
    power_w = None if plan.power_w is None else plan.power_w.copy()
    if power_w is not None:
        power_w[device] = powers_w(network, added)
    return replace(plan, routed=routed, slot=slot, first_subchannel=first, power_w=power_w)
