"""CSV, TSV, space-separated text, workbooks, JSON, KML, GPX and GIS layers, all as numbered rows of cells."""

import csv
import itertools
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ssp_documents.decoding import decode_json
from ssp_documents.errors import InputError
from ssp_importers.cells.headings import KNOWN, plain
from ssp_importers.files.archives import Archive, pick, unpacked
from ssp_importers.files.fences import JSON_START, without_wrapping
from ssp_importers.files.signatures import not_read, refuse_unless_text
from ssp_importers.files.streams import ZIP, decode, numbered_lines
from ssp_importers.maps import geopackages, shapefiles
from ssp_importers.maps.layers import Layer, Record, shape_of
from ssp_importers.maps.projections import WGS84
from ssp_importers.tables import workbooks
from ssp_importers.tables.records import crs_of, flattened, records_in

Cell = str | int | float
"""Text is trimmed, and empty where there is nothing. A number is one that the file itself stored as a number."""
Row = tuple[int, list[Cell]]

_ROWS_TO_SNIFF = 40
_NUMBER = re.compile(r"[-+−]?\d[\d.,]*")


@dataclass(frozen=True)
class Grid:
    source: str
    header: list[str]
    """Column numbers, where the file has no header."""
    rows: list[Row]
    delimiter: str = ""
    above: int = 0
    """Rows of title that stand above the header."""
    crs: str | None = None
    """The coordinate system, where the file declares one."""
    broken: tuple[InputError, ...] = ()
    """An error for each line that could not be parsed."""
    shapes: Mapping[int, str] = field(default_factory=dict)
    """For each row of a map layer that is not one point, what it is: lines, areas or groups of points."""


def read_grid(path: Path, encoding: str | None, expected: set[str]) -> Grid:
    """`expected` has further names that mark a header. `FILE#NAME` picks a sheet, a layer, a list or a zipped file."""
    name, _, part = (str(path), "", "") if path.exists() or "#" not in str(path) else str(path).rpartition("#")
    file, source, known = Path(name), str(path), KNOWN | expected
    content = unpacked(file, source)
    if content.startswith(ZIP):
        archive = Archive(content, source, file.stat().st_size)
        if not archive.is_workbook:
            member = archive.table(part)
            if member.lower().endswith(".shp"):
                return _from_layer(source, shapefiles.read(archive.parts_of(member), source, encoding), known)
            content, part = archive.read(member), "" if archive.is_named(member, part) else part
            archive = Archive(content, source, file.stat().st_size) if content.startswith(ZIP) else archive
        if archive.is_workbook:
            return _from_workbook(archive, source, part, known)
    if shapefiles.is_part(content, file):
        return _from_layer(source, shapefiles.read(shapefiles.parts_beside(file, content), source, encoding), known)
    if content.startswith(geopackages.SQLITE):
        return _from_layer(source, geopackages.read(content, file, source, part), known)
    refuse_unless_text(content, source)
    declared = re.match(rb"<\?xml[^>]*encoding=.((?!utf)[\w-]+)", content, re.IGNORECASE)
    text = without_wrapping(decode(content, source, encoding or (declared[1].decode() if declared else None)), source)
    del content
    # A JSON text sequence is JSON Lines with this mark before each line.
    text = text.replace("\x1e", "") if text.startswith("\x1e") else text
    if re.match(r"\s*+<([?!]|[\w:]+(\s+[\w:]+=|>\s*<))", text):
        from ssp_importers.maps.markup import points_in

        return replace(_from_records(source, points_in(text, source), known), crs=WGS84)
    if re.match(rf'{JSON_START}|.*+\n\{{".*\}}\r?\n\{{"', text):
        return _from_json(text, source, part, known)
    return _from_text(text, source, known)


def _trimmed(cell: object) -> Cell:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return cell
    return "" if cell is None else unicodedata.normalize("NFC", str(cell)).strip().strip("\u200b\ufeff")


def _recognised(cells: list[Cell], known: set[str]) -> int:
    return sum(isinstance(cell, str) and plain(cell) in known for cell in cells)


def _with_header(source: str, rows: list[Row], known: set[str], delimiter: str = "") -> Grid:
    """The header is the row with the most known names, or else the first full row unless that holds numbers."""
    rows = [(number, cells) for number, cells in rows if any(cell != "" for cell in cells)]
    if not rows:
        raise InputError.at("", f"{source} is empty. Give a table with a header row.")
    top = [cells for _, cells in rows[:_ROWS_TO_SNIFF]]
    filled = [sum(cell != "" for cell in cells) for cells in top]
    usual = Counter(filled).most_common(1)[0][0]
    has_numbers = [any(not isinstance(cell, str) or _NUMBER.fullmatch(cell) for cell in cells) for cells in top]
    first_full = next(i for i, count in enumerate(filled) if count >= usual)
    # Data starts at the first full row with a number, and a header comes no later.
    last = next((i for i, count in enumerate(filled) if count >= usual and has_numbers[i]), len(top))
    scores = [
        _recognised(cells, known) * (not has_numbers[i] or _recognised(cells, known) > 1)
        for i, cells in enumerate(top[: last + 1])
    ]
    at = max(range(len(scores)), key=lambda i: (scores[i], filled[i] * bool(scores[i]))) if any(scores) else first_full
    if not any(scores) and has_numbers[at]:
        return Grid(source, [str(i + 1) for i in range(max(map(len, top)))], rows[at:], delimiter, at)
    return Grid(source, [str(cell) for cell in top[at]], rows[at + 1 :], delimiter, at)


