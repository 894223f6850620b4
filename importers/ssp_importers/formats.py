"""CSV, TSV, space-separated text, xlsx, JSON, JSON Lines, KML and GPX, all as numbered rows of cells."""

import csv
import io
import json
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ssp_documents.decoding import decode_json
from ssp_documents.errors import InputError
from ssp_importers.archives import ZIP, unpacked
from ssp_importers.columns import KNOWN, plain
from ssp_importers.files import decode
from ssp_importers.records import Record, crs_of, flattened, records_in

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


def read_grid(path: Path, encoding: str | None, expected: set[str]) -> Grid:
    """`expected` has further names that mark a header. `book.xlsx#Sheet` picks a sheet, and `x.json#key` a list."""
    file, _, sheet = (str(path), "", "") if path.exists() or "#" not in str(path) else str(path).rpartition("#")
    source, known = str(path), KNOWN | expected
    content = unpacked(Path(file), source)
    if content.startswith(ZIP):
        return _from_workbook(content, source, sheet, known)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.at("", f"{source} is an old or protected Excel file. Save it as .xlsx or CSV.")
    declared = re.match(rb"<\?xml[^>]*encoding=.((?!utf)[\w-]+)", content, re.IGNORECASE)
    text = decode(content, source, encoding or (declared[1].decode() if declared else None))
    if re.match(r"\s*<([?!]|[\w:]+(\s+[\w:]+=|>\s*<))", text):
        from ssp_importers.markup import points_in

        return replace(_from_records(source, points_in(text, source)), crs="EPSG:4326")
    if re.match(r'\s*(\{\s*["}]|\[\s*[{\[\]])|.*\n\{".*\}\r?\n\{"', text):
        return _from_json(text, source, sheet, known)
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
    if delimiter == " ":
        text = "\n".join(line.strip().removeprefix("# ").replace("\t", " ") for line in re.split("\r\n|\r|\n", text))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=False)
    for cells in reader:
        yield reader.line_num, [_trimmed(cell) for cell in cells]


def _from_text(text: str, source: str, known: set[str]) -> Grid:
    hint = re.match(r'"?sep=(.)"?\r?\n', text, re.IGNORECASE)
    text = "\n" + text[hint.end() :] if hint else text

    def merit(delimiter: str) -> tuple[bool, int, float]:
        rows = [
            cells for _, (_, cells) in zip(range(_ROWS_TO_SNIFF), _split(text, delimiter), strict=False) if any(cells)
        ]
        width, alike = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        names = max((_recognised(cells, known) for cells in rows if len(cells) > 1 or width == 1), default=0)
        return width > 1 or bool(names), names, alike / (len(rows) or 1) * (width > 1)

    try:
        candidates = {delimiter: merit(delimiter) for delimiter in (hint[1] if hint else "\t;,|")}
        # A title or a name can hold spaces, so they only count where nothing else splits the rows.
        if not hint and not any(names and split for _, names, split in candidates.values()):
            candidates[" "] = merit(" ")
        delimiter = max(candidates, key=candidates.__getitem__)
        return _with_header(source, list(_split(text, delimiter)), known, delimiter)
    except csv.Error as error:
        raise InputError.at("", f"{source} is not a table: {error}. Look for a quote that is never closed.") from None


def _from_workbook(content: bytes, source: str, wanted: str, known: set[str]) -> Grid:
    import openpyxl

    def value(cell: Any) -> Cell:
        # An id such as 007 is often the number 7, shown with zeros.
        padded = type(cell.value) is int and re.fullmatch("00+", cell.number_format or "")
        return str(cell.value).zfill(len(cell.number_format)) if padded else _trimmed(cell.value)

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
        sheets = {
            s.title: [(n, [*map(value, cells)]) for n, cells in enumerate(s.iter_rows(), 1)] for s in book.worksheets
        }
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError.at("", f"{source} is not an xlsx workbook ({error}). Save it as .xlsx or CSV.") from None
    tables = [
        name
        for name, rows in sheets.items()
        if any(_recognised(cells, known) > 1 for _, cells in rows[:_ROWS_TO_SNIFF])
    ]
    names = [wanted] if wanted else tables or list(sheets)[:1]
    if len(names) != 1 or names[0] not in sheets:
        file = source.removesuffix(f"#{wanted}")
        raise InputError.at(
            "", f"{file} has the sheets {', '.join(sheets)}. Pick one, as in '{file}#{next(iter(sheets))}'."
        )
    return _with_header(source, sheets[names[0]], known)


def _from_json(text: str, source: str, wanted: str, known: set[str]) -> Grid:
    try:
        data = decode_json(text)
    except InputError as error:
        lines = [(number, line) for number, line in enumerate(re.split("\r\n|\r|\n", text), 1) if line.strip()]
        whole = [_is_object(line) for _, line in lines[:_ROWS_TO_SNIFF]]
        if len(lines) > 1 and 2 * sum(whole) >= len(whole) and lines[0][1].strip() != "[" and "{" in lines[1][1]:
            return _from_lines(lines, source)
        if len(lines) > 2 and whole[0] and not any(whole[1:]):
            grid = _from_text(text.replace(lines[0][1], "", 1), source, known)
            return replace(grid, above=grid.above + 1)
        raise InputError.at("", f"{source}: {error}") from None
    return replace(_from_records(source, records_in(data, source, wanted)), crs=crs_of(data))


def _is_object(line: str) -> bool:
    try:
        return isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


def _from_lines(lines: list[tuple[int, str]], source: str) -> Grid:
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
    return replace(_from_records(source, [*records.values()], [*records]), broken=tuple(broken))


def _from_records(source: str, records: Sequence[Record], numbers: Sequence[int] = ()) -> Grid:
    entries = flattened(records)
    header = list(dict.fromkeys(name for entry in entries for name in entry))
    if not header:
        raise InputError.at("", f"{source} is empty. Give an object for each row.")
    cells = ([_trimmed(entry.get(name)) for name in header] for entry in entries)
    return Grid(source, header, [*zip(numbers or range(1, len(entries) + 1), cells, strict=True)])
