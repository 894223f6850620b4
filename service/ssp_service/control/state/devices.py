"""What reports, patches and timers all do to a device's records: watching its gains, removing it and replacing it."""

from ssp_service.control import hearing, history
from ssp_service.control.network import Entry, StoredNetwork
from ssp_service.control.orders import delivery
from ssp_service.records import compact

_PAIRS = ({"radio", "max_power_w"}, {"fixed", "observed"})
"""Fields that must agree, so that a device which has one of its own inherits neither."""


def watch_gains(net: StoredNetwork, name: str, device: Entry) -> None:
    """List the device under the time of its oldest gain. A gain that only a posted state gave has the time 0."""
    if device.get("gains"):
        oldest = min(device.get("heard", {}).get(node, 0) for node in device["gains"])
        net.seen_gains[name] = oldest
        net.wake_by(max(oldest, net.posted_at) + net.gain_ttl_s)


def forget_retired(net: StoredNetwork, name: str) -> str | None:
    """Returns the record of a device that was set aside for its silence, if this is one."""
    if stored := net.retired.pop(name):
        net.retired_at[name] = None
    return stored


def remove_device(net: StoredNetwork, name: str) -> None:
    net.devices[name] = net.seen_devices[name] = net.seen_gains[name] = net.learned[name] = None
    forget_retired(net, name)
    hearing.forget_heard(net, name)


def inherited(old: Entry, own: Entry) -> Entry:
    """The record of a device that replaces `old`. `own` is empty unless it has joined already."""
    fields, own_fields = dict(old["fields"]), own.get("fields", {})
    # The new battery is full. A flat one says nothing of how much that is.
    if float(full_j := fields.get("battery_full_j", fields.pop("battery_j", "0"))):
        fields["battery_j"] = full_j
    for name in (name for pair in _PAIRS if pair & own_fields.keys() for name in pair):
        fields.pop(name, None)
    by_node = {part: old.get(part, {}) | own.get(part, {}) for part in ("gains", "heard") if part in old | own}
    return old | by_node | {"fields": fields | own_fields}


def has_replaced(net: StoredNetwork, name: str, old: str) -> bool:
    """A request that is sent again then changes nothing."""
    return net.known_device(name).get("replaces") == old


def replace_device(net: StoredNetwork, name: str, old: str, now: float) -> None:
    """The next round of planning gives it the old one's block."""
    device = inherited(net.known_device(old), net.known_device(name)) | {"replaces": old}
    remove_device(net, old)
    delivery.note_replaced(net, old)
    forget_retired(net, name)
    net.devices[name] = compact(device)
    net.replaced.update({old: name, name: None})
    if net.device_ttl_s:
        net.seen_devices[name] = now
    if net.gain_ttl_s:
        watch_gains(net, name, device)
    for field in _PAIRS[0]:
        net.note_radio_change(field)
    history.record(net, "device_replaced", now, device=name, replaces=old)
