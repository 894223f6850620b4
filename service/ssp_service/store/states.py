"""Network states, and the reports that change them."""

import hashlib
import json
import secrets
from dataclasses import dataclass
from typing import Any

from ssp_service.documents.answers import Accepted, BandStatus, Failure, Receipt, Status
from ssp_service.documents.requests import Report
from ssp_service.errors import NotFoundError
from ssp_service.settings import Limits
from ssp_service.store.connection import Connection, as_dict, compact, moment, network_key
from ssp_service.store.records import from_records, to_record
from ssp_solver import InputError, NetworkState
from ssp_solver.documents.messages import shown
from ssp_solver.documents.state import Band, positions_in
from ssp_solver.radio.band import samples_needed

_USUAL_CONFIDENCE = Band.model_fields["confidence"].default
_WINDOW = range(100, 20_001)
"""The band's window is ten times what its confidence needs, within this range."""


@dataclass(frozen=True)
class Snapshot:
    """A network at one instant."""

    network: str
    epoch: str
    """Tells this network from an earlier one of the same name."""
    revision: int
    version: int
    paused: bool
    causes: frozenset[str]
    state: dict[str, Any]


class States:
    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection, self._redis, self._limits = connection, connection.redis, limits

    def replace(self, network: str, state: NetworkState) -> Accepted:
        settings = state.to_dict()
        nodes, devices, links = (
            settings.pop("nodes"),
            settings.pop("devices"),
            settings.get("mesh", {}).pop("links", []),
        )
        placed = positions_in(state.nodes, state.devices)
        needed = samples_needed(state.band.confidence if state.band else _USUAL_CONFIDENCE) or 0
        meta = {
            "has_band": int(bool(state.band and state.band.bandwidth)),
            "reclaimed": int(bool(state.band and state.band.reclaimed)),
            "position_kind": placed[0][2].kind if placed else "",
            "window": min(max(10 * needed, _WINDOW[0]), _WINDOW[-1]),
            "next_place": len(devices),
            "most_devices": self._limits.devices,
            **{ttl: getattr(state.policy, ttl) or "" for ttl in ("device_ttl_s", "node_ttl_s", "band_ttl_s")},
        }
        head = {
            "epoch": secrets.token_hex(6),
            "most_networks": self._limits.networks,
            "meta": {name: str(value) for name, value in meta.items()},
            "settings": compact(settings),
            "routers": [node.id for node in state.nodes if node.role == "router"],
            "counts": [len(nodes), len(links), len(devices)],
        }
        pairs = [
            *((node["id"], compact(to_record(node) | {"n": n})) for n, node in enumerate(nodes)),
            *((f"{link['from']}\n{link['to']}", repr(link["gain_db"])) for link in links),
            *((device["id"], compact(to_record(device) | {"n": n})) for n, device in enumerate(devices)),
        ]
        revision = self._connection.run("replace", network, compact(head), *(text for pair in pairs for text in pair))
        if not revision:
            message = f"There are already {self._limits.networks:,} networks. Delete one, or raise --max-networks."
            raise InputError.at("network", message)
        return Accepted(network=network, revision=revision)

    def report(self, network: str, report: Report, idempotency_key: str | None = None) -> Receipt:
        """Merge a report in one atomic step, whose cost depends on the report alone."""
        given, placed = report.to_dict(), positions_in(report.nodes, report.devices)
        parts: dict[str, Any] = {
            "devices": [_device_update(device) for device in given.get("devices", [])],
            "nodes": [_node_update(node) for node in given.get("nodes", [])],
            "links": [link | {"gain_db": repr(link["gain_db"])} for link in given.get("links", [])],
        }
        if report.band:
            parts["band"] = given["band"] | {"samples_hz": [repr(hz) for hz in report.band.samples_hz[-_WINDOW[-1] :]]}
        if placed:
            parts["position_kind"] = placed[0][2].kind
        digest = hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()[:16] if idempotency_key else ""
        outcome, *details = self._connection.run(
            "report", network, compact(parts), self._limits.devices, idempotency_key or "", digest
        )
        if outcome == "missing":
            raise NotFoundError.network(network)
        if outcome == "position":
            field = f"{placed[0][0]}[{placed[0][1]}].position"
            raise InputError.at(field, f"{field} has {placed[0][2].kind}. Write {details[0]}, as the network does.")
        if outcome == "full":
            message = (
                f"devices would grow past the limit of {self._limits.devices:,}. Remove some, or raise --max-devices."
            )
            raise InputError.at("devices", message)
        if outcome == "reused":
            message = "Idempotency-Key was already used for another report. Give each report a key of its own."
            raise InputError.at("Idempotency-Key", message)
        answer = json.loads(details[0])
        ignored = [f"{field} names the unknown node {shown(node)}." for field, node in answer["ignored"]]
        if more := answer["more"]:
            ignored.append(f"{more:,} more parts name unknown nodes.")
        return Receipt(network=network, revision=answer["revision"], ignored=ignored)

    def snapshot(self, network: str) -> Snapshot:
        with self._redis.pipeline() as reading:
            for part in ("meta", "nodes", "devices", "links", "causes"):
                reading.hgetall(network_key(network, part))
            reading.get(network_key(network, "settings")).lrange(network_key(network, "samples"), 0, -1)
            meta, nodes, devices, links, causes, settings, samples = reading.execute()
        if not meta:
            raise NotFoundError.network(network)
        state = {"nodes": from_records(nodes), "devices": from_records(devices)} | json.loads(settings)
        if links:
            state.setdefault("mesh", {})["links"] = [
                dict(zip(("from", "to"), ends.split("\n"), strict=True), gain_db=float(gain_db))
                for ends, gain_db in sorted(links.items())
            ]
        if band := _band(state.pop("band", {}), meta, samples):
            state["band"] = band
        revision, version = int(meta["revision"]), int(meta["version"])
        return Snapshot(network, meta["epoch"], revision, version, meta["paused"] == "1", frozenset(causes), state)

    def epoch(self, network: str) -> str | None:
        epoch: str | None = self._redis.hget(network_key(network, "meta"), "epoch")
        return epoch

    def names(self) -> list[str]:
        return sorted(self._redis.smembers("ssp:networks"))

    def status(self, network: str) -> Status:
        found = self._connection.run("status", network)
        if not found:
            raise NotFoundError.network(network)
        meta, (state_revision, devices, nodes, up, applied) = as_dict(found[0]), found[1:]
        applied = {node: int(version) for node, version in sorted(as_dict(applied).items())}
        version, failure = int(meta["version"]), None
        if "error" in meta:
            failure = Failure(
                message=meta["error"],
                revision=int(meta["error_revision"]),
                attempts=int(meta["error_attempts"]),
                at=moment(meta["error_at"]),
            )
        flags: dict[str, BandStatus] = {"reclaimed": "reclaimed", "band_silent": "expired", "has_band": "available"}
        return Status(
            network=network,
            revision=int(meta["revision"]),
            version=version,
            state_revision=int(state_revision),
            pending=int(meta["settled"]) < int(meta["changed_at"]),
            paused=meta["paused"] == "1",
            band=next((word for flag, word in flags.items() if meta[flag] == "1"), "none"),
            devices=devices,
            nodes=nodes,
            last_error=failure,
            lagging_nodes=sorted(node for node in up if version and applied.get(node) != version),
            applied_versions=applied,
        )

    def counters(self, network: str) -> dict[str, str]:
        return dict(self._redis.hgetall(network_key(network, "counters")))

    def set_paused(self, network: str, paused: bool) -> None:
        if not self._connection.run("pause", network, int(paused)):
            raise NotFoundError.network(network)

    def delete(self, network: str) -> None:
        if not self._connection.run("delete", network):
            raise NotFoundError.network(network)

    def expire(self, *, takes_reports: bool) -> None:
        """Retire whatever has been silent past its TTL, in every network."""
        while self._connection.run("expire"):
            pass


def _device_update(device: dict[str, Any]) -> dict[str, Any]:
    # The allowed nodes go as a list, as the script must check each.
    apart = {name: device[name] for name in ("id", "remove", "allowed_nodes") if name in device}
    return apart | to_record({name: value for name, value in device.items() if name not in apart})


def _node_update(node: dict[str, Any]) -> dict[str, Any]:
    apart = {name: str(node[name]) for name in ("id", "applied_version") if name in node}
    return apart | to_record({name: value for name, value in node.items() if name not in apart})


def _band(stated: dict[str, Any], meta: dict[str, str], samples: list[str]) -> dict[str, Any] | None:
    band = {name: value for name, value in stated.items() if name != "reclaimed"}
    needed = samples_needed(band.get("confidence", _USUAL_CONFIDENCE))
    if samples and ("bandwidth" not in band or (needed and len(samples) >= needed)):
        band["bandwidth"] = {"kind": "samples", "samples_hz": [float(hz) for hz in samples]}
    reclaimed = "1" in (meta["reclaimed"], meta["band_silent"])
    if reclaimed or "reclaimed" in stated:
        band["reclaimed"] = reclaimed
    return band if reclaimed or "bandwidth" in band else None
