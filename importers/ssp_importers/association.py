"""Read a user's association: the node that each device is to use."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from ssp_documents.decoding import decode_json
from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.state import NetworkState
from ssp_importers.cells.headings import Overrides
from ssp_importers.cells.ids import as_text
from ssp_importers.files.archives import json_text
from ssp_importers.files.streams import rereadable
from ssp_importers.notes import AmbiguousError
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import ReadOptions, Table
from ssp_importers.tally import Tally

_FORMS = 'Give a table with one device and one node column, a JSON object {"DEVICE": "NODE"}, or an allocation.'
_Assignment = tuple[int, str, str, str]
"""The entry's number, its location in the file, the device, and its node or an empty string."""


def import_association(path: Path, state: NetworkState) -> dict[str, str]:
    """Read the file, skipping devices with no node. One bad entry rejects the file, as it would alter the score."""
    devices, nodes = {device.id for device in state.devices}, {node.id for node in state.nodes}
    with rereadable(path) as file:
        if (entries := _json_entries(file, str(path))) is None:
            table = _table(file)
            association = _checked(_table_entries(table, devices, nodes), devices, nodes, table.tally)
        else:
            tally = Tally(str(path))
            tally.read, association = len(entries), _checked(entries, devices, nodes, tally)
            tally.summarise()
    if not association:
        raise InputError.at("association", f"{path} gives no device a node. {_FORMS}")
    return association


def _checked(
    entries: Iterable[_Assignment], devices: Collection[str], nodes: Collection[str], tally: Tally
) -> dict[str, str]:
    found: dict[str, str] = {}
    for number, where, device, node in entries:
        if not node:
            tally.skip(number, "it names no node")
            continue
        for kind, name, known in (("device", device, devices), ("node", node, nodes)):
            if name not in known:
                message = f"{where}: the state has no {kind} {shown(name)}. Correct the id, or remove the entry."
                raise InputError.at("association", message)
        if device in found:
            tally.merge(number, "it repeats an earlier row")
        if found.setdefault(device, node) != node:
            message = f"{where}: {shown(device)} is at {shown(node)}, and earlier at {shown(found[device])}. Keep one."
            raise InputError.at("association", message)
    return found


def _json_entries(path: Path, source: str) -> list[_Assignment] | None:
    """The entries of an allocation or of an object {device: node}. None for other files, which are read as tables."""
    try:
        data = decode_json(json_text(path))
    except InputError:
        return None
    if not isinstance(data, dict):
        return None
    if isinstance(served := data.get("devices"), list) and "unserved" in data:
        orders = [order if isinstance(order, dict) else {"node": order} for order in served]
        return [
            (i + 1, f"{source}, devices[{i}]", as_text(one.get("id")), as_text(one.get("node")))
            for i, one in enumerate(orders)
        ]
    if any(isinstance(value, dict | list) for value in data.values()):
        return None
    return [
        (i, f"{source}, {shown(device)}", device, as_text(node)) for i, (device, node) in enumerate(data.items(), 1)
    ]


def _table(path: Path) -> Table:
    try:
        table = Table(path, "association", ("sender", "receiver"), ReadOptions(Overrides(())))
    except AmbiguousError:
        raise InputError.at("association", f"{path} has several device or node columns. {_FORMS}") from None
    if len(table.columns) < 2:
        raise InputError.at("association", f"{path} has the columns {shown(', '.join(table.header))}. {_FORMS}")
    return table


def _table_entries(table: Table, devices: Collection[str], nodes: Collection[str]) -> Iterator[_Assignment]:
    def id_in(row: Row, field: str, known: Collection[str]) -> str:
        # A known id may look like a missing value ("NA"), or have the apostrophe that keeps it from being a formula.
        written = as_text(row[1][place]) if (place := table.columns[field]) < len(row[1]) else ""
        return next((name for name in (written, written.removeprefix("'")) if name in known), table.text(row, field))

    table.tally.is_strict = True
    for row in table:
        yield row[0], f"{table.source}, row {row[0]}", id_in(row, "sender", devices), id_in(row, "receiver", nodes)
