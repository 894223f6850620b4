"""Treating what has been silent for longer than its TTL as down, gone or reclaimed."""

import math

from pydantic_core import from_json

from ssp_service.control import hearing, history
from ssp_service.control.fields import seconds
from ssp_service.control.ledger import review
from ssp_service.control.network import StoredNetwork, is_up
from ssp_service.control.orders.delivery import lapse, note_leaving
from ssp_service.control.orders.storing import end_storing
from ssp_service.control.spectrum.fallbacks import stop_awaiting_plan
from ssp_service.control.state.devices import forget_retired, watch_gains
from ssp_service.records import Records, compact

_AT_ONCE, _GAINS_AT_ONCE = 500, 10_000
_NOTE_EVERY_S, _OUTAGE_S = 0.25, 1


class Uptime:
    """Since when, and until when, some process has been taking reports."""

    since, until = seconds(), seconds()

    def __init__(self, records: Records) -> None:
        self.fields = records.hash("ssp:uptime")
        self.fields.expect()

    def note(self, now: float) -> None:
        """Call it all the time while taking reports. In a gap between two calls, nobody could be heard."""
        if now - self.until > _OUTAGE_S:
            self.since = now
        if now - self.until > _NOTE_EVERY_S:
            self.until = now


def expire_silent(net: StoredNetwork, now: float) -> None:
    """Apply the TTLs and other timers that have run out, a bounded number at a time, and note when the next does."""
    # Silence counts from the posting of the state, or from the end of the controller's last outage.
    listening_since = max(net.posted_at, Uptime(net.records).since)
    deadlines = [lapse(net, now), end_storing(net, now), stop_awaiting_plan(net, now), review(net, now)]
    deadlines += filter(None, (net.band_deadline, net.next_expiry_at))
    for seen, ttl_s, expire in (
        (net.seen_nodes, net.node_ttl_s, _expire_nodes),
        (net.seen_devices, net.device_ttl_s, _retire_devices),
        (net.seen_gains, net.gain_ttl_s, _expire_gains),
    ):
        if not ttl_s:
            continue
        most = min(_AT_ONCE, math.ceil(_GAINS_AT_ONCE / len(net.nodes))) if seen is net.seen_gains else _AT_ONCE
        due_at = {name: max(heard_at, listening_since) + ttl_s for name, heard_at in seen.earliest(most).items()}
        # If some are due, this is in the past, and the rule runs again for the rest.
        deadlines += due_at.values()
        if silent := [name for name, time_s in due_at.items() if time_s <= now]:
            for name in silent:
                seen[name] = None
            if cause := expire(net, silent, now):
                net.note_timer(cause, now)
                net.note_edit()
    history.trim(net)
    if history.is_too_long(net):
        deadlines.append(now)
    # A fallback that this run published has set timers which the reads above do not show.
    deadlines.append(net.wakes_at)
    net.deadlines[net.name] = None if min(deadlines) == math.inf else min(deadlines)


def _expire_nodes(net: StoredNetwork, names: list[str], now: float) -> str | None:
    net.nodes.expect(names)
    nodes = {name: net.nodes.decoded(name) for name in names}
    for name, node in nodes.items():
        net.nodes[name] = compact(node | {"silent": True})
    if not (were_up := [name for name, node in nodes.items() if is_up(node)]):
        return None
    # The caller raises the revision.
    history.record(net, "node_silent", now, nodes=were_up, revision=net.revision + 1)
    return "node_silent"


def _retire_devices(net: StoredNetwork, names: list[str], now: float) -> str:
    """Set them aside, where no solve reads them, until they report again. Past the limit, the oldest are forgotten."""
    retired = net.retired
    net.devices.expect(names)
    note_leaving(net, names)
    for name in names:
        retired[name] = net.devices.pop(name)
        net.retired_at[name], net.seen_gains[name] = now, None
    if (excess := len(retired) - net.most_devices) > 0:
        retired.expect(oldest := list(net.retired_at.earliest(excess)))
        for name in oldest:
            forget_retired(net, name)
            net.learned[name] = None
            hearing.forget_heard(net, name)
        net.note_radio_change("radio")
    return "device_silent"


def _expire_gains(net: StoredNetwork, names: list[str], now: float) -> str | None:
    """A device that loses its last gain keeps an empty `gains`, which says that no node hears it."""
    net.devices.expect(names)
    cause = None
    for name in filter(net.devices.__contains__, names):
        device = from_json(net.devices.get(name) or "")
        heard = device.get("heard", {})
        for node in [node for node in device["gains"] if heard.get(node, 0) + net.gain_ttl_s <= now]:
            cause, _, _ = "gain_expired", device["gains"].pop(node), heard.pop(node, None)
        net.devices[name] = compact(device)
        watch_gains(net, name, device)
    return cause
