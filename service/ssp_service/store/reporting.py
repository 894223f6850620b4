"""Merging a report into a stored network. lua/report.lua says how a large one stays atomic."""

import hashlib
import json
from collections.abc import Callable, Iterator
from typing import Any

import redis

from ssp_documents.answers import Receipt
from ssp_documents.mesh import MeasuredLink
from ssp_documents.messages import shown
from ssp_documents.requests import BandUpdate, ChannelUpdate, DeviceUpdate, Report
from ssp_documents.state import positions_in
from ssp_service.errors import BusyError, NotFoundError
from ssp_service.settings import Limits
from ssp_service.store.connection import Connection, compact, moment, network_key
from ssp_service.store.posting import WINDOW
from ssp_service.store.radio_check import RadioCheck, check_radios, gives_radios
from ssp_service.store.records import refuse_new_dots, to_record
from ssp_service.store.staging import draft_key, pieces, stage_list
from ssp_solver import InputError

_SLICE_COST = 5000
"""In gains. Merging that many holds the store for about 10 ms."""
_MOST_CHECKS = 20
_WHY_IGNORED = {
    "unknown_node": "{field} names the unknown node {name}.",
    "unknown_channel": "{field}.id names the unknown channel {name}.",
    "has_channels": "{field} gives widths, but this network has channels. Report band.channels instead.",
    "late_return": "{field}.reclaimed is false, but was not observed after the reclaim{at}, which still stands.",
    "partial_return": "{field} returns {name} at some nodes, but it is reclaimed everywhere. Return it with no nodes.",
    "late_raise": "{field}.max_power_dbm raises the limit{at}, but was observed before limits were last lowered.",
    "no_right_to_raise": "{field}.max_power_dbm raises the limit{at}, but a node's token may only lower limits.",
}


def merge_report(
    connection: Connection,
    limits: Limits,
    network: str,
    report: Report,
    idempotency_key: str | None,
    only_restricts: bool,
) -> Receipt:
    refuse_new_dots(connection, network, "devices", ("" if device.remove else device.id for device in report.devices))
    digest = _digest(report) if idempotency_key else ""
    parts, draft = _head(report) | {"only_restricts": only_restricts}, None
    if sum(map(_cost, report.devices)) + sum(map(_cost, report.links)) > _SLICE_COST:
        slices, draft = list(_slices(report)), draft_key()
        connection.check_format()
        stage_list(connection, draft, slices)
        parts |= {"draft": draft, "slices": len(slices), "growth": _growth(connection, network, report)}
    else:
        parts |= {"devices": [*map(_device_update, report.devices)], "links": [*map(_link_update, report.links)]}

    for _ in range(_MOST_CHECKS):
        check = check_radios(connection, network, report.devices) if gives_radios(report.devices) else RadioCheck({})
        head = compact(parts | {"rests_on": check.rests_on, "unfit": bool(check.refusal)})
        arguments = (network, "merge", head, limits.devices, idempotency_key or "", digest)
        while (reply := connection.run("report", *arguments))[0] == "backlog":
            if report.band and (reclaims := report.band.reclaims_alone()) and not check.refusal:
                merge_report(connection, limits, network, Report(band=reclaims), None, only_restricts=True)
            drain(connection, network)
        if reply[0] != "moved":
            break
    if draft:
        connection.redis.unlink(draft)
    if reply[0] == "unfit" and check.refusal:
        raise check.refusal
    if reply[0] != "stored":
        raise _refusal(network, report, limits, *reply)
    if draft:
        drain(connection, network)
    return _receipt(network, json.loads((draft and connection.redis.getdel(f"{draft}:receipt")) or reply[1]))


def drain(connection: Connection, network: str) -> None:
    """Finish the merging of a large report, whoever began it."""
    while connection.run("report", network, "drain")[0] == "backlog":
        pass


def _digest(report: Report) -> str:
    return hashlib.sha256(json.dumps(report.to_dict(), sort_keys=True).encode()).hexdigest()[:16]


def _head(report: Report) -> dict[str, Any]:
    """All but the devices and links."""
    parts: dict[str, Any] = {"devices": [], "links": [], "nodes": [_node_update(n.to_dict()) for n in report.nodes]}
    if report.band:
        parts["band"] = report.band.to_dict() | _band_update(report.band)
    if placed := positions_in(report.nodes, report.devices):
        parts["position_kind"] = placed[0][2].kind
    return parts


def _device_update(update: DeviceUpdate) -> dict[str, Any]:
    # The allowed nodes go as a list, as the script must check each.
    device = update.to_dict()
    apart = {name: device.pop(name) for name in ("id", "remove", "allowed_nodes") if name in device}
    return apart | to_record(device)


def _link_update(link: MeasuredLink) -> dict[str, Any]:
    return link.to_dict() | {"gain_db": repr(link.gain_db)}


def _node_update(node: dict[str, Any]) -> dict[str, Any]:
    apart = {name: str(node[name]) for name in ("id", "applied_version") if name in node}
    return apart | to_record({name: value for name, value in node.items() if name not in apart})


def _band_update(band: BandUpdate) -> dict[str, Any]:
    return {
        "samples_hz": [repr(hz) for hz in band.samples_hz[-WINDOW[-1] :]],
        "observed_at": repr(band.observed_at.timestamp()) if band.observed_at else "",
        "channels": [*map(_channel_update, band.channels)],
    }


def _channel_update(update: ChannelUpdate) -> dict[str, Any]:
    limits = None if update.max_power_dbm is None else [(node, repr(dbm)) for node, dbm in update.max_power_dbm.items()]
    parts = {"id": update.id, "reclaimed": update.reclaimed, "nodes": update.nodes or None, "limits": limits}
    return {name: value for name, value in parts.items() if value is not None}


def _cost(update: DeviceUpdate | MeasuredLink) -> int:
    """A device's stored record is decoded and written again, however little of it changes."""
    if isinstance(update, MeasuredLink):
        return 3
    return 20 + len(update.gains_db or ()) + len(update.allowed_nodes or ())


def _slices(report: Report) -> Iterator[str]:
    sections: list[tuple[str, list[Any], Callable[[Any], object]]]
    sections = [("devices", report.devices, _device_update), ("links", report.links, _link_update)]
    for section, updates, for_lua in sections:
        first = 0
        for piece in pieces(updates, _cost, _SLICE_COST):
            yield compact({section: [*map(for_lua, piece)], "first": first})
            first += len(piece)


def _growth(connection: Connection, network: str, report: Report) -> int:
    stays = {device.id: not device.remove for device in report.devices}
    return sum(stays.values()) - len(stays.keys() & set(connection.redis.hkeys(network_key(network, "devices"))))


def _refusal(network: str, report: Report, limits: Limits, outcome: str, *details: str) -> Exception:
    match outcome:
        case "missing":
            return NotFoundError.network(network)
        case "position":
            section, i, position = positions_in(report.nodes, report.devices)[0]
            field = f"{section}[{i}].position"
            return InputError.at(field, f"{field} has {position.kind}. Write {details[0]}, as the network does.")
        case "full":
            message = f"devices would grow past the limit of {limits.devices:,}. Remove some, or raise --max-devices."
            return InputError.at("devices", message)
        case "moved":
            return BusyError("Other writes keep changing the radios that this report depends on. Send it again.")
        case "reused":
            message = "Idempotency-Key was already used for another report. Give each report a key of its own."
            return InputError.at("Idempotency-Key", message)
    return redis.ConnectionError("The store lost part of the report while it was being written.")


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
    return Receipt(network=network, revision=answer["revision"], ignored=ignored)
