"""Network states: storing them, and reading them back with their reports merged."""

import json
from dataclasses import dataclass
from typing import Any

from ssp_documents.answers import BandStatus, Failure, Posted, Receipt, Status
from ssp_documents.requests import Report
from ssp_service.errors import NotFoundError
from ssp_service.settings import Limits
from ssp_service.store.channels import reclaimed_channels, with_reports
from ssp_service.store.connection import Connection, as_dict, moment, network_key
from ssp_service.store.posting import USUAL_CONFIDENCE, post_state
from ssp_service.store.records import from_records
from ssp_service.store.reporting import drain, merge_report
from ssp_solver import NetworkState
from ssp_solver.radio.band import samples_needed

_HASHES = ("meta", "nodes", "devices", "links", "causes", "channels", "reclaims")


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

    def replace(self, network: str, state: NetworkState) -> Posted:
        return post_state(self._connection, self._limits, network, state)

    def report(
        self, network: str, report: Report, idempotency_key: str | None = None, *, only_restricts: bool = False
    ) -> Receipt:
        """Merge a report whole or not at all, at a cost that depends on the report alone.

        With `only_restricts`, it neither raises a channel's limits nor renews the right to the band.
        """
        return merge_report(self._connection, self._limits, network, report, idempotency_key, only_restricts)

    def snapshot(self, network: str, *, with_silent_devices: bool = True) -> Snapshot:
        backlog = True
        while backlog:
            if self._redis.exists(network_key(network, "backlog")):
                drain(self._connection, network)
            with self._redis.pipeline() as reading:
                reading.exists(network_key(network, "backlog")).get(network_key(network, "settings"))
                reading.lrange(network_key(network, "samples"), 0, -1)
                for part in (*_HASHES, *["retired"] * with_silent_devices):
                    reading.hgetall(network_key(network, part))
                backlog, settings, samples, *hashes = reading.execute()
        meta, nodes, devices, links, causes, channels, reclaims, *retired = hashes
        if not meta:
            raise NotFoundError.network(network)
        state = {"nodes": from_records(nodes), "devices": from_records(devices)} | json.loads(settings)
        silence = {
            "nodes": [node["id"] for node in state["nodes"] if node.pop("silent", False)],
            "devices": retired and from_records(retired[0]),
            "band": (meta["band_silent"], meta["reclaimed"]) == ("1", "0"),
        }
        if any(silence.values()):
            state["silent"] = {name: value for name, value in silence.items() if value}
        if links:
            state.setdefault("mesh", {})["links"] = [
                dict(zip(("from", "to"), ends.split("\n"), strict=True), gain_db=float(gain_db))
                for ends, gain_db in sorted(links.items())
            ]
        if band := _band(state.pop("band", {}), meta, samples):
            state["band"] = band
            if channels:
                band["channels"] = [
                    with_reports(one, channels[one["id"]], reclaims.get(one["id"]), nodes) for one in band["channels"]
                ]
        revision, version = int(meta["revision"]), int(meta["version"])
        return Snapshot(network, meta["epoch"], revision, version, meta["paused"] == "1", frozenset(causes), state)

    def epoch(self, network: str) -> str | None:
        epoch: str | None = self._redis.hget(network_key(network, "meta"), "epoch")
        return epoch

    def is_candidate(self, network: str, node: str) -> bool:
        record = self._redis.hget(network_key(network, "nodes"), node)
        return bool(record) and from_records({node: record})[0]["role"] == "candidate"

    def names(self) -> list[str]:
        return sorted(self._redis.smembers("ssp:networks"))

    def status(self, network: str) -> Status:
        found = self._connection.run("status", network)
        if not found:
            raise NotFoundError.network(network)
        meta = as_dict(found[0])
        state_revision, devices, nodes, lagging, applied, reclaims, is_preparing, holds_back = found[1:]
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
            pending=int(meta["settled"]) < int(meta["changed_at"]) or bool(is_preparing),
            paused=meta["paused"] == "1",
            holds_back=bool(holds_back),
            band=next((word for flag, word in flags.items() if meta[flag] == "1"), "none"),
            reclaimed_channels=reclaimed_channels(as_dict(reclaims), set(nodes)) or None,
            devices=devices,
            nodes=len(nodes) - int(meta.get("candidates", 0)),
            last_error=failure,
            lagging_nodes=sorted(lagging),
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

    def expire(self) -> None:
        """Retire whatever has been silent past its TTL, in every network. Only for a process that takes reports."""
        while self._connection.run("expire"):
            pass


def _band(stated: dict[str, Any], meta: dict[str, str], samples: list[str]) -> dict[str, Any] | None:
    band = {name: value for name, value in stated.items() if name != "reclaimed"}
    needed = samples_needed(band.get("confidence", USUAL_CONFIDENCE))
    if samples and ("bandwidth" not in band or (needed and len(samples) >= needed)):
        band["bandwidth"] = {"kind": "samples", "samples_hz": [float(hz) for hz in samples]}
    reclaimed = "1" in (meta["reclaimed"], meta["band_silent"])
    # Never `false`: posted again later, that would lift a reclaim that came meanwhile.
    if reclaimed:
        band["reclaimed"] = True
    return band if reclaimed or "bandwidth" in band or "channels" in band else None
