"""Reading a network's state back, with all its reports merged."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ssp_service.control.network import network_key, state_etag
from ssp_service.control.orders.lawful import EVERYWHERE
from ssp_service.control.orders.storing import date
from ssp_service.control.reading.allocations import moment
from ssp_service.control.state.links import stored_link
from ssp_service.control.work.results import Basis
from ssp_service.errors import NotFoundError
from ssp_service.intake.entries import from_entries
from ssp_service.intake.states import band_with_samples
from ssp_service.store.backend import Backend

_HASHES = ("meta", "nodes", "devices", "links", "causes", "channels", "reclaims", "grants", "expired")


@dataclass(frozen=True)
class Snapshot(Basis):
    """A network at one instant."""

    network: str
    causes: frozenset[str]
    state: dict[str, Any]
    etag: str

    @property
    def built_nodes(self) -> list[str]:
        return [node["id"] for node in self.state["nodes"] if node["role"] != "candidate"]


def take_snapshot(
    backend: Backend, network: str, with_silent_devices: bool, reported_and: Sequence[str] | None = None
) -> Snapshot | None:
    """None while a large report is being merged. With `reported_and`, it has only the reported devices and these."""
    hashes = ["reported" if part == "devices" and reported_and is not None else part for part in _HASHES]
    (
        backlog,
        settings,
        samples,
        (stored, published_at),
        (_, *named),
        meta,
        nodes,
        devices,
        links,
        causes,
        channels,
        reclaims,
        grants,
        expired,
        *retired,
    ) = backend.run(
        ("EXISTS", network_key(network, "backlog")),
        ("GET", network_key(network, "settings")),
        ("LRANGE", network_key(network, "samples"), 0, -1),
        ("HMGET", network_key(network, "orders"), "stored", "published_at"),
        ("HMGET", network_key(network, "devices"), "", *(reported_and or ())),
        *(("HGETALL", network_key(network, part)) for part in (*hashes, *["retired"] * with_silent_devices)),
    )
    if not meta:
        raise NotFoundError.network(network)
    if backlog:
        return None
    devices |= {name: record for name, record in zip(reported_and or (), named, strict=True) if record}
    state = {"nodes": from_entries(nodes), "devices": from_entries(devices)} | json.loads(settings)
    silence = {
        "nodes": [node["id"] for node in state["nodes"] if node.pop("silent", False)],
        "devices": retired and from_entries(retired[0]),
        "band": (meta["band_silent"], meta["reclaimed"]) == ("1", "0"),
    }
    if any(silence.values()):
        state["silent"] = {name: value for name, value in silence.items() if value}
    if stored:
        state["stored"] = json.loads(stored)
        date(state["stored"], "since", float(published_at or 0))
    if links:
        state.setdefault("mesh", {})["links"] = [stored_link(*link) for link in sorted(links.items())]
    if band := _band(state.pop("band", {}), meta, samples):
        state["band"] = band
        if grants:
            band["expires_at"] = {
                node: moment(grants[node]).isoformat().replace("+00:00", "Z") for node in sorted(grants)
            }
        if expired:
            band["expired_nodes"] = sorted(expired)
        if channels:
            band["channels"] = [
                _channel(one, channels[one["id"]], reclaims.get(one["id"]), nodes) for one in band["channels"]
            ]
    revision, version = int(meta["revision"]), int(meta["version"])
    etag = state_etag(meta["epoch"], int(meta.get("edited_at", 0)))
    return Snapshot(meta["epoch"], revision, version, meta["paused"] == "1", network, frozenset(causes), state, etag)


def _band(stated: dict[str, Any], meta: dict[str, str], samples: list[str]) -> dict[str, Any] | None:
    band = band_with_samples(stated, samples)
    reclaimed = "1" in (meta["reclaimed"], meta["band_silent"])
    # Never `false`: posted again later, that would lift a reclaim that came meanwhile. The same goes for channels.
    if reclaimed:
        band["reclaimed"] = True
    return band if reclaimed or "bandwidth" in band or "channels" in band else None


def _channel(stated: dict[str, Any], record: str, reclaims: str | None, nodes: Collection[str]) -> dict[str, Any]:
    channel, places = dict(stated), json.loads(reclaims or "{}")
    if (limits := json.loads(record).get("limits")) is not None:
        channel["max_power_dbm"] = {node: float(limits[node]) for node in sorted(limits)}
    if EVERYWHERE in places:
        channel["reclaimed"] = True
    if at := sorted(place for place in places if place in nodes):
        channel["reclaimed_at"] = at
    return channel


class Revision(NamedTuple):
    """How new and how large a network's state is."""

    epoch: str
    number: int
    devices: int
    """With the silent ones."""
    nodes: int
    is_merging: bool
    """Whether a large report is still being merged, which a reader of the state must finish first."""
    version: int
    """The state lists the devices that this version stores."""


def newest_revision(backend: Backend, network: str) -> Revision:
    (epoch, number, version), devices, silent, nodes, backlog = backend.run(
        ("HMGET", network_key(network, "meta"), "epoch", "revision", "version"),
        *(("HLEN", network_key(network, part)) for part in ("devices", "retired", "nodes")),
        ("EXISTS", network_key(network, "backlog")),
    )
    if epoch is None:
        raise NotFoundError.network(network)
    return Revision(epoch, int(number), devices + silent, nodes, bool(backlog), int(version))
