"""An allocation split into each node's and each device's own orders, so that reading them never parses the whole.

Everything here takes the allocation as decoded JSON, so that a rule can amend a stored one without validating it.

Devices are spread over 256 groups. A group's *roster* has each device's order and paths, or null if it has no order.
A node's *mark* is a digest of what it must act on. Two allocations are compared by those alone.
"""

import hashlib
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ssp_documents.changes import AnyOrder, Order, order_of
from ssp_service.control.allocation import StoredAllocation
from ssp_service.records import compact

Json = dict[str, Any]
NODES, IDLE = "nodes", ""
"""The group of all nodes, and the name in it that stands for any node which the allocation does not know."""
GROUPS = [f"{number:02x}" for number in range(256)]
OUTLINE = ("slots", "band", "links", "schedule", "store_bytes")
"""What nodes' orders are made from, beside the devices."""


class Group(NamedTuple):
    """One group of devices. All but the digest of its roster is set by comparing the allocation with another."""

    digest: str = ""
    since: int = 0
    """The version that last changed the roster, or 0 for this one."""
    against: list[object] | None = None
    """The `digest` and `since` of the same group in the other."""
    counts: Mapping[str, int] = {}
    """Of each kind of change."""
    first: str = ""
    """The first id among the changes."""
    changed_bytes: int = 0
    news: Iterable[str] = ()
    """The devices that have something new to act on."""
    strangers: Iterable[str] = ()
    """The devices that only one of the two allocations knows."""


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def group_of(device: str) -> str:
    return GROUPS[zlib.crc32(device.encode()) & 0xFF]


def groups_of(allocation: StoredAllocation) -> dict[str, Group]:
    return {name: Group(*values) for name, values in allocation.orders.decoded("groups").items()}


def split(allocation: StoredAllocation, body: Json, node_ids: Iterable[str]) -> None:
    """Write all that follows from its body."""
    write_outline(allocation, body)
    if "gateway_routes" in body:
        entries = (*body["devices"], *body["unserved"])
        allocation.hearing = sorted({node for entry in entries for node in entry.get("heard_by", ())})
    write_nodes(allocation, node_orders(body, [IDLE, *node_ids]))
    write_devices(allocation, {entry["id"]: entry for entry in (*body["devices"], *body["unserved"])})


def write_outline(allocation: StoredAllocation, body: Json) -> None:
    """Also the fields of the header from which rules tell whether its sends are allowed."""
    allocation.fields["outline"] = compact({part: body[part] for part in OUTLINE if part in body})
    allocation.slots, allocation.uses_band = body["slots"], body["band"]["usable_hz"] > 0
    allocation.on_mesh = sorted({name for entry in body["schedule"] for ends in entry["links"] for name in ends})
    allocation.uses = uses_of(body) if "channels" in body["band"] else None


def write_nodes(allocation: StoredAllocation, orders: Mapping[str, Json]) -> None:
    marks = allocation.orders.decoded(f"marks:{NODES}")
    for name, own in orders.items():
        allocation.orders[f"node:{name}" if name else "idle"] = compact({"id": name} | own if name else own)
        marks[name] = _node_mark(name, own)
    allocation.orders[f"marks:{NODES}"] = compact(marks)


def write_devices(allocation: StoredAllocation, entries: Mapping[str, Json | None]) -> None:
    """Each entry is from `devices` or from `unserved`. None removes the device."""
    orders, slots, members = allocation.orders, allocation.slots, defaultdict[str, list[str]](list)
    for name, entry in entries.items():
        orders[f"device:{name}"] = compact({"served": "reason" not in entry, "slots": slots} | entry) if entry else None
        members[group_of(name)].append(name)
    orders.expect(["groups", *(f"roster:{group}" for group in members)])
    groups = groups_of(allocation)
    for group, names in members.items():
        roster = {name: line for name, line in orders.decoded(f"roster:{group}").items() if name not in entries}
        roster |= {name: _roster_line(entry, slots) for name in names if (entry := entries[name])}
        orders[f"roster:{group}"] = text = compact(dict(sorted(roster.items())))
        groups[group] = Group(digest(text), changed_bytes=groups.get(group, Group()).changed_bytes)
    orders["groups"], allocation.follows = compact(groups), None


