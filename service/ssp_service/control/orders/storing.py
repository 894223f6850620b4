"""Which devices stay at a router that is cut off, and until when."""

import math
from collections.abc import Collection, Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

from ssp_documents.allocation import Allocation
from ssp_documents.delivery import UNDATED, StoredDevice
from ssp_documents.state import NetworkState
from ssp_service.control.network import StoredNetwork


def stored_in(state: NetworkState, allocation: Allocation) -> list[StoredDevice]:
    """The state's `stored` section for this allocation."""
    if not (orders := allocation.stored_devices):
        return []
    storing_s = {device.id: state.storing_s(device) for device in state.devices}
    return [
        _entry(order.id, order.node, order.stored_until - timedelta(seconds=storing_s[order.id]))
        for order in orders
        if order.stored_until
    ]


def _entry(device: str, node: str, since: datetime) -> StoredDevice:
    """Not validated, since the time may be `UNDATED`."""
    return StoredDevice.model_construct(id=device, node=node, since=since)


def cut_off_devices(
    state: NetworkState, current: Allocation, cut_off: Collection[str], now: float, *, in_advance: bool
) -> tuple[list[StoredDevice], list[StoredDevice]]:
    """Among the devices at these routers that can wait: those that may stay, and those that must move if they can.

    A fallback is planned `in_advance`. Storing then starts whenever it is published, unless it has started already.
    """
    devices, before = {device.id: device for device in state.devices}, {entry.id: entry for entry in state.stored}
    staying, overdue = list[StoredDevice](), list[StoredDevice]()
    for order in current.devices:
        if order.node in cut_off and (device := devices.get(order.id)) and state.max_delay_s(device):
            if (entry := before.get(order.id)) and entry.node == order.node:
                left_s = entry.since.timestamp() + state.storing_s(device) - now
            else:
                since = UNDATED if in_advance else datetime.fromtimestamp(now, UTC)
                entry, left_s = _entry(order.id, order.node, since), state.storing_s(device)
            # Times are kept to the microsecond.
            (staying if left_s > 1e-5 else overdue).append(entry)
    return staying, overdue


def next_deadline(allocation: Allocation, now: float) -> float | None:
    """When the first stored device is to be moved."""
    times_s = (order.stored_until.timestamp() for order in allocation.stored_devices if order.stored_until)
    return min((time_s for time_s in times_s if time_s > now + 1e-5), default=None)


def end_storing(net: StoredNetwork, now: float) -> float:
    """Plan again once a stored device must be moved. Returns when to look again."""
    if net.storing_ends_at and net.storing_ends_at <= now:
        net.storing_ends_at = None
        net.note_timer("storing_ended", now)
    return net.storing_ends_at or math.inf


def date(entries: Iterable[dict[str, Any]], field: str, published_at: float) -> None:
    """Fill in the times that a fallback left open. Doing so on reading keeps a reclaim as quick for any network."""
    shift = datetime.fromtimestamp(published_at, UTC) - UNDATED
    for entry in entries:
        if field in entry and (moment := datetime.fromisoformat(entry[field])).year < 1970:
            entry[field] = (moment + shift).isoformat().replace("+00:00", "Z")
