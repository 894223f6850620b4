"""An allocation cut into each node's and each device's own orders, so that reading them never parses the whole."""

from collections.abc import Iterable, Iterator
from typing import Any

from ssp_service.store.connection import compact, spliced
from ssp_service.store.marks import mark_fields
from ssp_solver import Allocation

_IDLE = ""
"""Stands for any node that the allocation does not know."""


def order_fields(allocation: Allocation, node_ids: Iterable[str]) -> Iterator[tuple[str, str]]:
    nodes = dict(_node_orders(allocation, [_IDLE, *node_ids]))
    yield "idle", compact(nodes[_IDLE])
    yield from ((f"node:{name}", compact({"id": name} | orders)) for name, orders in nodes.items() if name != _IDLE)
    yield from ((f"device:{name}", text) for name, text in _device_orders(allocation))
    yield from mark_fields(allocation, nodes)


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
        yield name, _frame(allocation, channels[name]) | parts


def _frame(allocation: Allocation, channels: set[str | None]) -> dict[str, Any]:
    band = allocation.band.to_dict()
    if "channels" in band:
        band["channels"] = [channel for channel in band["channels"] if channel["id"] in channels]
    return {"slots": allocation.slots, "band": band}