def _roster_line(entry: Json, slots: int) -> tuple[AnyOrder, list[tuple[str, ...]]] | None:
    if not (order := order_of(entry, slots)):
        return None
    return order, sorted({tuple(route["path"]) for route in entry.get("routes", ())})


def device_mark(own: Json) -> str:
    """A digest of what the device must act on. It leaves out figures, which move with every new gain."""
    return digest(compact([own["slots"], order[1:]])) if (order := order_of(own, own["slots"])) else "unserved"


def node_orders(body: Json, node_ids: Iterable[str]) -> dict[str, Json]:
    """The orders of these nodes alone."""
    own: dict[str, Json] = {name: {"devices": [], "links": [], "schedule": []} for name in node_ids}
    for device in body.get("devices", ()):
        if device.get("node") in own:
            own[device["node"]]["devices"].append(device)
    for link in body["links"]:
        for name in own.keys() & (link["from"], link["to"]):
            own[name]["links"].append(link)
    for entry in body["schedule"]:
        for i, ends in enumerate(entry["links"]):
            sends = {"sends": [entry["sends"][i]]} if entry.get("sends") else {}
            for name in own.keys() & ends:
                turn = {"start": entry["start"], "share": entry["share"], "links": [ends]}
                own[name]["schedule"].append(turn | sends)
    for name, parts in own.items():
        storage = {"store_bytes": size} if (size := body.get("store_bytes", {}).get(name)) else {}
        own[name] = {"slots": body["slots"], "band": band_used_by(body["band"], parts["schedule"])} | parts | storage
    return own


def band_used_by(band: Json, schedule: Iterable[Json]) -> Json:
    """The band, with only the channels on which these entries have a send."""
    if "channels" not in band:
        return band
    used = {send.get("channel") for entry in schedule for send in entry.get("sends", ())}
    return band | {"channels": [channel for channel in band["channels"] if channel["id"] in used]}


def _node_mark(name: str, own: Json) -> str:
    devices = {
        device["id"]: [Order.of(device, own["slots"])[1:], sorted(route["path"] for route in device["routes"])]
        for device in own["devices"]
    }
    flows_bps = {link["to"]: link["flow_bps"] for link in own["links"] if link["from"] == name}
    total_bps = sum(flows_bps.values()) or 1
    shares = {receiver: f"{bps / total_bps:.6f}" for receiver, bps in flows_bps.items()}
    turns = [
        [f"{entry['start']:.10g}", f"{entry['share']:.10g}", entry["links"], entry.get("sends")]
        for entry in own["schedule"]
    ]
    # With channels, the width is that of all that some node may use, which tells this one nothing.
    spectrum = own["band"].get("channels", own["band"]["usable_hz"]) if turns else None
    return digest(compact([own["slots"], sorted(devices.items()), sorted(shares.items()), turns, spectrum]))


def uses_of(body: Json) -> Json:
    edges = {one["id"]: edges_of(one["low_hz"], one["high_hz"]) for one in body["band"].get("channels", ())}
    powers_w: dict[str, dict[str, float]] = {}
    for send in (send for entry in body["schedule"] for send in entry.get("sends", ())):
        nodes = powers_w.setdefault(send["channel"], {})
        nodes[send["from"]] = max(nodes.get(send["from"], 0), send["power_w"])
        nodes.setdefault(send["to"], 0)
    return {name: {"edges": edges[name], "nodes": dict(sorted(powers_w[name].items()))} for name in sorted(powers_w)}


def airtime_of(body: Json) -> Json:
    """The fields of a summary that follow from the schedule."""
    by_channel = defaultdict[str, float](float)
    for entry in body["schedule"]:
        for channel in {send["channel"] for send in entry.get("sends", ()) if "channel" in send}:
            by_channel[channel] += entry["share"]
    airtime = {"airtime": sum(entry["share"] for entry in body["schedule"])}
    return airtime | ({"airtime_by_channel": by_channel} if "channels" in body["band"] else {})


def edges_of(low_hz: float, high_hz: float) -> str:
    return f"{float(low_hz)!r} {float(high_hz)!r}"
