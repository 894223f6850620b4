"""Choose the id column of a site list."""

import re

from ssp_documents.messages import shown
from ssp_importers.cells.headings import KNOWN, LABELS, NAMES, is_serial, plain, words
from ssp_importers.cells.ids import as_text
from ssp_importers.notes import say
from ssp_importers.positions.choosing import POSITION_FIELDS
from ssp_importers.sites.rounded_ids import is_scientific, warn_of_rounded_ids
from ssp_importers.tables.table import Table
from ssp_importers.tally import TOLERATED_SHARE

_ROW_NUMBERS = {"objectid", "fid", "oid", "gid", "ogcfid", "globalid", "placemarkid"}
_KEY_WORDS = {"no", "nr", "num", "number", "code", "ref", "reference", "tag", "key", "asset"}
_MEASURES = {"elevation", "elev", "altitude", "alt", "z", "height", "size", "count", "year", "date", "time", "reading"}
_FRACTION_OR_DATE = re.compile(r"-?\d*[.,]\d+|\d{1,4}([-./])\d\d?\1\d{1,4}([ T].*)?|\d\d?:\d\d(:\d\d)?")


def choose_id(table: Table) -> None:
    """Set the table's id column, unless the user has named one. A table may be left with none."""
    if "id" in table.named:
        return
    usual = table.columns.pop("id", None)
    if (best := _best_column(table)) is None:
        return
    table.columns = {"id": best} | table.columns
    if usual is not None and usual != best:
        say(f"{table.source}: {shown(table.header[usual])} does not tell the rows apart, so is not the id.")
        warn_of_rounded_ids(table, usual)


def choose_any_unique(table: Table) -> None:
    """Take any spare column that tells the rows apart, as a row's number changes when another row is deleted."""
    rows = [row for row in table.rows if any(table.cell(row, field) != "" for field in POSITION_FIELDS)]
    distinct, ranks = [*{tuple(cells): None for _, cells in rows}], []
    for index, name in table.unused().items():
        heading = {*words(table.header[index])}
        cells = {as_text(cells[index]) if index < len(cells) else "" for cells in distinct} - {""}
        is_measure = heading & _MEASURES or any(map(_FRACTION_OR_DATE.fullmatch, cells))
        if len(cells) == len(distinct) > 1 and not is_measure and (name not in KNOWN or name == "location"):
            is_key = bool(heading & _KEY_WORDS) or "#" in table.header[index]
            ranks.append((not is_key, "(" in table.header[index], any(" " in cell for cell in cells), index))
    if ranks:
        table.columns = {"id": min(ranks)[-1]} | table.columns
    outcome = (
        f"{shown(table.heading('id'))} is the id, as it is unique" if ranks else "no unique ids, so rows are numbered"
    )
    say(f"{table.source}: {outcome}. To name a column, give --column id=NAME.")


def _best_column(table: Table) -> int | None:
    """The first column that tells the rows apart, or nearly does. Failing that, the one that comes closest."""
    names = {index: name for index, name in table.unused().items() if _may_be_an_id(table, index)}
    ranked = sorted((p for p in names if names[p] in NAMES["id"]), key=lambda p: NAMES["id"].index(names[p]))
    # "Serial No" may as well count the rows.
    counting = [str(number) for number in range(1, len(table.rows) + 1)]
    serials = [p for p in names if is_serial(names[p])]
    numbers = [
        p for p in names if names[p] in _ROW_NUMBERS or (p in serials and [*map(as_text, table.column(p))] == counting)
    ]
    others = sorted((p for p in names if p not in (*ranked, *numbers)), key=serials.__contains__)
    spots = [*zip(*(table.cells(field) for field in POSITION_FIELDS if field in table.columns), strict=True)]
    rows = [i for i, spot in enumerate(spots) if any(spot)] or range(len(table.rows))
    whole = [tuple(cells) for _, cells in table.rows]

    def clashes(index: int) -> int:
        """How many rows would need a made-up id. An id may repeat at one position; a label only in identical rows."""
        cells, rest = table.column(index), spots if spots and index in ranked and names[index] not in LABELS else whole
        usable = {cells[i] for i in rows if cells[i] != "" and not is_scientific(cells[i])}
        return len({(cells[i], rest[i]) for i in rows}) - len(usable)

    counts = {index: clashes(index) for index in names}
    few = max(TOLERATED_SHARE * len(rows), len(rows) > 2)
    fitting = [
        *(p for p in ranked if counts[p] <= (0 if names[p] in LABELS else max(few, names[p] == "id"))),
        *(p for p in others if not counts[p]),
        *(p for p in others if counts[p] <= few and all(counts[p] < counts[label] for label in ranked)),
        *(p for p in numbers if not counts[p]),
    ]
    # A heading such as district_id ends in "id" too, but most of its values repeat.
    closest = sorted((*ranked, *(p for p in others if 2 * counts[p] < len(rows))), key=counts.__getitem__)
    rounded = [p for p in others if any(map(is_scientific, table.column(p)))]
    return next(iter((*fitting, *closest, *rounded)), None)


def _may_be_an_id(table: Table, index: int) -> bool:
    heading = table.header[index]
    fits = plain(heading) in (*NAMES["id"], *_ROW_NUMBERS) or words(heading)[-1:] in (["id"], ["eui"])
    return (fits or is_serial(heading)) and any(cell != "" for cell in table.column(index))
