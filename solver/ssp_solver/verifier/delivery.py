"""Check an allocation against the orders that sleeping devices may hold, and the readings that routers store."""

from collections import defaultdict

from ssp_documents.allocation import Allocation
from ssp_documents.delivery import EarlierOrder
from ssp_solver.radio.network import Network
from ssp_solver.verifier.findings import Findings

_CLOCK_ERROR_S = 1e-3


def check_delivery(network: Network, allocation: Allocation, findings: Findings) -> None:
    _check_earlier_orders(network, allocation, findings)
    for device in allocation.devices:
        is_storing = network.node_index[device.node] in network.storing_nodes
        until, stated = network.stored_until.get(device.id) if is_storing else None, device.stored_until
        if until is None and stated is not None:
            findings.add("stored", f"{device.id} has a stored_until, but the state does not store it at {device.node}.")
        elif until and (
            device.routes or not stated or not stated.tzinfo or abs((stated - until).total_seconds()) > _CLOCK_ERROR_S
        ):
            findings.add(
                "stored", f"{device.id} is stored, so it has no routes, and its stored_until is {until.isoformat()}."
            )
    if (allocation.store_bytes or {}) != (needed := network.store_bytes(allocation.devices)):
        findings.add(
            "store_bytes", f"store_bytes does not match what the routers' devices need, which is {needed}."[:300]
        )


def _check_earlier_orders(network: Network, allocation: Allocation, findings: Findings) -> None:
    if allocation.earlier_orders is not None and not network.keeps_frame:
        findings.add("earlier_orders", "The allocation has earlier_orders, but no device sleeps or is stored.")
    by_slot: dict[int, list[EarlierOrder]] = defaultdict(list)
    for order in allocation.earlier_orders or ():
        if order.slots == allocation.slots:
            by_slot[order.slot].append(order)
    for device in allocation.devices:
        first, end = device.first_subchannel, device.first_subchannel + device.subchannels
        for other in by_slot.get(device.slot, ()):
            if (
                other.first_subchannel < end
                and first < other.first_subchannel + other.subchannels
                and other.id != device.id
            ):
                findings.add(
                    "overlap", f"{device.id} has sub-channels in slot {device.slot} that {other.id} may still hold."
                )
