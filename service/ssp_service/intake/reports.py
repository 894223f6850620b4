"""Preparing a report for the rules of control, and wording their answer."""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import redis

from ssp_documents.answers import Receipt
from ssp_documents.errors import InputError, Mistake
from ssp_documents.mesh import MeasuredLink
from ssp_documents.messages import shown
from ssp_documents.requests import DeviceUpdate, Report, Uplink
from ssp_documents.state import positions_in
from ssp_service.control.network import StoredNetwork, network_key
from ssp_service.control.reading.allocations import moment
from ssp_service.control.state.reports import Incoming, Refusal, Staged, expect_report, merge_next_slice, take_report
from ssp_service.errors import BusyError, ForbiddenError, NotFoundError
from ssp_service.intake.entries import refuse_new_dots, to_entry
from ssp_service.intake.radio_check import RadioCheck, check_radios, foreign_field, gives_radios
from ssp_service.records import compact
from ssp_service.settings import Limits
from ssp_service.store.staging import draft_key, pieces, stage_list
from ssp_service.transactions import Batches, Transactions

_Answer = dict[str, Any] | Refusal
_AsUpdate = Callable[[DeviceUpdate], dict[str, Any]]
_SLICE_COST = 5000
"""In gains. Merging that many takes about 10 ms."""
_UPLINK_COST, _MOST_CHECKS = 25, 20
_WHY_IGNORED = {
    "unknown_node": "{field} names the unknown node {name}.",
    "unknown_device": "{field} replaces the unknown device {name}, so the entry was skipped.",
    "unknown_channel": "{field}.id names the unknown channel {name}.",
    "future_version": "{field}.applied_version names a version that has not been published.",
    "lost_version": "{field}.applied_version names a version that the store has lost. Send the device its order again.",
    "no_traffic": "{field} gives a signal for {name}, which has no payload_bytes or report_interval_s. Give both.",
    "unplanned_rate": "{field}.data_rate is none of the region's at 125 kHz, so it only counts as having arrived.",
    "has_channels": "{field} gives widths, but this network has channels. Report band.channels instead.",
    "late_return": "{field}.reclaimed is false, but was not observed after the reclaim{at}, which still stands.",
    "partial_return": "{field} returns {name} at some nodes, but it is reclaimed everywhere. Return it with no nodes.",
    "late_raise": "{field}.max_power_dbm raises the limit{at}, but was observed before limits were last lowered.",
    "no_right_to_raise": "{field}.max_power_dbm raises the limit{at}, but a node's token may only lower limits.",
}


class Reports:
    def __init__(self, transactions: Transactions, limits: Limits) -> None:
        self._transactions, self._backend, self._limits = transactions, transactions.backend, limits
        self._batches = Batches[Incoming, _Answer]()

    def merge(self, network: str, report: Report, idempotency_key: str, only_restricts: bool) -> Receipt:
        backend, placed = self._backend, positions_in(report.nodes, report.devices)
        refuse_new_dots(backend, network, "devices", ("" if device.remove else device.id for device in report.devices))
        digest, kind = _digest(report) if idempotency_key else "", placed[0][2].kind if placed else ""
        incoming = Incoming(report, self._limits.devices, only_restricts, idempotency_key, digest, kind)
        foreign = {is_lorawan: foreign_field(report.devices, is_lorawan) for is_lorawan in (False, True)}
        if report.uplinks:
            refuse_new_dots(backend, network, "uplinks", (uplink.id for uplink in report.uplinks))
            foreign[False] = InputError.at("uplinks", "uplinks are for LoRaWAN. Give the network access.lorawan first.")
        incoming = replace(incoming, suits_slotted=not foreign[False], suits_lorawan=not foreign[True])
        as_update = partial(_device_update, by_node=only_restricts)
        if staged := self._staged_if_large(network, report, as_update):
            incoming = replace(incoming, staged=staged)
        else:
            devices, links = [*map(as_update, report.devices)], [*map(_link_update, report.links)]
            incoming = replace(incoming, devices=devices, links=links, uplinks=_uplink_updates(report.uplinks))
        urgent = report.band.reclaims_alone() if report.band else None

        for _ in range(_MOST_CHECKS):
            check = check_radios(backend, network, report.devices) if gives_radios(report.devices) else RadioCheck({})
            incoming = replace(incoming, preconditions=check.preconditions, radios_fit=not check.refusal)
            while (answer := self._take(network, incoming, urgent is not None)) == "backlog":
                if urgent and not check.refusal:
                    self.merge(network, Report(band=urgent), "", only_restricts=True)
                drain(self._transactions, network)
            if answer != "moved":
                break
        if staged:
            backend.run(("UNLINK", staged.key))
        if isinstance(answer, str):
            known = {"unfit": check.refusal, "not_slotted": foreign[False], "not_lorawan": foreign[True]}
            raise known.get(answer) or self._refusal(network, report, answer)
        if staged:
            drain(self._transactions, network)
            answer = json.loads(text) if (text := backend.run(("GETDEL", f"{staged.key}:receipt"))[0]) else answer
        return _receipt(network, answer)

    def _take(self, network: str, incoming: Incoming, is_urgent: bool) -> _Answer:
        """Reclaims are batched apart from other reports, so that they never wait for those."""

        def take_all(batch: list[Incoming]) -> list[_Answer]:
            def rule(net: StoredNetwork, now: float) -> list[_Answer]:
                return [take_report(net, one, now) for one in batch]

            def expect(net: StoredNetwork) -> None:
                for one in batch:
                    expect_report(net, one)

            return self._transactions.change(network, rule, expect, urgent=is_urgent)

        return self._batches.run((network, is_urgent), incoming, take_all)

    def _staged_if_large(self, network: str, report: Report, as_update: _AsUpdate) -> Staged | None:
        if (
            sum(map(_cost, report.devices)) + sum(map(_cost, report.links)) + _UPLINK_COST * len(report.uplinks)
            <= _SLICE_COST
        ):
            return None
        only_acknowledges = not report.links and all(device.only_acknowledges for device in report.devices)
        slices, key = list(_slices(report, as_update, only_acknowledges)), draft_key()
        self._backend.check_format()
        stage_list(self._backend, key, slices)
        stays = {device.id: not device.remove for device in report.devices if not device.only_acknowledges}
        stays |= {device.replaces: False for device in report.devices if device.replaces}
        stays |= {uplink.id: True for uplink in report.uplinks}
        (present,) = self._backend.run(("HKEYS", network_key(network, "devices")))
        return Staged(key, len(slices), sum(stays.values()) - len(stays.keys() & set(present)), only_acknowledges)

    def _refusal(self, network: str, report: Report, why: Refusal) -> Exception:
        match why:
            case "missing":
                return NotFoundError.network(network)
            case "position":
                section, i, position = positions_in(report.nodes, report.devices)[0]
                field, kind = (
                    f"{section}[{i}].position",
                    self._transactions.look(network, lambda net, _: net.position_kind),
                )
                return InputError.at(field, f"{field} has {position.kind}. Write {kind}, as the network does.")
            case "full":
                finding = f"devices would grow past the limit of {self._limits.devices:,}."
                return InputError.at("devices", f"{finding} Remove some, or raise --max-devices.")
            case "extends":
                fix = "Remove it, or send it with a token for the whole network."
                message = f"band.expires_at extends the grant, but a node's token may only shorten it. {fix}"
                return ForbiddenError([Mistake("band.expires_at", message)])
            case "moved":
                return BusyError("Other writes keep changing the radios that this report depends on. Send it again.")
            case "reused":
                message = "Idempotency-Key was already used for another report. Give each report a key of its own."
                return InputError.at("Idempotency-Key", message)
        return redis.ConnectionError("The store lost part of the report while it was being written.")


