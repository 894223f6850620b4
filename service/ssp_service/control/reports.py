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
from ssp_service.control.band import merge_band
from ssp_service.control.fallbacks import expect_to_leave_band
from ssp_service.control.grants import extended_by
from ssp_service.control.ledger import note_reported
from ssp_service.control.merging import Merge, Update, expect_updates, is_acknowledgement
from ssp_service.control.network import CAUSES_THAT_CAN_WAIT, Network
from ssp_service.control.patching import sweep_devices
from ssp_service.control.records import compact

_KEPT_KEYS, _RECEIPT_TTL_S = 10_000, 600

Refusal = Literal["missing", "reused", "position", "full", "lost", "backlog", "moved", "unfit", "extends"]


@dataclass(frozen=True)
class Staged:
    """The slices of a large report, and by how many devices it grows the network."""

    key: str
    slices: int
    growth: int
    only_acknowledges: bool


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
    staged: Staged | None = None
    rests_on: Mapping[str, str] = field(default_factory=dict)
    """Fields of the network as they were when the report's radios were checked."""
    radios_fit: bool = True


def expect_report(net: Network, incoming: Incoming) -> None:
    """Fetch in one round trip all that `take_report` usually reads."""
    net.task.fields.expect()
    expect_updates(net, incoming.devices, incoming.links)
    net.nodes.expect([node.id for node in incoming.report.nodes])
    net.records.queue(net.key("backlog")).expect()
    if incoming.idempotency_key:
        net.part("answers").expect([incoming.idempotency_key])
        net.records.queue(net.key("answers:order")).expect()
        net.records.expect(("LINDEX", net.key("answers:order"), 0))
    if (band := incoming.report.band) and (band.reclaimed or band.channels):
        expect_to_leave_band(net)
        for part in ("channels", "reclaims", "lowered_at") if band.channels else ():
            net.part(part).expect()


def take_report(net: Network, incoming: Incoming, now: float) -> dict[str, Any] | Refusal:
    """Returns the receipt as it is stored, or why nothing was changed."""
    key, answers, report = incoming.idempotency_key, net.part("answers"), incoming.report
    if not net.exists:
        return "missing"
    if key and (earlier := answers.decoded(key)):
        return dict(earlier) if earlier["digest"] == incoming.digest else "reused"
    if refusal := _refusal(net, incoming):
        return refusal

    net.revision += 1
    merge = Merge(net, now, {"revision": net.revision, "ignored": [], "more": 0, "digest": incoming.digest})
    net.position_kind = incoming.position_kind or net.position_kind
    if staged := incoming.staged:
        net.records.queue(net.key("backlog")).take(staged.key)
        net.backlog_receipt, net.backlog_key = f"{staged.key}:receipt", key
    merge.devices(incoming.devices)
    merge.nodes(report.nodes)
    merge.links(incoming.links)
    if report.band:
        alone = not (merge.causes or merge.changed_devices or staged)
        merge_band(merge, report.band, only_restricts=incoming.only_restricts, alone=alone)
    if merge.has_edited:
        net.note_edit()
    if staged and not staged.only_acknowledges:
        # Whether its slices change the state is known only once they are merged.
        merge.causes.add("report")
    if merge.changed_devices and (merge.causes or not note_reported(net, merge.changed_devices, now)):
        merge.causes.add("report")

    # An urgent cause comes last, so that a plain report beside it does not delay the solve.
    for cause in sorted(merge.causes, key=lambda cause: cause not in CAUSES_THAT_CAN_WAIT):
        net.note_change(cause, now)
    # An acknowledgement or a sign of life leaves a checked allocation checked, with no work for anyone.
    if not (merge.causes or merge.changed_devices) and net.current.state_revision >= net.changed_at:
        net.current.state_revision = net.revision
        net.announce("revision")
    net.count("reports")

    if staged:
        net.records.write("SET", net.backlog_receipt, compact(merge.answer), "EX", _RECEIPT_TTL_S)
    if key:
        answers[key], order = compact(merge.answer), net.records.queue(net.key("answers:order"))
        order.push(key)
        if len(order) > _KEPT_KEYS:
            answers[order.pop()] = None
    return merge.answer


def _refusal(net: Network, incoming: Incoming) -> Refusal | None:
    if incoming.position_kind and net.position_kind not in ("", incoming.position_kind):
        return "position"
    if incoming.only_restricts and (band := incoming.report.band) and extended_by(net, band.expires_at):
        return "extends"
    staged, stays = (
        incoming.staged,
        {one["id"]: not one.get("remove") for one in incoming.devices if not is_acknowledgement(one)},
    )
    growth = staged.growth if staged else sum(stay - (name in net.devices) for name, stay in stays.items())
    if growth > 0 and len(net.devices) + growth > incoming.most_devices:
        return "full"
    if staged:
        net.records.guard(("LLEN", staged.key))
        if net.records.read("LLEN", staged.key) != staged.slices:
            return "lost"
    if (staged or incoming.devices or incoming.links) and len(net.records.queue(net.key("backlog"))):
        return "backlog"
    if any((net.fields.get(name) or "") != value for name, value in incoming.rests_on.items()):
        return "moved"
    return None if incoming.radios_fit else "unfit"


def merge_next_slice(net: Network, now: float) -> bool:
    """Merge one slice of the backlog. False if there was none."""
    backlog = net.records.queue(net.key("backlog"))
    if not len(backlog):
        return False
    net.records.expect(("GET", net.backlog_receipt))
    net.part("answers").expect([net.backlog_key])
    piece = from_json(backlog.pop())
    if "sweep" in piece:
        sweep_devices(net, piece, now)
        return True
    devices, links = piece.get("devices", ()), piece.get("links", ())
    expect_updates(net, devices, links)
    receipt = net.records.read("GET", net.backlog_receipt)
    merge = Merge(net, now, from_json(receipt) if receipt else {"ignored": [], "more": 0})
    merge.devices(devices, piece["first"])
    merge.links(links, piece["first"])
    if merge.changed_devices:
        merge.causes.add("report")
    if merge.causes and piece.get("only_acknowledges"):
        # The report's own revision has passed as one that changed nothing.
        net.revision += 1
        merge.answer["revision"] = net.revision
        for cause in merge.causes:
            net.note_change(cause, now)
    if merge.has_edited:
        net.note_edit()
    if receipt:
        net.records.write("SET", net.backlog_receipt, compact(merge.answer), "EX", _RECEIPT_TTL_S)
        if net.backlog_key in net.part("answers"):
            net.part("answers")[net.backlog_key] = compact(merge.answer)
    return True
