"""Allocations: staging, publishing by compare-and-set, and reading."""

import itertools
import json
import secrets
from dataclasses import dataclass
from typing import Literal

from ssp_service.documents.answers import Publication, Stamp
from ssp_service.errors import NotFoundError
from ssp_service.store.connection import Connection, as_dict, compact, moment, network_key, spliced
from ssp_service.store.orders import device_orders, node_orders
from ssp_service.store.states import Snapshot
from ssp_solver import Allocation
from ssp_solver.insight.changes import Changes
from ssp_solver.insight.summary import Summary

Outcome = Literal["published", "kept", "held", "stale"]

_DRAFT_TTL_S = 600
_ORDERS_AT_ONCE = 500
_HISTORY_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Draft:
    """A verified allocation, with what is said about it."""

    allocation: Allocation
    summary: Summary
    changes: Changes


@dataclass(frozen=True)
class Reading:
    """One stored allocation's header, and the part of it that was asked for as JSON, if it has that part."""

    publication: Publication
    epoch: str
    part: str | None

    @property
    def etag(self) -> str:
        header = self.publication
        lease = f"-{header.band_expires_at.timestamp():.3f}" if header.band_expires_at else ""
        return f'"{self.epoch}-{header.version}-{header.state_revision}{lease}"'

    def as_allocation(self) -> str:
        return spliced(self.publication.to_json(), self.part or "")

    def as_orders(self) -> str:
        return spliced(
            self.publication.model_dump_json(include=set(Stamp.model_fields), exclude_none=True), self.part or ""
        )


class Publications:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._redis = connection, connection.redis

    def commit(
        self, snapshot: Snapshot, ticket: str, cause: str, draft: Draft | None, fallback: Draft | None, history: int
    ) -> Outcome:
        """Publish `draft`, or with None keep the current allocation; either way, store a `fallback` that is given.

        The outcome is `stale`, and nothing changes, if since the snapshot something else was published, or the band
        or a node that the draft uses was withdrawn.
        """
        allocation = draft.allocation if draft else None
        used = {device.node for device in allocation.devices} if allocation else set()
        used.update(link.receiver for link in (allocation.links if allocation else ()))
        proposal = {
            "ticket": ticket,
            "epoch": snapshot.epoch,
            "revision": snapshot.revision,
            "version": snapshot.version,
            "paused": str(int(snapshot.paused)),
            "cause": cause,
            "nodes": sorted(used),
            "history": history,
            "history_bytes": _HISTORY_BYTES,
        }
        staged = {name: self._stage(snapshot, one) for name, one in (("draft", draft), ("fallback", fallback)) if one}
        outcome: Outcome = self._connection.run("publish", snapshot.network, compact(proposal | staged))
        return outcome

    def _stage(self, snapshot: Snapshot, draft: Draft) -> str:
        """Write a draft beside the live data, in pieces that hold up no reader. It expires unless it is published."""
        key, allocation = f"ssp:draft:{secrets.token_hex(8)}", draft.allocation
        nodes = [node["id"] for node in snapshot.state["nodes"]]
        orders = itertools.chain(
            ((f"node:{name}", text) for name, text in node_orders(allocation, nodes)),
            ((f"device:{name}", text) for name, text in device_orders(allocation)),
        )
        while piece := dict(itertools.islice(orders, _ORDERS_AT_ONCE)):
            with self._connection.writing() as writing:
                writing.hset(f"{key}:orders", mapping=piece).expire(f"{key}:orders", _DRAFT_TTL_S)
        fields = {
            "body": allocation.to_json(),
            "summary": draft.summary.to_json(),
            "changes": draft.changes.to_json(),
            "uses_band": int(allocation.band.usable_hz > 0),
            "solved_revision": snapshot.revision,
            "state_revision": snapshot.revision,
        }
        with self._connection.writing() as writing:
            writing.hset(key, mapping=fields).expire(key, _DRAFT_TTL_S)
        return key

    def read(self, network: str, part: str = "", which: int | Literal["current", "held"] = "current") -> Reading | None:
        """`part` is `body`, `node:<id>` or `device:<id>`. None if there is no such allocation."""
        found = self._connection.run("read", network, which, part)
        if not found:
            raise NotFoundError.network(network)
        epoch, header, text = found
        return Reading(_publication(network, as_dict(header)), epoch, text) if header else None

    def history(self, network: str, after: int = 0) -> list[Publication]:
        """Oldest first."""
        found = self._connection.run("history", network, after)
        if found is None:
            raise NotFoundError.network(network)
        return [_publication(network, as_dict(header)) for header in found]

    def stored(self, snapshot: Snapshot) -> tuple[Allocation | None, Allocation | None]:
        """The snapshot's allocation and its fallback."""
        keys = [network_key(snapshot.network, part) for part in (f"v:{snapshot.version}", "fallback")]
        current, fallback = (self._redis.hget(key, "body") for key in keys)
        return current and Allocation.model_validate_json(current), fallback and Allocation.model_validate_json(
            fallback
        )


def _publication(network: str, header: dict[str, str]) -> Publication:
    times = {name: moment(header[name]) for name in ("created_at", "band_expires_at") if name in header}
    nested = {name: json.loads(header[name]) for name in ("changes", "summary")}
    return Publication.model_validate({"network": network} | header | times | nested)
