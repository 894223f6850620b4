"""Channels in the form in which Lua holds allocations to them. lua/channels.lua has the shapes."""

import hashlib
import json
from collections.abc import Collection, Mapping
from typing import Any

from ssp_documents.allocation import ServedDevice, UsedChannel
from ssp_documents.answers import ReclaimedChannel
from ssp_documents.band import Band, Channel
from ssp_service.store.connection import compact
from ssp_solver import Allocation
from ssp_solver.radio.band import is_free_enough

EVERYWHERE = ""
CHANGED_BY_REPORTS = ("max_power_dbm", "reclaimed", "reclaimed_at")


def channel_record(channel: Channel, band: Band) -> str:
    record: dict[str, object] = {"edges": _edges(channel), "is_free": is_free_enough(channel, band)}
    if channel.max_power_dbm is not None:
        record["limits"] = {node: repr(dbm) for node, dbm in channel.max_power_dbm.items()}
    return compact(record)


def posted_reclaims(channel: Channel) -> dict[str, object]:
    """Where a state says that the channel is reclaimed, and whether it says in so many words that it is not."""
    places = dict.fromkeys([*channel.reclaimed_at, *[EVERYWHERE] * channel.reclaimed], True)
    return {"places": places, "lifts": "reclaimed" in channel.model_fields_set and not channel.reclaimed}


def with_reports(stated: dict[str, Any], record: str, reclaims: str | None, nodes: Collection[str]) -> dict[str, Any]:
    """The channel as a state has it. It never says `false`, which would lift a later reclaim when posted again."""
    channel, places = dict(stated), json.loads(reclaims or "{}")
    if (limits := json.loads(record).get("limits")) is not None:
        channel["max_power_dbm"] = {node: float(limits[node]) for node in sorted(limits)}
    if EVERYWHERE in places:
        channel["reclaimed"] = True
    if at := sorted(place for place in places if place in nodes):
        channel["reclaimed_at"] = at
    return channel


def reclaimed_channels(reclaims: Mapping[str, str], nodes: Collection[str]) -> list[ReclaimedChannel]:
    found = []
    for name, text in sorted(reclaims.items()):
        if EVERYWHERE in (places := json.loads(text)):
            found.append(ReclaimedChannel(id=name))
        elif at := sorted(place for place in places if place in nodes):
            found.append(ReclaimedChannel(id=name, nodes=at))
    return found


def channel_fields(allocation: Allocation) -> dict[str, str]:
    """What Lua needs to tell whether an allocation is allowed, and how it differs from another."""
    if allocation.band.channels is None:
        return {}
    roster = {
        d.id: (d.node, f"{d.slot} {d.first_subchannel} {d.subchannels}", d.mode or "", d.power_w, d.rate_bps, _paths(d))
        for d in allocation.devices
    }
    schedule = digest(compact([entry.to_dict() for entry in allocation.schedule]))
    return {"uses": uses_of(allocation), "roster": compact(roster), "schedule": schedule}


def uses_of(allocation: Allocation) -> str:
    edges = {channel.id: _edges(channel) for channel in allocation.band.channels or ()}
    powers_w: dict[str, dict[str, float]] = {}
    for send in (send for entry in allocation.schedule for send in entry.sends or ()):
        assert send.channel is not None
        nodes = powers_w.setdefault(send.channel, {})
        nodes[send.sender] = max(nodes.get(send.sender, 0), send.power_w)
        nodes.setdefault(send.receiver, 0)
    uses = {name: {"edges": edges[name], "nodes": nodes} for name, nodes in powers_w.items()}
    return json.dumps(uses, sort_keys=True, separators=(",", ":"))


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _paths(device: ServedDevice) -> str:
    return digest(compact(sorted({tuple(route.path) for route in device.routes})))


def _edges(channel: Channel | UsedChannel) -> str:
    return f"{float(channel.low_hz)!r} {float(channel.high_hz)!r}"
