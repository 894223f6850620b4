"""What readers are told: an allocation's header, one node's or device's orders, and the network's status."""

import re
import zlib
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from pydantic_core import from_json

from ssp_documents.answers import BandStatus, Failure, Publication, ReclaimedChannel, Stamp, Status
from ssp_service.control import delivery
from ssp_service.control.lawful import EVERYWHERE, expired_nodes
from ssp_service.control.network import Network, StoredAllocation, is_up
from ssp_service.control.records import compact
from ssp_service.control.storing import dated
from ssp_service.control.switching import IDLE, NODES, group_of, mark_of, version_in_force

Which = int | Literal["current", "held", "in_force"]


def moment(time_s: str | float) -> datetime:
    return datetime.fromtimestamp(float(time_s), UTC)


def spliced(first: str, second: str) -> str:
    """Two JSON objects as one, without parsing either."""
    return f"{first[:-1]},{second[1:]}"


@dataclass(frozen=True)
class Reading:
    """One stored allocation's header, and the part of it that was asked for as JSON, if it has that part."""

    publication: Publication
    part: str | None
    mark: str = ""
    """For a node's or device's orders: a digest of what it must act on."""
    changed_version: int | None = None
    refreshes: int = 0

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


def order_fields(part: str) -> list[str]:
    """What is read for `node:<id>` or `device:<id>`."""
    kind, _, name = part.partition(":")
    group = NODES if kind == "node" else group_of(name)
    return [part, f"marks:{group}", f"since:{group}"] if name else []


def read(net: Network, part: str, which: Which, now: float) -> Reading | None:
    """`part` is `body`, `node:<id>`, `device:<id>`, or empty for the header alone. None if there is no such allocation.

    The orders of a version whose time is over give way to those in force.
    """
    kind, _, name = part.partition(":")
    version = which if isinstance(which, int) else net.version + (which == "held")
    if which == "in_force" or (name and isinstance(which, int)):
        version = max(version * (which != "in_force"), version_in_force(net, now))
    stored = net.stored("held") if which == "held" else net.at_version(version)
    stored.fields.expect([part] if part == "body" else [])
    stored.orders.expect(order_fields(part))
    if not stored.exists:
        return None
    grant = net.part("grants").get(name) if kind == "node" and net.has_grants else None
    header = publication(net, stored, version, now, float(grant or 0))
    text = stored.orders.get(part) if name else stored.fields.get(part) if part else None
    if text and stored.stored:
        text = dated(text, stored.created_at)
    if not name:
        return Reading(header, text, refreshes=stored.refreshes)
    if text is None and kind == "node" and net.has_built(name):
        # A node that was added after the allocation was made has nothing to do in it.
        text = spliced(compact({"id": name}), stored.orders.get("idle") or _idle_orders_of_format_1(stored))
    mark, changed_version = mark_of(stored.orders, NODES if kind == "node" else group_of(name), name, version)
    if text and kind == "node" and stored.on_wake:
        earlier = [order.to_dict() for order in delivery.earlier_orders_at(net, name, version, now)]
        text = spliced(text, listed := compact({"earlier_orders": earlier}))
        mark += f"-{zlib.crc32(listed.encode()):x}" if earlier else ""
    return Reading(header, text, mark, changed_version)


def _idle_orders_of_format_1(stored: StoredAllocation) -> str:
    frame = re.findall(r'"slots":\d+,"band":\{[^}]*\}', stored.fields.get("body") or "")[0]
    return f'{{{frame},"devices":[],"links":[],"schedule":[]}}'


def publication(net: Network, stored: StoredAllocation, version: int, now: float, grant_s: float = 0) -> Publication:
    """For one node's orders, `grant_s` is when its grant ends."""
    deadline = min(filter(None, (net.band_deadline, grant_s)), default=None) if stored.uses_band else None
    is_live = deadline and version_in_force(net, now) <= version <= net.version
    return Publication.model_validate(
        {
            "network": net.name,
            "epoch": net.epoch,
            "version": version,
            "state_revision": stored.state_revision,
            "solved_revision": stored.solved_revision,
            "created_at": moment(stored.created_at),
            "effective_at": moment(stored.effective_at or stored.created_at),
            "cause": stored.cause,
            "band_expires_at": moment(deadline) if deadline and is_live else None,
            "changes": stored.changes,
            "summary": from_json(stored.summary),
            "nodes": stored.nodes,
        }
    )


def history(net: Network, after: int, now: float) -> list[Publication]:
    """The versions that are still kept, oldest first."""
    kept = {version: net.at_version(version) for version in range(max(net.oldest, after + 1), net.version + 1)}
    return [publication(net, stored, version, now) for version, stored in kept.items() if stored.exists]


def next_switch_s(net: Network, now: float) -> float:
    """How long until a pending version takes effect; infinite if there is none."""
    in_force = version_in_force(net, now)
    return net.at_version(in_force + 1).effective_at - now if in_force < net.version else float("inf")


def expect_status(net: Network) -> None:
    for part in ("nodes", "applied", "reclaims", "channels"):
        net.part(part).expect()
    net.part("orders").expect([f"since:{NODES}"])
    net.stored("held")
    net.records.expect(("HLEN", net.devices.key))
    net.records.expect(("EXISTS", f"ssp:task:fallbacks:{net.name}"))


def status(net: Network, now: float) -> Status:
    in_force, nodes = version_in_force(net, now), net.nodes.all()
    since = net.at_version(in_force).orders.decoded(f"since:{NODES}")
    applied = {node: int(version) for node, version in sorted(net.part("applied").all().items())}

    def lags(node: str) -> bool:
        is_current = since.get(node, since.get(IDLE, in_force)) <= applied.get(node, 0) <= net.version
        return in_force > 0 and not is_current and is_up(from_json(nodes[node]))

    band: BandStatus = "expired" if net.band_silent else "available" if net.has_band else "none"
    failure = {"message": net.error, "revision": net.error_revision, "attempts": net.error_attempts}
    return Status(
        network=net.name,
        revision=net.revision,
        version=net.version,
        state_revision=net.current.state_revision,
        pending=net.settled < net.changed_at or bool(net.records.read("EXISTS", f"ssp:task:fallbacks:{net.name}")),
        paused=net.paused,
        holds_back=net.stored("held").exists,
        band="reclaimed" if net.reclaimed else band,
        reclaimed_channels=_reclaimed_channels(net) or None,
        next_expiry_at=moment(net.next_expiry_at) if net.next_expiry_at else None,
        expired_nodes=sorted(expired_nodes(net)) or None,
        devices=len(net.devices),
        nodes=len(nodes) - net.candidates,
        last_error=Failure.model_validate(failure | {"at": moment(net.error_at)}) if net.error else None,
        lagging_nodes=sorted(filter(lags, nodes)),
        applied_versions=applied,
        delivery=delivery.counts(net, now),
    )


def _reclaimed_channels(net: Network) -> list[ReclaimedChannel]:
    found = []
    for name in sorted(net.part("reclaims").all().keys() & net.part("channels").all().keys()):
        if EVERYWHERE in (places := net.part("reclaims").decoded(name)):
            found.append(ReclaimedChannel(id=name))
        elif nodes := sorted(place for place in places if place in net.nodes):
            found.append(ReclaimedChannel(id=name, nodes=nodes))
    return found
