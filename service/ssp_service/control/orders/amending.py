"""Changing a few orders of a stored allocation, at a cost that follows the change.

Its `body` stays as it was solved. `amendments` has what has changed since, and the whole is put together when read.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.splitting import (
    NODES,
    OUTLINE,
    Json,
    node_orders,
    write_devices,
    write_nodes,
    write_outline,
)
from ssp_service.control.orders.storing import date
from ssp_service.records import compact

BODY = ["body", "amendments"]
"""The fields that `whole` reads."""


@dataclass(frozen=True)
class Amendment:
    """As decoded JSON. None removes an entry or a field."""

    entries: Mapping[str, Json | None]
    """By id, for `devices` or `unserved`."""
    fields: Mapping[str, Any] = field(default_factory=dict)
    """The allocation's other fields."""


def copy_of_current(net: StoredNetwork, copy: StoredAllocation | None = None) -> StoredAllocation:
    copy = copy or net.stored("copy")
    copy.take(net.current, copy=True)
    copy.follows = copy.moves_to = copy.may_collide = None
    copy.changed.clear()
    return copy


def amend(allocation: StoredAllocation, change: Amendment) -> None:
    allocation.fields.expect(["outline", "amendments"])
    orders, entries = allocation.orders, change.entries
    orders.expect([f"marks:{NODES}", *(f"device:{name}" for name in entries)])
    old_nodes = {name: _place(orders.decoded(f"device:{name}")) for name in entries}
    moved = {name: entry for name, entry in entries.items() if _place(entry) != old_nodes[name]}
    nodes = {node for node in (*old_nodes.values(), *map(_place, entries.values())) if node}

    outline = old = allocation.fields.decoded("outline")
    if any(change.fields[part] != old.get(part) for part in change.fields.keys() & OUTLINE):
        write_outline(allocation, outline := _without_nulls(old | dict(change.fields)))
        names = _concerned(old, outline) or orders.decoded(f"marks:{NODES}")
        before, after = (node_orders(one, names) for one in (old, outline))
        nodes |= {name for name in after if before[name] != after[name]}
    orders.expect([f"node:{name}" for name in nodes])
    listed = (one for name in nodes for one in orders.decoded(f"node:{name}").get("devices", ()))
    devices = [entries.get(one["id"], one) for one in listed if one["id"] not in moved]
    write_nodes(allocation, node_orders(outline | {"devices": [*devices, *filter(_place, moved.values())]}, nodes))
    write_devices(allocation, entries)

    so_far = {"in_place": {}, "at_end": {}, "fields": {}} | allocation.fields.decoded("amendments")
    for name, entry in entries.items():
        if name in moved:
            so_far["at_end"].pop(name, None)
        so_far["at_end" if name in moved or name in so_far["at_end"] else "in_place"][name] = entry
    so_far["fields"] |= change.fields
    allocation.fields["amendments"], allocation.is_amended = compact(so_far), True


def _concerned(old: Json, new: Json) -> set[str]:
    """If the outlines differ only in their links' figures, the ends of those links. Otherwise it is empty."""
    if old | {"links": len(old["links"])} != new | {"links": len(new["links"])}:
        return set()
    differing = (link for pair in zip(old["links"], new["links"], strict=True) if pair[0] != pair[1] for link in pair)
    return {link[end] for link in differing for end in ("from", "to")}


def _with_changes(
    body: Json, in_place: Mapping[str, Any], at_end: Mapping[str, Any], fields: Mapping[str, Any]
) -> Json:
    """An entry that goes to another node moves to the end of its list, as it does in that node's orders."""
    staying = (one for one in (*body["devices"], *body["unserved"]) if one["id"] not in at_end)
    entries = [*(in_place.get(one["id"], one) for one in staying), *filter(None, at_end.values())]
    served, unserved = [one for one in entries if "reason" not in one], [one for one in entries if "reason" in one]
    return _without_nulls(body | dict(fields) | {"devices": served, "unserved": unserved})


def _place(entry: Json | None) -> str | None:
    """The device's node. Empty if it has none, and None if it is absent."""
    return str(entry.get("node", "")) if entry else None


def _without_nulls(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def whole(allocation: StoredAllocation) -> Json:
    """The allocation as it now is, without the header's `note`."""
    allocation.fields.expect(BODY)
    body: Json = allocation.fields.decoded("body")
    if changes := allocation.fields.decoded("amendments"):
        body = _with_changes(body, **changes)
    if allocation.stored and allocation.dated_from:
        date(body["devices"], "stored_until", allocation.dated_from)
    return body
