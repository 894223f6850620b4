"""Digests of what each node and device must act on. They leave out figures, which move with every new gain."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from ssp_service.store.channels import digest
from ssp_service.store.connection import compact
from ssp_solver import Allocation

_NODES = "nodes"


def mark_fields(allocation: Allocation, node_orders: Mapping[str, dict[str, Any]]) -> Iterator[tuple[str, str]]:
    """As lua/switching.lua reads them. Devices are in up to 256 groups, so that it can skip those with no change."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    groups[_NODES] = {name: digest(compact(_duties(name, orders))) for name, orders in node_orders.items()}
    for orders in node_orders.values():
        for device in orders["devices"]:
            groups[_group(device["id"])][device["id"]] = digest(compact([allocation.slots, _order(device)]))
    for unserved in allocation.unserved:
        groups[_group(unserved.id)][unserved.id] = "unserved"
    yield "groups", compact(list(groups))
    yield from ((f"marks:{group}", compact(dict(sorted(marks.items())))) for group, marks in groups.items())


def _group(device: str) -> str:
    """SHA-1 is the one hash that Redis gives to scripts."""
    return hashlib.sha1(device.encode(), usedforsecurity=False).hexdigest()[:2]


def _order(device: Mapping[str, Any]) -> list[object]:
    block = [device[name] for name in ("node", "slot", "first_subchannel", "subchannels")]
    return [*block, device.get("mode"), f"{device['power_w']:.7g}", f"{device['rate_bps']:.7g}"]


def _duties(name: str, orders: Mapping[str, Any]) -> list[object]:
    devices = {d["id"]: [_order(d), sorted(route["path"] for route in d["routes"])] for d in orders["devices"]}
    flows_bps = {link["to"]: link["flow_bps"] for link in orders["links"] if link["from"] == name}
    total_bps = sum(flows_bps.values()) or 1
    split = {receiver: f"{bps / total_bps:.6f}" for receiver, bps in flows_bps.items()}
    turns = [
        [f"{entry['start']:.10g}", f"{entry['share']:.10g}", entry["links"], entry.get("sends")]
        for entry in orders["schedule"]
    ]
    # With channels, the width is that of all that some node may use, which tells this one nothing.
    spectrum = orders["band"].get("channels", orders["band"]["usable_hz"]) if turns else None
    return [orders["slots"], sorted(devices.items()), sorted(split.items()), turns, spectrum]
