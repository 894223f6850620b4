"""An allocation cut into each node's and each device's own orders, so that reading them never parses the whole."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ssp_documents.allocation import Allocation
from ssp_documents.changes import Order
from ssp_service.control.reading import spliced
from ssp_service.control.records import compact
from ssp_service.control.switching import IDLE, NODES, group_of


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def order_fields(allocation: Allocation, node_ids: Iterable[str]) -> Iterator[tuple[str, str]]:
    nodes = dict(_node_orders(allocation, [IDLE, *node_ids]))
    yield "idle", compact(nodes[IDLE])
    yield from ((f"node:{name}", compact({"id": name} | orders)) for name, orders in nodes.items() if name != IDLE)
    yield from ((f"device:{name}", text) for name, text in _device_orders(allocation))
    yield from _marks(allocation, nodes)


def _device_orders(allocation: Allocation) -> Iterator[tuple[str, str]]:
    for served, entries in ((True, allocation.devices), (False, allocation.unserved)):
        common = compact({"served": served, "slots": allocation.slots})
        yield from ((entry.id, spliced(common, entry.to_json())) for entry in entries)


def _node_orders(allocation: Allocation, node_ids: Iterable[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    own: dict[str, dict[str, list[Any]]] = {name: {"devices": [], "links": [], "schedule": []} for name in node_ids}
    channels: dict[str, set[str | None]] = {name: set() for name in own}
    for device in allocation.devices:
        own[device.node]["devices"].append(device.to_dict())
    for link in allocation.links:
        for name in (link.sender, link.receiver):
            own[name]["links"].append(link.to_dict())
    for entry in allocation.schedule:
        for i, ends in enumerate(entry.links):
            sends = {"sends": [entry.sends[i].to_dict()]} if entry.sends else {}
            for name in ends:
                own[name]["schedule"].append({"start": entry.start, "share": entry.share, "links": [ends]} | sends)
                channels[name].add(entry.sends[i].channel if entry.sends else None)
    for name, parts in own.items():
        storage = {"store_bytes": size} if (size := (allocation.store_bytes or {}).get(name)) else {}
        yield name, _frame(allocation, channels[name]) | parts | storage


def _frame(allocation: Allocation, channels: set[str | None]) -> dict[str, Any]:
    band = allocation.band.to_dict()
    if "channels" in band:
        band["channels"] = [channel for channel in band["channels"] if channel["id"] in channels]
    return {"slots": allocation.slots, "band": band}


def _marks(allocation: Allocation, node_orders: Mapping[str, dict[str, Any]]) -> Iterator[tuple[str, str]]:
    """A digest of what each node and device must act on. It leaves out figures, which move with every new gain."""
    orders = {device.id: Order.of(device, allocation.slots)[1:] for device in allocation.devices}
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    groups[NODES] = {name: digest(compact(_duties(name, own, orders))) for name, own in node_orders.items()}
    for name, order in orders.items():
        groups[group_of(name)][name] = digest(compact([allocation.slots, order]))
    for unserved in allocation.unserved:
        groups[group_of(unserved.id)][unserved.id] = "unserved"
    yield "groups", compact(list(groups))
    yield from ((f"marks:{group}", compact(dict(sorted(marks.items())))) for group, marks in groups.items())


def _duties(name: str, own: Mapping[str, Any], orders: Mapping[str, object]) -> list[object]:
    devices = {d["id"]: [orders[d["id"]], sorted(route["path"] for route in d["routes"])] for d in own["devices"]}
    flows_bps = {link["to"]: link["flow_bps"] for link in own["links"] if link["from"] == name}
    total_bps = sum(flows_bps.values()) or 1
    split = {receiver: f"{bps / total_bps:.6f}" for receiver, bps in flows_bps.items()}
    turns = [
        [f"{entry['start']:.10g}", f"{entry['share']:.10g}", entry["links"], entry.get("sends")]
        for entry in own["schedule"]
    ]
    # With channels, the width is that of all that some node may use, which tells this one nothing.
    spectrum = own["band"].get("channels", own["band"]["usable_hz"]) if turns else None
    return [own["slots"], sorted(devices.items()), sorted(split.items()), turns, spectrum]
