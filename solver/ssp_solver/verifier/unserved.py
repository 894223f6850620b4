"""Check each unserved device's reason, and that no more devices obviously fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssp_documents.allocation import Allocation
from ssp_documents.units import counted
from ssp_solver.arrays import Bools
from ssp_solver.radio.network import Network
from ssp_solver.verifier.findings import Findings
from ssp_solver.verifier.radios import narrowest_blocks
from ssp_solver.verifier.room import SpareCapacity


def check_reasons(network: Network, allocation: Allocation, findings: Findings) -> None:
    left_out, connected = network.rows_in(allocation.unserved), network.mesh.connected
    if not len(left_out):
        return

    def reaches(nodes: Bools) -> Bools:
        return narrowest_blocks(network, left_out, nodes) <= network.access.subchannels

    heard, linked = (network.strongest(left_out, nodes)[1] > 0 for nodes in (np.ones_like(connected), connected))
    turned_away, able = network.is_turned_away[left_out], reaches(connected)
    # The mesh can put a rate out of reach too. That claim is false if the device plainly fits into an empty network.
    doubted = able & np.array([device.reason == "rate_unreachable" for device in allocation.unserved])
    fits_alone = np.isin(left_out, SpareCapacity(network).options(left_out[doubted])[0]) if doubted.any() else doubted
    true: dict[str, Any] = {
        "no_link": ~heard & ~turned_away,
        "capacity": able,
        "rate_unreachable": linked & ~fits_alone,
        "no_backhaul": heard & ~able & (~linked | reaches(~connected)) | turned_away & ~able,
        "waiting": able & bool(allocation.earlier_orders),
    }
    for i, device in enumerate(allocation.unserved):
        if not true[device.reason][i]:
            reason = next(reason for reason, holds in true.items() if holds[i])
            findings.add("reason", f"{device.id} is unserved for {device.reason}, but the reason is {reason}.")


def check_no_more_fit(
    network: Network, allocation: Allocation, spare_bps: Mapping[int, float], findings: Findings
) -> None:
    """Run two greedy searches for a way to serve more. Finding none does not prove that there is none."""
    taken = [(device.slot, device.first_subchannel, device.subchannels) for device in allocation.devices]
    taken += [order.block for order in allocation.earlier_orders or () if order.slots == allocation.slots]
    room = SpareCapacity(network, taken, dict(spare_bps), 1 - sum(entry.share for entry in allocation.schedule))
    left_out = network.rows_in(allocation.unserved)
    for u, k, count in zip(*room.options(left_out), strict=True):
        findings.add(
            "capacity",
            f"{network.device_ids[u]} is unserved, but there is room for it at {network.node_ids[k]}, "
            f"on {counted(count, 'free sub-channel')}.",
        )
    if allocation.earlier_orders is not None:
        # Blocks that devices hold cannot be laid out afresh, so a plan from nothing shows no fault.
        return
    fitting = [fit.device for fit in SpareCapacity(network).fill(np.arange(len(network.device_ids)))]
    required = int(network.required.sum() - network.required[left_out].sum())
    if required < (could := int(network.required[fitting].sum())):
        findings.add("required", f"It serves {counted(required, 'required device')}, but at least {could:,} fit.")
    elif required == could and len(allocation.devices) < len(fitting):
        findings.add(
            "count", f"It serves {counted(len(allocation.devices), 'device')}, but at least {len(fitting):,} fit."
        )
