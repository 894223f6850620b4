"""Taking in a report, whole or not at all.

A small report is merged at once. The devices and links of a large one are staged in slices, which become the network's
backlog and are merged one at a time, so that a reclaim can pass between them. Nothing else reads or changes devices and
links until the backlog is empty, so a large report is atomic too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic_core import from_json

from ssp_documents.requests import Report
from ssp_service.control.hearing import retime_slice
from ssp_service.control.ledger import note_changes
from ssp_service.control.network import StoredNetwork
from ssp_service.control.spectrum.band import merge_band
from ssp_service.control.spectrum.fallbacks import expect_to_leave_band
from ssp_service.control.spectrum.grants import extended_by
from ssp_service.control.state.merging import StateMerge, Update, expect_updates, is_acknowledgement
from ssp_service.control.state.patching import queue_sweep, sweep_devices
from ssp_service.control.state.uplinks import UplinkMerge, expect_uplinks
from ssp_service.records import Queue, Text, compact

_KEPT_KEYS, _RECEIPT_TTL_S = 10_000, 600

Refusal = Literal[
    "missing",
    "reused",
    "position",
    "full",
    "lost",
    "backlog",
    "moved",
    "unfit",
    "extends",
    "not_slotted",
    "not_lorawan",
]


@dataclass(frozen=True)
class Staged:
    """The slices of a large report, and by how many devices it grows the network."""

    key: str
    slices: int
    growth: int
    only_acknowledges: bool
    """It has only acknowledgements and uplinks, which may well change nothing."""


@dataclass(frozen=True)
class Incoming:
    """A report, with what was worked out about it beforehand."""

    report: Report
    most_devices: int
    only_restricts: bool
    idempotency_key: str = ""
    digest: str = ""
    position_kind: str = ""
    devices: Sequence[Update] = ()
    links: Sequence[Update] = ()
    uplinks: Sequence[Update] = ()
    staged: Staged | None = None
    preconditions: Mapping[str, str] = field(default_factory=dict)
    """Fields of the network as they were when the report's radios were checked."""
    radios_fit: bool = True
    suits_slotted: bool = True
    suits_lorawan: bool = True


def expect_report(net: StoredNetwork, incoming: Incoming) -> None:
    """Fetch in one round trip all that `take_report` usually reads."""
    net.task.fields.expect()
    expect_updates(net, incoming.devices, incoming.links)
    expect_uplinks(net, incoming.uplinks)
    net.nodes.expect([node.id for node in incoming.report.nodes])
    net.backlog.expect_length()
    if incoming.idempotency_key:
        net.answers.expect([incoming.idempotency_key])
        net.answers_order.guard_ends()
    if (band := incoming.report.band) and (band.reclaimed or band.channels):
        expect_to_leave_band(net)
        for part in (net.channels, net.reclaims, net.lowered_at) if band.channels else ():
            part.expect()


def take_report(net: StoredNetwork, incoming: Incoming, now: float) -> dict[str, Any] | Refusal:
    """Returns the receipt as it is stored, or why nothing was changed."""
    key, answers, report = incoming.idempotency_key, net.answers, incoming.report
    if not net.exists:
        return "missing"
    if key and (earlier := answers.decoded(key)):
        return dict(earlier) if earlier["digest"] == incoming.digest else "reused"
    if refusal := _refusal(net, incoming):
        return refusal

    net.revision += 1
    merge = StateMerge(net, now, {"revision": net.revision, "ignored": [], "more": 0, "digest": incoming.digest})
    net.position_kind = incoming.position_kind or net.position_kind
    if staged := incoming.staged:
        net.backlog.take(net.records.open(Queue, staged.key))
        net.backlog_receipt, net.backlog_key = f"{staged.key}:receipt", key
    merge.devices(incoming.devices)
    merge.nodes(report.nodes)
    if merge.moved_nodes:
        fresh = {one.id: list(one.predicted_gains) for one in report.devices if one.predicted_gains}
        queue_sweep(net, moved=merge.moved_nodes, fresh=fresh)
    merge.links(incoming.links)
    UplinkMerge(merge).uplinks(incoming.uplinks)
    if report.band:
        alone = not (merge.causes or merge.changed_devices or staged)
        merge_band(merge, report.band, only_restricts=incoming.only_restricts, alone=alone)
    if merge.has_edited:
        net.note_edit()
    if staged and not staged.only_acknowledges:
        # Whether its slices change the state is known only once they are merged.
        merge.causes.add("report")
    note_changes(net, merge.causes, merge.changed_devices, now)
    # An acknowledgement or a sign of life leaves a checked allocation checked, with no work for anyone.
    if not (merge.causes or merge.changed_devices) and net.current.state_revision >= net.changed_at:
        net.current.state_revision = net.revision
        net.announce("revision")
    net.counters.add_to("reports", 1)

    if staged:
        _save_receipt(merge)
    if key:
        answers[key], order = compact(merge.answer), net.answers_order
        order.push(key)
        if len(order) > _KEPT_KEYS:
            answers[order.pop()] = None
    return merge.answer


