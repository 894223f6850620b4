"""Check the orders of a few devices, where the rest of the allocation has verified and has not changed.

The network has only those devices. `part` has their orders, and in `earlier_routes` all the other devices' traffic.
"""

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_solver.arrays import Ints
from ssp_solver.radio.network import Network
from ssp_solver.verifier.access import check_access, check_roster
from ssp_solver.verifier.backhaul import check_backhaul
from ssp_solver.verifier.findings import Findings, differs
from ssp_solver.verifier.radios import narrowest_blocks
from ssp_solver.verifier.unserved import check_reasons


def serves_all_in_reach(network: Network, allocation: Allocation) -> bool:
    """Whether no unserved device could be served even alone. Then no allocation serves more."""
    left_out = network.rows_in(allocation.unserved)
    return bool((narrowest_blocks(network, left_out, network.mesh.connected) > network.access.subchannels).all())


def orders_verify(network: Network, part: Allocation) -> bool:
    """Whether the orders, their figures and their loads are right, and none is missing. It ignores the mesh."""
    findings = Findings()
    check_roster(network, part, findings)
    if findings.violations:
        return False
    check_access(network, part, findings)
    check_reasons(network, part, findings)
    served = network.rows_in(part.devices)
    loads_bps = network.load_bps(served, np.array([device.rate_bps for device in part.devices])).tolist()
    routed_bps = [sum(route.rate_bps for route in device.routes) for device in part.devices]
    return not (findings.violations or any(map(differs, routed_bps, loads_bps))) and serves_all_in_reach(network, part)


def part_verifies(network: Network, part: Allocation, reserved: Ints) -> bool:
    """Also checks the whole mesh, and that no device's block overlaps one that is `reserved` for another.

    That has rows of owner, slot, first sub-channel and count. An owner is a row of the network, or else negative.
    """
    if not orders_verify(network, part):
        return False
    check_backhaul(network, part, findings := Findings())
    owner, slot, first, count = reserved.T
    return not findings.violations and not any(
        (
            (owner != network.row[one.id])
            & (slot == one.slot)
            & (first < one.first_subchannel + one.subchannels)
            & (one.first_subchannel < first + count)
        ).any()
        for one in part.devices
    )
