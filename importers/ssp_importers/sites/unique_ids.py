"""Give each row of a site list an id of its own, and merge the rows that repeat a site."""

import itertools
import re
from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator, Mapping
from typing import Any

from ssp_documents.messages import shown
from ssp_documents.units import counted, some
from ssp_importers.cells.headings import LABELS, NAMES, plain
from ssp_importers.cells.ids import as_text
from ssp_importers.notes import say
from ssp_importers.sites.rounded_ids import is_scientific, warn_of_rounded_ids
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import Table

Entry = dict[str, Any]

_LONGEST_ID = 128
_ID_HEADINGS = {*NAMES["id"]} - {*LABELS}


def free_id(stem: str, counts: Iterator[int], *taken: Container[str]) -> str:
    """The stem with the first of the counts that makes an id that is not taken."""
    names = (stem[: _LONGEST_ID - len(f"-{count}")] + f"-{count}" for count in counts)
    return next(name for name in names if not any(name in ids for ids in taken))


def warn_of_ids_alike(ids: Iterable[str]) -> None:
    spellings = defaultdict[str, list[str]](list)
    for name in ids:
        spellings[re.sub(r"(?<!\d)[-_ ]|[-_ ](?!\d)", "", name.casefold())].append(shown(name))
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        finding = f"ids that differ only in case, spaces or hyphens count as different sites: {some(alike)}"
        say(f"Warning: {finding}. If they are one site, write its id the same way everywhere.")


class UniqueIds:
    """The ids of one table. A row with a position of its own always gets one, whatever its id cell holds."""

    def __init__(self, table: Table) -> None:
        self._table, has_ids = table, "id" in table.columns
        self._rounded = warn_of_rounded_ids(table, table.columns["id"]) if has_ids else set()
        self._has_labels = has_ids and "id" not in table.named and plain(table.heading("id")) not in _ID_HEADINGS
        self._written = {self._cleaned(row) for row in table.rows}
        self._sites: dict[Hashable, Entry] = {}
        self._added: set[tuple[int, str]] = set()
        # Repeats are counted, not named by row, so that a title or another format changes no id.
        self._counts = defaultdict[str, Iterator[int]](lambda: itertools.count(2), {"": itertools.count(1)})
        self._renamed, self._numbered, self._shortened = defaultdict[str, list[str]](list), list[str](), list[int]()

    def _cleaned(self, row: Row) -> str:
        cell = self._table.cell(row, "id")
        text = "" if is_scientific(cell) else as_text(cell)
        if not text.isprintable():
            text = "".join(c if c.isprintable() else " " * c.isspace() for c in re.sub(r"\r\n?", "\n", text)).strip()
        return text[:_LONGEST_ID]

    def written_id(self, row: Row) -> str:
        """The row's id on one line, or an empty string if it has none that can be used."""
        table, name = self._table, self._cleaned(row)
        cell = str(table.cell(row, "id"))
        if any(len(re.split("[,;\t|]", line)) >= max(len(table.header), 3) for line in cell.splitlines()[1:]):
            raise table.error(row, "id", "runs on into the next rows. Find it, and close its quote")
        if len(cell) > _LONGEST_ID or not cell.replace("\u00a0", " ").isprintable():
            self._shortened.append(row[0])
        return name

    def add(self, row: Row, entry: Entry, entries: dict[str, Entry], built: Mapping[str, Entry]) -> None:
        """Add the entry to `entries`, or merge it into a duplicate. `built` has the nodes a candidate may repeat."""
        name, position = entry["id"], entry.get("position")
        # Two meters in one building share an address, so rows with one label are merged only if all their cells agree.
        key = (id(entries), name, tuple(row[1] if self._has_labels else (position or {}).values()))
        first = entries.get(name) or built.get(name)
        if name and not (position and row[0] in self._rounded):
            is_apart = self._has_labels and position and (id(entries), name) in self._added
            is_there = first and (not position or first.get("position", position) == position) and not is_apart
            if duplicate := self._sites.get(key) or (first if is_there else None):
                self._merge(row, entry, duplicate, is_built=duplicate is built.get(name))
                return
        taken = (self._written, entries, built)
        if "id" not in self._table.columns:
            own = f"{self._table.file[:-1]}-{row[0]}"
            entry["id"] = free_id(own, itertools.count(2), *taken) if own in entries or own in built else own
        elif first or not name:
            entry["id"] = free_id(name or f"unnamed-{self._table.file[:-1]}", self._counts[name], *taken)
            (self._renamed[name] if name else self._numbered).append(f"{entry['id']} (row {row[0]})")
        entries[entry["id"]] = self._sites[key] = entry
        self._added.add((id(entries), name))

    def _merge(self, row: Row, entry: Entry, duplicate: Entry, is_built: bool) -> None:
        if is_built:
            self._table.tally.merge(row[0], "it repeats a node that exists")
            return
        differing = [
            field for field in entry if duplicate.setdefault(field, entry[field]) != entry[field] and field != "id"
        ]
        kept = f", whose {' and '.join(differing)} counts" if differing else ""
        self._table.tally.merge(row[0], f"it repeats the site of an earlier row{kept}")

    def summarise(self, surveyed: bool) -> None:
        """Name the sites whose ids are not as written."""
        source = self._table.source
        if self._renamed:
            made = [name for names in self._renamed.values() for name in names]
            finding = f"different sites share {counted(len(self._renamed), 'id')}: {some([*map(shown, self._renamed)])}"
            outcome = f"The first keeps the id{', and gets its readings' * surveyed}"
            say(f"Warning: {source}: {finding}. {outcome}. The repeats became {some(made)}.")
        if self._numbered:
            whom = f"{counted(len(self._numbered), 'site')} with no usable id"
            say(f"Warning: {source}: numbered {whom}: {some(self._numbered)}.")
        if rows := self._shortened:
            limit = f"one line of at most {_LONGEST_ID} printable characters"
            say(f"Warning: {source}: made the id {limit} in {counted(len(rows), 'row')} ({some(rows)}).")
