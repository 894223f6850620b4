"""Check a report from a token that is restricted to one node.

The sets are allow-lists: a field that is added to reports later is refused until it is listed here.
"""

import itertools
from collections.abc import Iterator

from ssp_documents.access_fields import Path
from ssp_documents.base import Document
from ssp_documents.errors import Mistake
from ssp_documents.messages import MOST_MISTAKES, field_name, shown
from ssp_documents.requests import BandUpdate, DeviceUpdate, Report
from ssp_service.errors import ForbiddenError

_OF_A_REPORT = {"devices", "nodes", "links", "band"}
_OF_A_NODE = {"id", "up", "draining", "position", "applied_version"}
_OF_A_DEVICE = {
    "id",
    "gains_db",
    "traffic_bps",
    "payload_bytes",
    "report_interval_s",
    "battery_j",
    "position",
    "applied_version",
}
_OF_A_LINK = {"sender", "receiver", "gain_db"}
_OF_THE_BAND = {"reclaimed", "channels", "observed_at", "expires_at"}
_OF_A_CHANNEL = {"id", "reclaimed", "nodes", "max_power_dbm"}
"""A node may only lower `max_power_dbm`, and shorten its grant. The store enforces that, as it knows the old values."""
_WIDER = "or send it with a token for the whole network."

_Findings = Iterator[tuple[Path, str]]
"""The path of each forbidden field, and the message that follows its name."""


def check_node_rights(node: str, report: Report) -> None:
    found = itertools.islice(_violations(node, report), MOST_MISTAKES)
    if mistakes := [Mistake(field_name(path), f"{field_name(path)} {predicate}") for path, predicate in found]:
        raise ForbiddenError(mistakes)


def _violations(node: str, report: Report) -> _Findings:
    yield from _other_fields(report, _OF_A_REPORT, ())
    if report.band:
        yield from _of_the_band(node, report.band)
    for i, update in enumerate(report.nodes):
        if update.id != node:
            yield ("nodes", i, "id"), f"is {shown(update.id)}, {_only(node)} Remove the entry, {_WIDER}"
        yield from _other_fields(update, _OF_A_NODE, ("nodes", i))
    for i, link in enumerate(report.links):
        if node not in (link.sender, link.receiver):
            yield ("links", i), f"joins two other nodes, {_only(node)} Remove it, {_WIDER}"
        yield from _other_fields(link, _OF_A_LINK, ("links", i))
    for i, device in enumerate(report.devices):
        yield from _of_a_device(node, device, ("devices", i))


def _of_the_band(node: str, band: BandUpdate) -> _Findings:
    others = list(_other_fields(band, _OF_THE_BAND, ("band",)))
    yield from others
    for other in sorted(band.expires_at.keys() - {node}):
        yield ("band", "expires_at", other), f"is another node's grant, {_only(node)} Remove it, {_WIDER}"
    for i, channel in enumerate(band.channels):
        path = ("band", "channels", i)
        yield from _other_fields(channel, _OF_A_CHANNEL, path)
        if channel.reclaimed is False:
            yield (*path, "reclaimed"), f"is false, but a node's token may not return a channel. Remove it, {_WIDER}"
    if band.reclaimed is False:
        yield ("band", "reclaimed"), f"is false, but a node's token may not return the band. Remove band, {_WIDER}"
    elif not (band.reclaimed or band.channels or band.expires_at or others):
        yield ("band",), f"would renew the band, but a node's token may only reclaim it. Remove it, {_WIDER}"


def _of_a_device(node: str, device: DeviceUpdate, path: Path) -> _Findings:
    gains_db = device.gains_db or {}
    findings = [
        *_other_fields(device, _OF_A_DEVICE if device.remove else _OF_A_DEVICE | {"remove"}, path),
        *(
            ((*path, "gains_db", other), f"is another node's gain, {_only(node)} Remove it, {_WIDER}")
            for other in gains_db
            if other != node
        ),
    ]
    yield from findings
    if not (findings or gains_db or device.only_acknowledges):
        yield (*path, "gains_db", node), f"is missing, but a node may only report devices it hears. Add it, {_WIDER}"


def _other_fields(part: Document, allowed: set[str], path: Path) -> _Findings:
    for name in sorted(part.model_fields_set - allowed):
        # An empty `samples_hz` changes nothing. Other empty lists do: no allowed nodes means that all are barred.
        if name != "samples_hz" or getattr(part, name):
            yield (*path, name), f"may not be set with a node's token. Remove it, {_WIDER}"


def _only(node: str) -> str:
    return f"but this token is for {shown(node)} alone."
