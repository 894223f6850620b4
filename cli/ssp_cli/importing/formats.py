"""CSV, TSV, space-separated text, xlsx, GeoJSON and JSON lists, all as numbered rows of cells."""

import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ssp_cli.importing.columns import KNOWN, NAMES, plain
from ssp_cli.importing.text import BROKEN_ARCHIVE, decode, open_binary
from ssp_solver import InputError
from ssp_solver.documents.decoding import decode_json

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


def read_grid(path: Path, encoding: str | None, expected: set[str]) -> Grid:
    """`expected` has further names that mark a header. `book.xlsx#Sheet` picks a sheet."""
    file, _, sheet = (str(path), "", "") if path.exists() or "#" not in str(path) else str(path).rpartition("#")
    source, known = str(path), KNOWN | expected
    try:
        with open_binary(Path(file)) as stream:
            content = stream.read()
    except BROKEN_ARCHIVE as error:
        raise InputError.at("", f"{source} is a broken gzip file: {error}. Copy it again.") from None
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, source, sheet, known)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError.at("", f"{source} is an old or protected Excel file. Save it as .xlsx or CSV.")
    text = decode(content, source, encoding)
    if re.match(r'\s*(\{\s*["}]|\[\s*[{\[\]])', text):
        return _from_json(text, source)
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


def _from_json(text: str, source: str) -> Grid:
    try:
        data = decode_json(text)
    except InputError as error:
        raise InputError.at("", f"{source}: {error}") from None
    if isinstance(data, dict):
        if "crs" in data and data["crs"] and not re.search("CRS84|4326|4258|4269", str(data["crs"])):
            raise InputError.at("", f"{source}: its crs is not longitude and latitude. Export it as EPSG:4326.")
        lists = [part for part in data.values() if isinstance(part, list) and part and isinstance(part[0], dict)]
        data = [data] if data.get("type") == "Feature" else lists[0] if len(lists) == 1 else None
    if not (isinstance(data, list) and data and all(isinstance(entry, dict) for entry in data)):
        raise InputError.at("", f"{source} is neither GeoJSON nor one list of objects. Give an object for each row.")
    entries = [_flat(entry) for entry in data]
    header = list(dict.fromkeys(name for entry in entries for name in entry))
    return Grid(
        source, header, [(n, [_trimmed(entry.get(name)) for name in header]) for n, entry in enumerate(entries, 1)]
    )


def _flat(entry: dict[str, Any]) -> dict[str, Any]:
    """One level of objects is opened up. `coordinates` are [lon, lat], as in GeoJSON, and outrank other positions."""
    if entry.get("type") == "Feature":
        geometry = entry.get("geometry")
        point = geometry.get("coordinates") if isinstance(geometry, dict) and geometry.get("type") == "Point" else None
        entry = {"id": entry.get("id"), "properties": entry.get("properties"), "coordinates": point}
    flat: dict[str, Any] = {}
    for name, value in entry.items():
        flat |= value if isinstance(value, dict) else {name: value}
    if isinstance(point := flat.pop("coordinates", None), list) and len(point) >= 2:
        flat = {name: value for name, value in flat.items() if plain(name) not in NAMES["lat"] + NAMES["lon"]}
        flat |= {"lon": point[0], "lat": point[1]}
    return {name.strip(): value for name, value in flat.items() if value is not None}
