"""Devices and nodes as they are stored. Each value stays JSON text, so that a merge need not parse it."""

from collections.abc import Iterable, Mapping
from typing import Any

from pydantic_core import from_json

from ssp_service.control.network import network_key
from ssp_service.records import compact
from ssp_service.store.backend import Backend
from ssp_solver import InputError


def to_entry(entry: Mapping[str, Any]) -> dict[str, Any]:
    record: dict[str, Any] = {"fields": {k: compact(v) for k, v in entry.items() if k not in ("id", "gains_db")}}
    if "gains_db" in entry:
        record["gains"] = {node: repr(gain_db) for node, gain_db in entry["gains_db"].items()}
    return record


def from_entries(stored: Mapping[str, str]) -> list[dict[str, Any]]:
    """Entries as a state has them, in the order in which they came. A node that is down by silence is `silent`."""
    records = from_json(f"[{','.join(stored.values())}]")
    entries = []
    for name, record in sorted(zip(stored, records, strict=True), key=lambda pair: pair[1]["n"]):
        entry = from_json("{" + ",".join(f'"{k}":{text}' for k, text in sorted(record["fields"].items())) + "}")
        if "gains" in record:
            entry["gains_db"] = {node: float(text) for node, text in sorted(record["gains"].items())}
        if record.get("silent") and entry.get("up", True):
            entry |= {"up": False, "silent": True}
        entries.append({"id": name} | entry)
    return entries


def refuse_new_dots(backend: Backend, network: str, section: str, ids: Iterable[str]) -> None:
    """HTTP clients fold `.` and `..` out of a path, so their orders could not be read. Stored ones may stay."""
    homes = [network_key(network, part) for part in (["nodes"] if section == "nodes" else ["devices", "retired"])]
    for i, name in enumerate(ids):
        if name in (".", "..") and not any(backend.run(*(("HGET", home, name) for home in homes))):
            field = f"{section}[{i}].id"
            raise InputError.at(field, f'{field} is "{name}", which cannot stand in a URL\'s path. Rename it.')
