"""What readers are told: an allocation's header, one node's or device's orders, and the network's status."""

import zlib
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from pydantic_core import from_json

from ssp_documents.answers import BandStatus, Failure, Publication, ReclaimedChannel, Stamp, Status
from ssp_documents.messages import shown
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.hearing import last_heard_at
from ssp_service.control.network import StoredNetwork, is_up
from ssp_service.control.orders import delivery
from ssp_service.control.orders.addressing import ADDRESSING, own_addressing
from ssp_service.control.orders.amending import BODY, whole
from ssp_service.control.orders.comparing import changed_version
from ssp_service.control.orders.draining import drained_nodes
from ssp_service.control.orders.lawful import EVERYWHERE, expired_nodes
from ssp_service.control.orders.splitting import IDLE, NODES, device_mark, group_of
from ssp_service.control.orders.storing import date
from ssp_service.control.orders.versions import pending_versions, version_in_force
from ssp_service.control.tasks import task_key
from ssp_service.records import Hash, compact, spliced

Which = int | Literal["current", "held", "in_force"]


def moment(time_s: str | float) -> datetime:
    return datetime.fromtimestamp(float(time_s), UTC)


@dataclass(frozen=True)
class Reading:
    """One stored allocation's header, and the part of it that was asked for as JSON, if it has that part."""

    publication: Publication
    part: str | None
    mark: str = ""
    """For a node's or device's orders: a digest of what it must act on."""
    changed_version: int | None = None
    refreshes: int = 0
    is_built: bool = False
    """Whether the whole allocation has to be put together when it is read, which takes time in a large network."""
    absence: str = ""
    """Why it does not have the node or the device that was asked for."""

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


def expect_to_read(net: StoredNetwork, part: str, which: Which) -> None:
    net.orders.expect(_order_fields(part))
    if part.startswith("node:"):
        net.listening.expect(part.removeprefix("node:"))
    if part.startswith("device:"):
        net.last_heard.expect([part.removeprefix("device:")])
    if which == "held":
        # It can change with no new version, so its header and its body are read together.
        net.stored("held").fields.expect(BODY if part else [])


def _order_fields(part: str) -> list[str]:
    kind, _, name = part.partition(":")
    if kind == "node":
        return [part, f"marks:{NODES}", f"since:{NODES}", ADDRESSING]
    return [part, f"since:{group_of(name)}"] if name else []


def read(net: StoredNetwork, part: str, which: Which, now: float) -> Reading | None:
    """`part` is `body`, `node:<id>`, `device:<id>`, or empty for the header alone. None if there is no such allocation.

    The orders of a version whose time is over give way to those in force, and those of a skipped one to the next.
    """
    kind, _, name = part.partition(":")
    version = which if isinstance(which, int) else net.version + (which == "held")
    if which == "in_force" or (name and isinstance(which, int)):
        version = max(version * (which != "in_force"), version_in_force(net, now))
        version = min(net.versions(version), default=version) if net.was_skipped(version) else version
    stored = net.stored("held") if which == "held" else net.at_version(version)
    stored.fields.expect(BODY if part == "body" else [])
    stored.orders.expect(_order_fields(part))
    if not stored.exists:
        return None
    grant = net.grants.get(name) if kind == "node" and net.has_grants else None
    header = publication(net, stored, version, now, float(grant or 0))
    if not name:
        is_built = bool(stored.is_amended or stored.stored or stored.note)
        text = None if not part else _built(stored) if is_built else stored.fields.get("body")
        return Reading(header, text, refreshes=stored.refreshes, is_built=is_built)
    text, mark = _node_orders(net, stored, name, version, now) if kind == "node" else _device_orders(net, stored, name)
    group = NODES if kind == "node" else group_of(name)
    absence = "" if text else f"Version {version} of {net.name} has no {kind} {shown(name)}. {_why(net, kind, name)}"
    return Reading(header, text, mark, changed_version(stored, version, group, name), absence=absence)


def _why(net: StoredNetwork, kind: str, name: str) -> str:
    if kind == "device" and name in net.retired:
        heard = f"last heard at {at:%Y-%m-%dT%H:%M:%SZ}" if (at := last_heard_at(net, name)) else "never heard"
        return f"It was {heard}, and policy.device_ttl_s has set it aside. It returns with its next report."
    return "It has joined since that version." if kind == "device" and name in net.devices else "Check the id."


