"""Recording what happens to a network. `reading.pages` reads it.

The hash `history` has the entries by number. The orders that a version changed are in its `changed` hash, which a
worker prepares with the draft. So recording an entry reads nothing, and a timer deletes the oldest.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from pydantic_core import from_json

from ssp_documents.history import EventKind
from ssp_service.control.network import StoredNetwork, is_candidate, is_draining, is_up
from ssp_service.records import Hash, compact

MOST_ENTRIES, MOST_BYTES = 10_000, 32 * 2**20
_TRIMMED_AT_ONCE = 100


def record(net: StoredNetwork, kind: EventKind, now: float, **details: object) -> None:
    _append(net, {"kind": kind, "at": now} | details, 0, now)


def record_version(net: StoredNetwork, now: float) -> None:
    """Record the current version, which has just been published."""
    new = net.current
    entry = {"kind": "version", "at": now, "version": net.version, "cause": new.cause, "effective_at": new.effective_at}
    _append(net, entry | {"changes": new.changes, "changed_bytes": new.changed_bytes}, new.changed_bytes, now)


def _append(net: StoredNetwork, entry: dict[str, object], more_bytes: int, now: float) -> None:
    text = compact({"revision": net.revision} | entry)
    net.history_last += 1
    net.history_bytes += len(text.encode()) + more_bytes
    net.history[str(net.history_last)] = text
    if is_too_long(net):
        net.wake_by(now)


def is_too_long(net: StoredNetwork) -> bool:
    return net.history_last - net.history_deleted > MOST_ENTRIES or net.history_bytes > MOST_BYTES


def trim(net: StoredNetwork) -> None:
    """Delete the oldest entries that are past the limits, a bounded number at a time."""
    entries, first = net.history, net.history_deleted + 1
    oldest = [*map(str, range(first, min(first + _TRIMMED_AT_ONCE, net.history_last + 1)))]
    entries.expect(oldest if is_too_long(net) else [])
    for number in oldest:
        if not is_too_long(net):
            break
        entry = from_json(text := entries.pop(number) or "{}")
        net.history_deleted += 1
        net.history_bytes -= len(text.encode()) + entry.get("changed_bytes", 0)
        if "version" in entry:
            changed_by(net, entry["version"]).clear()
            net.history_deleted_version = entry["version"]


def delete_changed_orders(net: StoredNetwork) -> None:
    # Each version has an entry, apart from those that an earlier format stored.
    entries = net.history_last - net.history_deleted
    for version in itertools.islice(net.versions(net.history_deleted_version + 1), entries):
        changed_by(net, version).clear()


def changed_by(net: StoredNetwork, version: int) -> Hash:
    return net.part(f"v:{version}:changed")


def record_band(net: StoredNetwork, was_reclaimed: bool, was_silent: bool, now: float) -> None:
    """Record how the right to the band has changed, if it has."""
    if net.reclaimed and not was_reclaimed:
        record(net, "band_reclaimed", now)
    elif net.band_silent and not was_silent:
        record(net, "band_expired", now)
    elif (was_reclaimed or was_silent) and not (net.reclaimed or net.band_silent):
        record(net, "band_returned", now)


def record_reclaims(net: StoredNetwork, channel: str, before: Iterable[str], after: Iterable[str], now: float) -> None:
    """`before` and `after` are where the channel is reclaimed. An empty name stands for everywhere."""
    old, new = set(before), set(after)
    changes: dict[EventKind, set[str]] = {"channel_reclaimed": new - old, "channel_returned": old - new}
    for kind, places in changes.items():
        if places:
            record(net, kind, now, channel=channel, nodes=None if "" in places else sorted(places))


@dataclass(frozen=True)
class Standing:
    """The reclaims and outages before an edit, so that those which it begins or ends can be recorded."""

    reclaimed: bool
    band_silent: bool
    reclaims: Mapping[str, str]
    is_up: Mapping[str, bool]
    draining: frozenset[str]

    @classmethod
    def of(cls, net: StoredNetwork) -> Self:
        nodes = {name: from_json(text) for name, text in net.nodes.all().items()}
        up = {name: is_up(node) for name, node in nodes.items() if not is_candidate(node)}
        draining = frozenset(name for name in up if is_draining(nodes[name]))
        return cls(net.reclaimed, net.band_silent, net.reclaims.all(), up, draining)

    def record_changes(self, net: StoredNetwork, now: float) -> None:
        after = self.of(net)
        record_band(net, self.reclaimed, self.band_silent, now)
        for channel in sorted({*self.reclaims, *after.reclaims}):
            old, new = (from_json(one.reclaims.get(channel, "{}")) for one in (self, after))
            record_reclaims(net, channel, old, new, now)
        if started := after.draining - self.draining:
            record(net, "drain_started", now, nodes=sorted(started))
        if ended := (self.draining - after.draining) & after.is_up.keys():
            record(net, "drain_ended", now, nodes=sorted(ended))
        for up in (False, True):
            if nodes := sorted(name for name, was in self.is_up.items() if was != up == after.is_up.get(name)):
                record(net, "node_up" if up else "node_down", now, nodes=nodes)