def _split(text: str, delimiter: str) -> Iterator[Row]:
    number = 0

    def lines() -> Iterator[str]:
        nonlocal number
        for at, line in numbered_lines(text, ""):
            number = at
            yield (line.strip().removeprefix("# ").replace("\t", " ") if delimiter == " " else line) + "\n"

    for cells in csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=False):
        if any(trimmed := [_trimmed(cell) for cell in cells]):
            yield number, trimmed


def _from_text(text: str, source: str, known: set[str]) -> Grid:
    hint = re.match(r'"?sep=(.)"?\r?\n', text, re.IGNORECASE)
    text = "\n" + text[hint.end() :] if hint else text

    def score(delimiter: str) -> tuple[bool, int, float]:
        rows = [cells for _, cells in itertools.islice(_split(text, delimiter), _ROWS_TO_SNIFF)]
        width, alike = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        names = max((_recognised(cells, known) for cells in rows if len(cells) > 1 or width == 1), default=0)
        return width > 1 or bool(names), names, alike / (len(rows) or 1) * (width > 1)

    try:
        candidates = {delimiter: score(delimiter) for delimiter in (hint[1] if hint else "\t;,|")}
        # A title or a name can hold spaces, so they only count where nothing else splits the rows.
        if not hint and not any(names and split for _, names, split in candidates.values()):
            candidates[" "] = score(" ")
        delimiter = max(candidates, key=candidates.__getitem__)
        return _with_header(source, list(_split(text, delimiter)), known, delimiter)
    except csv.Error as error:
        raise InputError.at("", f"{source} is not a table: {error}. Look for a quote that is never closed.") from None


def _from_workbook(archive: Archive, source: str, wanted: str, known: set[str]) -> Grid:
    sheets = {sheet.name: sheet for sheet in workbooks.read(archive, source)}
    tables = [
        name
        for name, sheet in sheets.items()
        if any(
            _recognised([*map(_trimmed, cells.values())], known) > 1
            for cells in itertools.islice(sheet.cells.values(), _ROWS_TO_SNIFF)
        )
    ]
    sheet = sheets[pick("sheets", [*sheets], tables or [*sheets][:1], wanted, source)]
    sheet.warn_of_unsaved_formulas(source)
    return _with_header(source, [(number, [*map(_trimmed, cells)]) for number, cells in sheet.rows(source)], known)


def _from_layer(source: str, layer: Layer, known: set[str]) -> Grid:
    return replace(_from_records(source, layer.records(), known), crs=layer.crs, shapes=layer.shapes())


def _from_json(text: str, source: str, wanted: str, known: set[str]) -> Grid:
    try:
        data = decode_json(text)
    except InputError as error:
        lines = [(number, line) for number, line in numbered_lines(text, source) if line.strip()]
        whole = [_is_object(line) for _, line in lines[:_ROWS_TO_SNIFF]]
        if len(lines) > 1 and 2 * sum(whole) >= len(whole) and lines[0][1].strip() != "[" and "{" in lines[1][1]:
            return _from_lines(lines, source, known)
        if len(lines) > 2 and whole[0] and not any(whole[1:]):
            grid = _from_text(text.replace(lines[0][1], "", 1), source, known)
            return replace(grid, above=grid.above + 1)
        raise InputError.at("", f"{source}: {error}") from None
    if isinstance(data, dict) and data.get("type") == "Topology":
        raise not_read(source, "a TopoJSON file", "Export its points as GeoJSON")
    return replace(_from_records(source, records_in(data, source, wanted), known), crs=crs_of(data, source))


def _is_object(line: str) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


def _from_lines(lines: list[tuple[int, str]], source: str, known: set[str]) -> Grid:
    records, broken = {}, []
    for number, line in lines:
        try:
            record = decode_json(line)
        except InputError:
            record = None
        if isinstance(record, dict):
            records[number] = record
        else:
            broken.append(InputError.at("", f"{source}, row {number} is not one whole JSON object. Fix or delete it."))
    return replace(_from_records(source, [*records.values()], known, [*records]), broken=tuple(broken))


def _from_records(source: str, records: Sequence[Record], known: set[str], numbers: Sequence[int] = ()) -> Grid:
    entries, header = flattened(records, known)
    numbers = numbers or range(1, len(entries) + 1)
    shapes = {number: shape for number, record in zip(numbers, records, strict=True) if (shape := shape_of(record))}
    if not (header or shapes):
        raise InputError.at("", f"{source} is empty. Give an object for each row.")
    header = header or ["geometry"]
    cells = ([_trimmed(entry[name]) if name in entry else "" for name in header] for entry in entries)
    return Grid(source, header, [*zip(numbers, cells, strict=True)], shapes=shapes)