def _built(stored: StoredAllocation) -> str:
    body = whole(stored)
    return compact(body | {"warnings": [stored.note, *body.get("warnings", ())]} if stored.note else body)


def _device_orders(net: StoredNetwork, stored: StoredAllocation, name: str) -> tuple[str | None, str]:
    if not (own := stored.orders.decoded(f"device:{name}")):
        return None, ""
    date([own], "stored_until", stored.dated_from)
    if heard_at := last_heard_at(net, name):
        own["last_heard_at"] = heard_at
    return compact(own), device_mark(own)


def _node_orders(
    net: StoredNetwork, stored: StoredAllocation, name: str, version: int, now: float
) -> tuple[str | None, str]:
    if not (text := stored.orders.get(f"node:{name}")):
        if not net.has_built(name):
            return None, ""
        # A node that was added after the allocation was made has nothing to do in it.
        text = spliced(compact({"id": name}), stored.orders.get("idle") or "")
    if stored.stored:
        date((own := from_json(text))["devices"], "stored_until", stored.dated_from)
        text = compact(own)
    addressing = stored.orders.decoded(ADDRESSING)
    links = from_json(text)["links"] if addressing.get("addresses") else ()
    text = spliced(text, compact(own_addressing(addressing, name, links)))
    marks = stored.orders.decoded(f"marks:{NODES}")
    mark = marks.get(name, marks[IDLE])
    if stored.on_wake:
        earlier = [order.to_dict() for order in delivery.earlier_orders_at(net, name, version, now)]
        text = spliced(text, listed := compact({"earlier_orders": earlier}))
        mark += f"-{zlib.crc32(listed.encode()):x}" if earlier else ""
    return text, mark


def publication(
    net: StoredNetwork, stored: StoredAllocation, version: int, now: float, grant_s: float = 0
) -> Publication:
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
            "cut": stored.is_cut or None,
        }
    )


def history(net: StoredNetwork, after: int, now: float) -> list[Publication]:
    """The versions that are still kept, oldest first."""
    kept = {version: net.at_version(version) for version in sorted(net.versions(max(net.oldest, after + 1)))}
    return [publication(net, stored, version, now) for version, stored in kept.items() if stored.exists]


def next_switch_s(net: StoredNetwork, now: float) -> float:
    """How long until a pending version takes effect; infinite if there is none."""
    pending = pending_versions(net, now)
    return net.at_version(pending[-1]).effective_at - now if pending else float("inf")


def expect_status(net: StoredNetwork) -> None:
    for part in (net.nodes, net.applied, net.reclaims, net.channels):
        part.expect()
    net.orders.expect([f"since:{NODES}"])
    net.stored("held")
    net.devices.expect_length()
    net.missing_at.expect_length()
    _fallbacks_task(net).expect_length()


def _fallbacks_task(net: StoredNetwork) -> Hash:
    """Its record alone, since a `Task` would make the reader start again with each change to it."""
    return net.records.hash(task_key(f"fallbacks:{net.name}"))


def status(net: StoredNetwork, now: float) -> Status:
    in_force, nodes = version_in_force(net, now), net.nodes.all()
    since = net.at_version(in_force).orders.decoded(f"since:{NODES}")
    applied = {node: int(version) for node, version in sorted(net.applied.all().items())}

    def lags(node: str) -> bool:
        version = applied.get(node, 0)
        needed = since.get(node, since.get(IDLE)) or in_force
        is_current = needed <= version <= net.version and not net.was_skipped(version)
        return in_force > 0 and not is_current and is_up(from_json(nodes[node]))

    band: BandStatus = "expired" if net.band_silent else "available" if net.has_band else "none"
    failure = {"message": net.error, "revision": net.error_revision, "attempts": net.error_attempts}
    return Status(
        network=net.name,
        revision=net.revision,
        version=net.version,
        state_revision=net.current.state_revision,
        pending=net.settled < net.changed_at or len(_fallbacks_task(net)) > 0,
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
        drained=drained_nodes(net, now),
        delivery=delivery.counts(net, now),
    )


def _reclaimed_channels(net: StoredNetwork) -> list[ReclaimedChannel]:
    found = []
    for name in sorted(net.reclaims.all().keys() & net.channels.all().keys()):
        if EVERYWHERE in (places := net.reclaims.decoded(name)):
            found.append(ReclaimedChannel(id=name))
        elif nodes := sorted(place for place in places if place in net.nodes):
            found.append(ReclaimedChannel(id=name, nodes=nodes))
    return found
