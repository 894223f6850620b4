"""A project's settings for what its lists do not say: defaults, and settings by the value in a column."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.project import Fleet, NodeFleet, presets_of
from ssp_documents.units import counted, some
from ssp_importers.cells.headings import plain
from ssp_importers.cells.ids import as_text
from ssp_importers.notes import say
from ssp_importers.sites.unique_ids import Entry
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import Table

_ANY_OTHER = "*"
_STILL_READ = ("id", "role", "kind")
"""A column that chooses settings gives no other field but these."""


def _section(role: str) -> str:
    return f"{role}s" if role in ("device", "candidate") else "nodes"


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


class Presets:
    """A cell comes first, then the settings for a column's value, and then the default."""

    def __init__(self, fleets: Mapping[str, Fleet] | None = None) -> None:
        """`fleets` are by the project's section: nodes, candidates or devices."""
        self._fleets = defaultdict[str, Fleet](NodeFleet, fleets or {})
        self._defaults = {section: fleet.fields for section, fleet in self._fleets.items()}
        self._named = {name for _, preset in presets_of("", self._fleets["devices"]) for name in preset.fields}
        self._keys = {
            (section, column): {_folded(value): value for value in values}
            for section, fleet in self._fleets.items()
            for column, values in fleet.by.items()
        }
        self._headings: dict[str, list[str]] = {}
        self._unknown = defaultdict[tuple[str, str], dict[str, str]](dict)
        self.rows = Counter[tuple[str, str, str]]()
        """By section, column and value: how many rows took those settings. An empty cell's value is empty."""

    def filled(self, role: str, entry: Entry) -> Entry:
        """The entry with the defaults for what it lacks. A battery is new unless its charge is given."""
        full = entry | self._defaults.get(_section(role), {}) | entry
        return full | {"battery_j": full["battery_full_j"]} | full if "battery_full_j" in full else full

    def claim_columns(self, table: Table) -> None:
        """Take the columns that choose settings, before anything else guesses at their meaning."""
        names = [plain(name) for name in table.header]
        # A list of nodes may hold rows of the other two.
        for section in ("nodes", "candidates", "devices") if table.file == "nodes" else (table.file,):
            self._headings[section] = table.header
            for column in self._fleets[section].by:
                if plain(column) in names:
                    index = names.index(plain(column))
                    table.drop(*(name for name, i in table.columns.items() if i == index and _gives_way(name)))
                    table.columns[f"settings:{plain(column)}"] = index

    def of_row(self, table: Table, row: Row, role: str) -> Entry:
        section, fields = _section(role), Entry()
        for column, values in self._fleets[section].by.items():
            if (index := table.columns.get(f"settings:{plain(column)}")) is None:
                continue
            # The table reads "none" as an empty cell, but here it may be a value.
            text, keys = as_text(row[1][index] if index < len(row[1]) else ""), self._keys[section, column]
            is_empty = table.cell(row, f"settings:{plain(column)}") == ""
            value = keys.get(_folded(text), "" if is_empty else keys.get(_ANY_OTHER))
            if value is None:
                self._unknown[section, column].setdefault(text, f"{table.source}, row {row[0]}")
            else:
                self.rows[section, column, value] += 1
                fields |= values[value].fields if value in values else {}
        return fields

    def complete(self, nodes: Iterable[Entry], devices: Iterable[Entry], access: str) -> None:
        """Fill in the defaults. Raises `InputError` for a column that no list has, or a value with no settings."""
        self._check_columns()
        for (section, column, value), count in self.rows.items():
            if not value and value not in self._fleets[section].by[column]:
                say(
                    f"Warning: {shown(column)} is empty in {counted(count, 'row')} of {section}, so the defaults apply."
                )
        for node in nodes:
            node |= self.filled(node["role"], node)
        for device in devices:
            device |= self.filled("device", device)
            if access == "slotted" and "payload_bytes" in self._named:
                _payload_as_traffic(device)

    def _check_columns(self) -> None:
        for (section, column), places in self._unknown.items():
            key, (text, place) = f"{section}.by.{column}", next(iter(places.items()))
            more = f" It also lacks {some([*map(shown, places)][1:])}." * (len(places) > 1)
            fix = f'Correct the cell, or add {shown(text)} = {{}} with its settings. "*" stands for any other value.'
            raise InputError.at(key, f"{key} has no settings for {shown(text)}, in {place}.{more} {fix}")
        for section, column in self._keys.keys() - {one[:2] for one in self.rows}:
            key, headings = f"{section}.by.{column}", self._headings.get(section, [])
            if plain(column) in map(plain, headings):
                continue
            among = f"Write one of the {counted(len(headings), 'heading')}: {some(headings)}"
            raise InputError.at(key, f"{key} names a column that no row of {section} has. {among}.")


def _gives_way(field: str) -> bool:
    return field not in _STILL_READ and not field.startswith("settings:")


def _payload_as_traffic(device: Entry) -> None:
    """Slotted access knows a mean rate, and no payload."""
    if (payload_bytes := device.pop("payload_bytes", None)) is None or "traffic_bps" in device:
        return
    if "report_interval_s" not in device:
        finding = f"devices.payload_bytes needs the time between readings, which {shown(device['id'])} lacks"
        raise InputError.at("devices.report_interval_s", f"{finding}. Add devices.report_interval_s.")
    device["traffic_bps"] = 8 * payload_bytes / device["report_interval_s"]
