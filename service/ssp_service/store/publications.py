"""Allocations: staging, publishing by compare-and-set, and reading."""

import json
import math
from dataclasses import dataclass
from typing import Literal

from ssp_documents.answers import Publication, Stamp
from ssp_service.errors import NotFoundError
from ssp_service.store.connection import Connection, as_dict, compact, moment, network_key, spliced
from ssp_service.store.drafts import Draft, stage_draft
from ssp_service.store.states import Snapshot
from ssp_solver import Allocation

Outcome = Literal["published", "kept", "held", "stale"]
Which = int | Literal["current", "held", "in_force"]

MOST_PENDING = 100
"""Versions that wait for their `effective_at`."""
_HISTORY_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Proposal:
    """What one round of planning came to."""

    cause: str
    draft: Draft | None
    """None keeps the current allocation."""
    fallback: Draft | None = None
    """For base stations alone."""
    standstill: Draft | None = None
    """The draft without its mesh, for when a base station that the fallback needs has gone."""
    interim: bool = False
    """It is no answer to the snapshot's revision, so another round follows."""


@dataclass(frozen=True)
class Stored:
    current: Allocation | None
    fallback: Allocation | None
    is_stopgap: bool
    """Whether the current one is a fallback that was already out of date when it was published."""
    has_own_standstill: bool
    """False after a channel's fallback, which inherits that of the allocation before it."""
    is_channel_fallback: bool
    """Whether the current one is a channel's fallback that no round of planning has looked at yet."""


@dataclass(frozen=True)
class Reading:
    """One stored allocation's header, and the part of it that was asked for as JSON, if it has that part."""

    publication: Publication
    part: str | None
    mark: str = ""
    """For a node's or device's orders: a digest of what it must act on."""
    changed_version: int | None = None

    @property
    def epoch(self) -> str:
        return self.publication.epoch or ""

    @property
    def etag(self) -> str:
        header = self.publication
        lease = f"-{header.band_expires_at.timestamp():.3f}" if header.band_expires_at else ""
        if self.changed_version is None:
            return f'"{header.epoch}-{header.version}-{header.state_revision}{lease}"'
        # Weak, as the stamp and the figures may differ under one tag.
        return f'W/"{header.epoch}-{self.changed_version}-{self.mark}{lease}"'

    def as_orders(self) -> str:
        stamp = self.publication.model_dump(mode="json", include=set(Stamp.model_fields), exclude_none=True)
        return spliced(compact(stamp | {"changed_version": self.changed_version}), self.part or "")


class Publications:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._redis = connection, connection.redis

    def commit(self, snapshot: Snapshot, ticket: str, proposal: Proposal, history: int) -> Outcome:
        """Publish the draft, or keep the current allocation; either way, store the fallbacks that are given.

        The outcome is `stale`, and nothing changes, if since the snapshot something else was published, or the band,
        a channel or a node that the draft uses was withdrawn, or a limit fell below its power. So it is too while
        there is no room for another pending version.
        """
        allocation = proposal.draft.allocation if proposal.draft else None
        used = {device.node for device in allocation.devices} if allocation else set()
        used.update(link.receiver for link in (allocation.links if allocation else ()))
        head = {
            "ticket": ticket,
            "epoch": snapshot.epoch,
            "revision": snapshot.revision,
            "version": snapshot.version,
            "paused": str(int(snapshot.paused)),
            "cause": proposal.cause,
            "interim": proposal.interim,
            "nodes": sorted(used),
            "history": history,
            "history_bytes": _HISTORY_BYTES,
            "most_pending": MOST_PENDING,
        }
        drafts = {"draft": proposal.draft, "fallback": proposal.fallback, "standstill": proposal.standstill}
        staged = {name: stage_draft(self._connection, snapshot, draft) for name, draft in drafts.items() if draft}
        outcome: Outcome = self._connection.run("publish", snapshot.network, compact(head | staged))
        return outcome

    def read(self, network: str, part: str = "", which: Which = "current") -> Reading | None:
        """`part` is `body`, `node:<id>` or `device:<id>`. None if there is no such allocation.

        Orders of a version whose time is over give way to those in force.
        """
        found = self._connection.run("read", network, which, part)
        if not found:
            raise NotFoundError.network(network)
        header, *part = found
        return Reading(_publication(network, as_dict(header)), *part) if header else None

    def next_switch_s(self, network: str) -> float:
        """How long until a pending version takes effect; infinite if there is none."""
        left_ms = self._connection.run("next_switch", network)
        return math.inf if left_ms is None else float(left_ms) / 1000

    def history(self, network: str, after: int = 0) -> list[Publication]:
        """Oldest first."""
        found = self._connection.run("history", network, after)
        if found is None:
            raise NotFoundError.network(network)
        return [_publication(network, as_dict(header)) for header in found]

    def stored(self, snapshot: Snapshot) -> Stored:
        key = network_key(snapshot.network, f"v:{snapshot.version}")
        body, stopgap, without = self._redis.hmget(key, "body", "stopgap", "without")
        fallback = self._redis.hget(network_key(snapshot.network, "fallback"), "body")
        current, fallback = (text and Allocation.model_validate_json(text) for text in (body, fallback))
        inherited = self._redis.hexists(network_key(snapshot.network, "standstill"), "inherited")
        return Stored(current, fallback, bool(stopgap), not inherited, without is not None)


def _publication(network: str, header: dict[str, str]) -> Publication:
    header = {"effective_at": header["created_at"]} | header
    times = {name: moment(header[name]) for name in ("created_at", "effective_at", "band_expires_at") if name in header}
    nested = {name: json.loads(header[name]) for name in ("changes", "summary")}
    if "nodes" in header:
        # Lua writes an empty list as {}.
        nested["nodes"] = sorted(json.loads(header["nodes"]))
    return Publication.model_validate({"network": network} | header | times | nested)