def _save_receipt(merge: StateMerge) -> None:
    """Of a large report, for the process that waits for its last slice."""
    (receipt := merge.net.records.open(Text, merge.net.backlog_receipt)).set(compact(merge.answer))
    receipt.expire_in(_RECEIPT_TTL_S)


def _refusal(net: StoredNetwork, incoming: Incoming) -> Refusal | None:
    if not (incoming.suits_lorawan if net.is_lorawan else incoming.suits_slotted):
        return "not_lorawan" if net.is_lorawan else "not_slotted"
    if incoming.position_kind and net.position_kind not in ("", incoming.position_kind):
        return "position"
    if incoming.only_restricts and (band := incoming.report.band) and extended_by(net, band.expires_at):
        return "extends"
    staged, stays = (
        incoming.staged,
        {one["id"]: not one.get("remove") for one in incoming.devices if not is_acknowledgement(one)},
    )
    stays |= {one["replaces"]: False for one in incoming.devices if "replaces" in one}
    stays |= {one["id"]: True for one in incoming.uplinks}
    growth = staged.growth if staged else sum(stay - (name in net.devices) for name, stay in stays.items())
    if growth > 0 and len(net.devices) + growth > incoming.most_devices:
        return "full"
    if staged and net.records.open(Queue, staged.key).guarded_length() != staged.slices:
        return "lost"
    if (staged or incoming.devices or incoming.links or incoming.uplinks) and len(net.backlog):
        return "backlog"
    if any((net.fields.get(name) or "") != value for name, value in incoming.preconditions.items()):
        return "moved"
    return None if incoming.radios_fit else "unfit"


def merge_next_slice(net: StoredNetwork, now: float) -> bool:
    """Merge one slice of the backlog. False if there was none."""
    backlog = net.backlog
    if not len(backlog):
        return False
    (stored_receipt := net.records.open(Text, net.backlog_receipt)).expect()
    net.answers.expect([net.backlog_key])
    piece = from_json(backlog.pop())
    if "sweep" in piece:
        sweep_devices(net, piece, now)
        return True
    if "retime" in piece:
        retime_slice(net, piece["retime"])
        return True
    devices, links = piece.get("devices", ()), piece.get("links", ())
    expect_updates(net, devices, links)
    expect_uplinks(net, uplinks := piece.get("uplinks", ()))
    receipt = stored_receipt.decoded()
    merge = StateMerge(net, now, receipt or {"ignored": [], "more": 0})
    merge.devices(devices, piece["first"])
    merge.links(links, piece["first"])
    UplinkMerge(merge).uplinks(uplinks if net.is_lorawan else ())
    if merge.changed_devices:
        merge.causes.add("report")
    if merge.causes and piece.get("only_acknowledges"):
        # The report's own revision has passed as one that changed nothing.
        net.revision += 1
        merge.answer["revision"] = net.revision
        note_changes(net, merge.causes, {}, now)
    if merge.has_edited:
        net.note_edit()
    if receipt:
        _save_receipt(merge)
        if net.backlog_key in net.answers:
            net.answers[net.backlog_key] = compact(merge.answer)
    return True
