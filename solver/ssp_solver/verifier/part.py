"""Check the orders of a few devices, where the rest of the allocation has verified and has not changed.

The network has only those devices. `part` has their orders, and in `earlier_routes` all the other devices' traffic.
"""

import numpy as np

from ssp_documents.allocation import Allocation, ScheduleEntry
from ssp_solver.arrays import Ints
from ssp_solver.radio.network import Network
from ssp_solver.verifier.access import check_access, check_roster
from ssp_solver.verifier.backhaul import check_backhaul
from ssp_solver.verifier.findings import Findings, differs
from ssp_solver.verifier.radios import narrowest_blocks
from ssp_solver.verifier.unserved import check_reasons


def serves_all_in_reach(network: Network, allocation: Allocation) -> bool:
    """Whether no unserved device could be served even alone, apart from those that wait for a block."""
    left_out = network.rows_in(one for one in allocation.unserved if one.reason != "waiting")
    return bool((narrowest_blocks(network, left_out, network.mesh.connected) > network.access.subchannels).all())


def orders_verify(network: Network, part: Allocation) -> bool:
    """Whether the orders, their figures and their loads are right, and none is missing. It ignores the mesh."""
    return not part.waiting and _orders_verify(network, part)


def _orders_verify(network: Network, part: Allocation) -> bool:
    findings = Findings()
    check_roster(network, part, findings)
    if findings.violations:
        return False
    check_access(network, part, findings)
    without_waiting = {"unserved": [one for one in part.unserved if one.reason != "waiting"]}
    check_reasons(network, part.model_copy(update=without_waiting), findings)
    served = network.rows_in(part.devices)
    loads_bps = network.load_bps(served, np.array([device.rate_bps for device in part.devices])).tolist()
    routed_bps = [sum(route.rate_bps for route in device.routes) for device in part.devices]
    return not (findings.violations or any(map(differs, routed_bps, loads_bps))) and serves_all_in_reach(network, part)


def part_verifies(
    network: Network, part: Allocation, reserved: Ints, verified: list[ScheduleEntry] | None = None
) -> bool:
    """Also checks the whole mesh, and that no device's block overlaps one that is `reserved` for another.

    That has rows of owner, slot, first sub-channel and count. An owner is a row of the network, or else negative.
    A device may wait only if it is in reach, and no gap between those blocks is wide enough for it.
    If the schedule is still the `verified` one, its sends are not checked for interference again.
    """
    if not _orders_verify(network, part) or (part.waiting and not _must_wait(network, part, reserved)):
        return False
    check_backhaul(network, part, findings := Findings(), sends_hold=part.schedule == verified)
    owner, slot, first, count = reserved[np.isin(reserved[:, 1], [one.slot for one in part.devices])].T
    return not findings.violations and not any(
        (
            (owner != network.row[one.id])
            & (slot == one.slot)
            & (first < one.first_subchannel + one.subchannels)
            & (one.first_subchannel < first + count)
        ).any()
        for one in part.devices
    )


def _must_wait(network: Network, part: Allocation, reserved: Ints) -> bool:
    width, ordered = network.access.subchannels, [(o.slot, o.first_subchannel, o.subchannels) for o in part.devices]
    # Slots are laid end to end. An empty block marks where each ends.
    ends = np.outer(np.arange(network.slots + 1), [1, 0, 0])
    slot, first, count = np.vstack([ends, reserved[:, 1:], *ordered]).T
    start, end = (np.sort(slot * width + np.minimum(edge, width)) for edge in (first, first + count))
    least = narrowest_blocks(network, network.rows_of(part.waiting), network.mesh.connected)
    return bool(((least > (start[1:] - end[:-1]).max()) & (least <= width)).all())
