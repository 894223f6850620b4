"""Export an allocation as JSON, a CSV of the devices, or GeoJSON, according to the file's extension."""

import csv
import io
import itertools
import json
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ssp_cli.files import write_text
from ssp_documents.allocation import ServedDevice
from ssp_documents.state import Position
from ssp_solver import Allocation, NetworkState

ENDINGS = (".json", ".csv", ".geojson")
_COLUMNS = ["id", "served", *list(ServedDevice.model_fields)[1:], "reason", "detail"]
_RADIO_COLUMNS = ("mode", "power_dbm")
_HOP_COLUMNS = {"hop_modes": "{modes}", "hop_airtime": "{airtime:.4g}"}
_CHANNEL_COLUMNS = {"hop_channels": "{channels}"}


def export(state: NetworkState, allocation: Allocation, path: Path) -> None:
    match path.suffix.lower():
        case ".csv":
            text = _as_csv(state, allocation)
        case ".geojson":
            text = geojson_text(state, path, _features(state, allocation))
        case _:
            text = allocation.to_json(indent=1) + "\n"
    write_text(path, text)


def _device_rows(state: NetworkState, allocation: Allocation) -> list[dict[str, Any]]:
    rows = {device.id: device.to_dict() | {"served": False} for device in allocation.unserved}
    for device in allocation.devices:
        routes = " | ".join(" > ".join(route.path) for route in device.routes)
        rows[device.id] = device.to_dict() | {"served": True, "routes": routes}
    return [rows[device.id] for device in state.devices]


def _as_csv(state: NetworkState, allocation: Allocation) -> str:
    hop_columns = (_HOP_COLUMNS if state.is_physical else {}) | (_CHANNEL_COLUMNS if state.channels else {})
    rows, hops = _device_rows(state, allocation), _hop_cells(allocation, hop_columns)
    has_radios = any(map(state.radio_of, state.devices))
    columns = [name for name in _COLUMNS if has_radios or name not in _RADIO_COLUMNS]
    if not any(device.stored_until for device in allocation.devices):
        columns.remove("stored_until")
    columns += hop_columns
    return csv_text(columns, (row | hops.get(row["id"], {}) for row in rows))


def csv_text(columns: list[str], rows: Iterable[dict[str, Any]]) -> str:
    def inert(cell: object) -> object:
        """An apostrophe keeps a spreadsheet from running text as a formula."""
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    buffer = io.StringIO()
    # Quoted, text also stays in its cell where a spreadsheet splits on semicolons.
    writer = csv.DictWriter(buffer, columns, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: inert(cell) for name, cell in row.items()} for row in rows)
    text = buffer.getvalue()
    # Excel needs a byte-order mark to read UTF-8.
    return text if text.isascii() else f"\ufeff{text}"


def geojson_text(state: NetworkState, path: Path, features: Iterable[dict[str, Any]]) -> str:
    if any(node.position and node.position.lat is None for node in state.nodes):
        print(f"Warning: {path} has positions in metres, which a map will take for degrees.", file=sys.stderr)
    return json.dumps({"type": "FeatureCollection", "features": list(features)}) + "\n"


def feature(kind: str, properties: dict[str, Any], *places: Position | None) -> dict[str, Any]:
    points = [place.east_north for place in places if place]
    shape = (
        {"type": "Point", "coordinates": points[0]}
        if len(points) == 1
        else {"type": "LineString", "coordinates": points}
    )
    return {"type": "Feature", "geometry": shape if all(places) else None, "properties": {"kind": kind, **properties}}


def _scheduled(allocation: Allocation) -> dict[tuple[str, str], dict[str, Any]]:
    """Each link's airtime, modes and channels, the most used first. Maps can style by text, but not by a list."""
    airtime: dict[tuple[str, str], float] = defaultdict(float)
    used: dict[tuple[tuple[str, str], str], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for entry in allocation.schedule:
        for hop in entry.links:
            airtime[hop] += entry.share
        for send in entry.sends or []:
            used[(send.sender, send.receiver), "modes"][send.mode] += entry.share
            if send.channel is not None:
                used[(send.sender, send.receiver), "channels"][send.channel] += entry.share
    properties: dict[tuple[str, str], dict[str, Any]] = {hop: {"airtime": share} for hop, share in airtime.items()}
    for (hop, name), shares in used.items():
        properties[hop][name] = ", ".join(sorted(shares, key=shares.__getitem__, reverse=True))
    return properties


def _hop_cells(allocation: Allocation, columns: dict[str, str]) -> dict[str, dict[str, str]]:
    """For each served device, a cell for each column, with one value for each hop of its routes."""
    scheduled = _scheduled(allocation)

    def cell(device: ServedDevice, form: str) -> str:
        routes = (itertools.pairwise(route.path) for route in device.routes)
        return " | ".join(" > ".join(form.format_map(scheduled[hop]) for hop in hops) for hops in routes)

    return {
        device.id: {column: cell(device, form) for column, form in columns.items()} for device in allocation.devices
    }


def _features(state: NetworkState, allocation: Allocation) -> Iterator[dict[str, Any]]:
    site = {node.id: node.position for node in state.nodes}
    for node in state.nodes:
        storage = {"store_bytes": size} if (size := (allocation.store_bytes or {}).get(node.id)) else {}
        yield feature("node", {"id": node.id, "role": node.role, "up": node.up} | storage, node.position)
    scheduled = _scheduled(allocation)
    for link in allocation.links:
        yield feature(
            "link",
            link.to_dict() | scheduled.get((link.sender, link.receiver), {}),
            site[link.sender],
            site[link.receiver],
        )
    for device, row in zip(state.devices, _device_rows(state, allocation), strict=True):
        yield feature("device", row, device.position)
        if row["served"]:
            yield feature("association", {"id": device.id, "node": row["node"]}, device.position, site[row["node"]])
