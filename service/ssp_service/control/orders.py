"""An allocation cut into each node's and each device's own orders, so that reading them never parses the whole.

Everything here takes the allocation as decoded JSON, so that a rule can amend a stored one without validating it.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ssp_documents.changes import Order
from ssp_service.control.records import compact
from ssp_service.control.switching import IDLE, NODES, group_of

Json = dict[str, Any]


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def order_fields(body: Json, node_ids: Iterable[str]) -> Iterator[tuple[str, str]]:
    """All the fields of an `orders` hash."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name, own in node_orders(body, [IDLE, *node_ids]).items():
        yield node_field(name, own)
        groups[NODES][name] = node_mark(name, own)
    for entry in (*body["devices"], *body["unserved"]):
        yield device_field(entry, body["slots"])
        groups[group_of(entry["id"])][entry["id"]] = device_mark(entry, body["slots"])
    yield "groups", compact(list(groups))
    yield from (marks_field(group, marks) for group, marks in groups.items())


def marks_field(group: str, marks: Mapping[str, str]) -> tuple[str, str]:
    return f"marks:{group}", compact(dict(sorted(marks.items())))


def device_field(entry: Json, slots: int) -> tuple[str, str]:
    """`entry` is from `devices` or from `unserved`."""
    return f"device:{entry['id']}", compact({"served": "node" in entry, "slots": slots} | entry)


def device_mark(entry: Json, slots: int) -> str:
    """A digest of what the device must act on. It leaves out figures, which move with every new gain."""
    return digest(compact([slots, Order.from_json(entry, slots)[1:]])) if "node" in entry else "unserved"


def node_orders(body: Json, node_ids: Iterable[str]) -> dict[str, Json]:
    """The orders of these nodes alone."""
    own: dict[str, Json] = {name: {"devices": [], "links": [], "schedule": []} for name in node_ids}
    for device in body["devices"]:
        if device["node"] in own:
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


def node_field(name: str, own: Json) -> tuple[str, str]:
    return ("idle", compact(own)) if name == IDLE else (f"node:{name}", compact({"id": name} | own))


def node_mark(name: str, own: Json) -> str:
    """A digest of what the node must act on."""
    devices = {
        device["id"]: [Order.from_json(device, own["slots"])[1:], sorted(route["path"] for route in device["routes"])]
        for device in own["devices"]
    }
    flows_bps = {link["to"]: link["flow_bps"] for link in own["links"] if link["from"] == name}
    total_bps = sum(flows_bps.values()) or 1
    split = {receiver: f"{bps / total_bps:.6f}" for receiver, bps in flows_bps.items()}
    turns = [
        [f"{entry['start']:.10g}", f"{entry['share']:.10g}", entry["links"], entry.get("sends")]
        for entry in own["schedule"]
    ]
    # With channels, the width is that of all that some node may use, which tells this one nothing.
    spectrum = own["band"].get("channels", own["band"]["usable_hz"]) if turns else None
    return digest(compact([own["slots"], sorted(devices.items()), sorted(split.items()), turns, spectrum]))


def mesh_fields(body: Json) -> dict[str, str]:
    """The fields of the header from which rules tell whether its sends are allowed, without reading the body."""
    fields = {"on_mesh": compact(nodes_on_mesh(body))}
    if "channels" in body["band"]:
        fields |= {"uses": uses_of(body), "schedule": digest(compact(body["schedule"]))}
    return fields


def nodes_on_mesh(body: Json) -> list[str]:
    return sorted({name for entry in body["schedule"] for ends in entry["links"] for name in ends})


def uses_of(body: Json) -> str:
    edges = {one["id"]: edges_of(one["low_hz"], one["high_hz"]) for one in body["band"].get("channels", ())}
    powers_w: dict[str, dict[str, float]] = {}
    for send in (send for entry in body["schedule"] for send in entry.get("sends", ())):
        nodes = powers_w.setdefault(send["channel"], {})
        nodes[send["from"]] = max(nodes.get(send["from"], 0), send["power_w"])
        nodes.setdefault(send["to"], 0)
    uses = {name: {"edges": edges[name], "nodes": nodes} for name, nodes in powers_w.items()}
    return json.dumps(uses, sort_keys=True, separators=(",", ":"))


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


def roster_entry(device: Json) -> tuple[object, ...]:
    """A device's order in brief, for comparing fallbacks. Its last item is a digest of the device's paths."""
    block = f"{device['slot']} {device['first_subchannel']} {device['subchannels']}"
    paths = digest(compact(sorted({tuple(route["path"]) for route in device["routes"]})))
    return device["node"], block, device.get("mode", ""), device["power_w"], device["rate_bps"], paths
