"""When each device was last heard, and which are missing.

`last_heard` has the time of the last report that named each device. `missing_at` is sorted by when each one counts as
missing, so counting them needs no timer and reads no device.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

from ssp_documents.delivery import MissingDevice
from ssp_service.control.network import Entry, StoredNetwork
from ssp_service.records import compact

_RETIMED_AT_ONCE = 500


def note_heard(net: StoredNetwork, name: str, device: Entry, now: float) -> None:
    net.last_heard[name] = repr(float(now))
    retime(net, name, device)
    if net.device_ttl_s:
        net.seen_devices[name] = now
        net.wake_by(now + net.device_ttl_s)


def forget_heard(net: StoredNetwork, name: str) -> None:
    net.last_heard[name] = net.missing_at[name] = None


def last_heard_at(net: StoredNetwork, name: str) -> datetime | None:
    return datetime.fromtimestamp(float(heard), UTC) if (heard := net.last_heard.get(name)) else None


def retime(net: StoredNetwork, name: str, device: Entry) -> None:
    """Work out when it counts as missing, as its interval or the policy may have changed."""
    heard, interval_s = net.last_heard.get(name), device["fields"].get("report_interval_s")
    net.missing_at[name] = float(heard) + net.missing_after * float(interval_s) if heard and interval_s else None


def queue_retiming(net: StoredNetwork) -> None:
    """Of all that have been heard. It goes to the backlog in slices, so that a reclaim can pass between them."""
    names = net.last_heard.stored_names()
    for first in range(0, len(names), _RETIMED_AT_ONCE):
        net.backlog.push(compact({"retime": names[first : first + _RETIMED_AT_ONCE]}))


def retime_slice(net: StoredNetwork, names: Sequence[str]) -> None:
    for part in (net.devices, net.retired, net.last_heard):
        part.expect(names)
    for name in names:
        if device := net.known_device(name):
            retime(net, name, device)
        else:
            forget_heard(net, name)


def missing_devices(net: StoredNetwork, limit: int, now: float) -> list[MissingDevice]:
    """The longest missing first."""
    missing = {name: since for name, since in net.missing_at.earliest(limit).items() if since <= now}
    net.last_heard.expect(missing)
    net.retired.expect(missing)
    return [
        MissingDevice(
            id=name, last_heard_at=at, since=datetime.fromtimestamp(since, UTC), set_aside=name in net.retired
        )
        for name, since in missing.items()
        if (at := last_heard_at(net, name))
    ]