def drain(transactions: Transactions, network: str) -> None:
    """Finish the merging of a large report, whoever began it."""
    while transactions.change(network, merge_next_slice):
        pass


def _digest(report: Report) -> str:
    return hashlib.sha256(json.dumps(report.to_dict(), sort_keys=True).encode()).hexdigest()[:16]


def _device_update(update: DeviceUpdate, by_node: bool) -> dict[str, Any]:
    # The allowed nodes and the predictions stay decoded, as each node must be checked.
    device = update.to_dict()
    names = ("id", "remove", "allowed_nodes", "predicted_gains", "applied_version", "replaces")
    apart = {name: device.pop(name) for name in names if name in device}
    return apart | to_entry(device) | ({"by_node": True} if by_node else {})


def _link_update(link: MeasuredLink) -> dict[str, Any]:
    return link.to_dict() | {"gain_db": repr(link.gain_db)}


def _uplink_updates(uplinks: list[Uplink]) -> list[dict[str, Any]]:
    """The oldest first, so that only those from an earlier report's time count as late."""
    updates = (uplink.to_dict() | {"at": uplink.at.timestamp(), "place": i} for i, uplink in enumerate(uplinks))
    return sorted(updates, key=itemgetter("at", "counter"))


def _cost(update: DeviceUpdate | MeasuredLink) -> int:
    """A device's stored record is decoded and written again, however little of it changes."""
    if isinstance(update, MeasuredLink):
        return 3
    by_node = (update.gains_db, update.predicted_gains, update.allowed_nodes)
    return 10 if update.only_acknowledges else 20 + sum(len(part or ()) for part in by_node)


def _slices(report: Report, device_update: _AsUpdate, only_acknowledges: bool) -> Iterator[str]:
    sections: list[tuple[str, list[Any], Callable[[Any], object]]]
    sections = [("devices", report.devices, device_update), ("links", report.links, _link_update)]
    for section, updates, as_update in sections:
        first = 0
        for piece in pieces(updates, _cost, _SLICE_COST):
            yield compact({section: [*map(as_update, piece)], "first": first, "only_acknowledges": only_acknowledges})
            first += len(piece)
    for uplinks in pieces(_uplink_updates(report.uplinks), lambda _: _UPLINK_COST, _SLICE_COST):
        yield compact({"uplinks": uplinks, "first": 0, "only_acknowledges": only_acknowledges})


def _ignored(field: str, name: str, why: str = "unknown_node") -> str:
    return _WHY_IGNORED[why].format(field=field, name=shown(name), at=f" at {shown(name)}" if name else "")


def _receipt(network: str, answer: dict[str, Any]) -> Receipt:
    ignored = [_ignored(*entry) for entry in answer["ignored"]]
    if more := answer["more"]:
        ignored.append(f"{more:,} more parts {'were skipped' if 'more_why' in answer else 'name unknown nodes'}.")
    if "reclaimed_at" in answer:
        ignored.append(
            f"band.reclaimed is false, but was not observed after the reclaim of "
            f"{moment(answer['reclaimed_at']).isoformat()}, which still stands."
        )
    note = None
    if name := answer.get("lacks_full_battery"):
        note = (
            f"battery_j is reported for {shown(name)}, which has no battery_full_j. Give that, or each later battery "
            "is counted as being as empty as this one."
        )
    return Receipt(network=network, revision=answer["revision"], ignored=ignored, note=note)
