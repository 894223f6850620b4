"""The sheets of xlsx and ODS workbooks. Both are read as streams, and only filled cells are kept."""

import datetime
import io
import itertools
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from ssp_documents.errors import InputError
from ssp_documents.units import counted, some
from ssp_importers.files.archives import Archive
from ssp_importers.files.signatures import not_read
from ssp_importers.notes import say

MOST_CELLS = 10_000_000
_LAST_ROW = 2**20
_NUMBERED_COLUMNS = 64
"""Empty columns among the first of a sheet are kept, so that --column can count them."""
_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text")
)


class Duration(str):
    """A cell that shows a time such as 0:15:00."""

    seconds: float

    @classmethod
    def of(cls, seconds: float) -> "Duration":
        cell = cls(datetime.timedelta(seconds=seconds))
        cell.seconds = seconds
        return cell


class Sheet:
    def __init__(self, name: str) -> None:
        self.name, self.cells = name, defaultdict[int, dict[int, object]](dict)
        """The filled cells, by row and column, both counted from 1."""
        self.unsaved: list[tuple[int, int]] = []
        """The row and column of each formula that was saved without its result."""

    def rows(self, source: str) -> Iterator[tuple[int, list[object]]]:
        used = {column for cells in self.cells.values() for column in cells}
        columns = sorted({*used, *range(1, min(max(used, default=0), _NUMBERED_COLUMNS))})
        _check_cells(len(columns) * len(self.cells), source)
        return ((number, [*map(cells.get, columns)]) for number, cells in self.cells.items())

    def warn_of_unsaved_formulas(self, source: str) -> None:
        if self.unsaved:
            from openpyxl.utils import get_column_letter

            places = some([f"{get_column_letter(min(column, 2**14))}{row}" for row, column in self.unsaved])
            finding = f"{counted(len(self.unsaved), 'formula')} with no saved value, read as empty: {places}"
            say(f"Warning: {source} has {finding}. Open it in a spreadsheet program, recalculate it and save it.")


def _check_cells(count: int, source: str) -> None:
    if count > MOST_CELLS:
        finding = f"has more than {MOST_CELLS:,} cells, the limit for a workbook"
        raise InputError.at("", f"{source} {finding}. Export only the rows and columns that you need.")


def read(archive: Archive, source: str) -> list[Sheet]:
    is_ods = "content.xml" in archive.names
    if is_ods and b"spreadsheet" not in archive.read("mimetype"):
        raise not_read(source, "an OpenDocument text, drawing or presentation", "Save its table as .ods or CSV")
    try:
        with warnings.catch_warnings(action="ignore"):
            return [*(_ods_sheets if is_ods else _xlsx_sheets)(archive, source)]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        kind = "an ODS workbook, or is locked" if is_ods else "an xlsx workbook"
        raise InputError.at("", f"{source} is not {kind} ({error}). Save it as .xlsx or CSV.") from None


def _xlsx_cells(page: Any, source: str) -> Iterator[Any]:
    # The size that a sheet declares is often wrong, and every row would be padded to it.
    page.reset_dimensions()
    spanned = 0
    for cells in itertools.islice(page.iter_rows(), _LAST_ROW):
        _check_cells((spanned := spanned + len(cells)) // 10, source)
        yield from (cell for cell in cells if cell.value is not None or cell.data_type == "str")


def _xlsx_sheets(archive: Archive, source: str) -> Iterator[Sheet]:
    import openpyxl

    def pages(values: bool) -> Any:
        content = io.BytesIO(archive.content)
        return openpyxl.load_workbook(content, read_only=True, data_only=values, keep_links=False).worksheets

    def holds(pattern: bytes, name: str) -> bool:
        return any(re.search(pattern, archive.read(part)) for part in archive.names if name in part)

    formulas = pages(values=False) if holds(rb"<(\w+:)?f[ >/]", "sheets/") else None
    # A program that cannot calculate may save 0 for every formula, and ask for a calculation on loading.
    placeholders = (None, 0) if holds(rb'fullCalcOnLoad="(1|true)"', "workbook.xml") else (None,)
    for index, page in enumerate(pages(values=True)):
        sheet, empty_texts = Sheet(page.title), set()
        for cell in _xlsx_cells(page, source):
            if cell.value is None:
                empty_texts.add((cell.row, cell.column))
            else:
                sheet.cells[cell.row][cell.column] = _xlsx_value(cell)
        results = {
            place: sheet.cells.get(cell.row, {}).get(cell.column)
            for cell in (_xlsx_cells(formulas[index], source) if formulas else ())
            if cell.data_type == "f" and (place := (cell.row, cell.column)) not in empty_texts
        }
        unsaved = placeholders if all(result in placeholders for result in results.values()) else (None,)
        sheet.unsaved = [place for place, result in results.items() if result in unsaved]
        for row, column in sheet.unsaved:
            sheet.cells.get(row, {}).pop(column, None)
        yield sheet


def _xlsx_value(cell: Any) -> object:
    value = cell.value
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return Duration.of(value.total_seconds())
    # An id such as 007 is often the number 7, shown with zeros.
    is_padded = type(value) is int and re.fullmatch("00+", cell.number_format or "")
    return str(value).zfill(len(cell.number_format)) if is_padded else value


def _ods_sheets(archive: Archive, source: str) -> Iterator[Sheet]:
    """ODS writes a run of equal cells or rows once, with a count. Empty runs, often a million rows, are skipped."""
    from defusedxml.ElementTree import iterparse

    sheet, row, filled = Sheet(""), 1, 0
    with archive.zip.open("content.xml") as stream:
        for _, element in iterparse(stream):
            if element.tag == f"{_TABLE}table":
                sheet.name = element.get(f"{_TABLE}name", "")
                yield sheet
                sheet, row = Sheet(""), 1
                element.clear()
            elif element.tag == f"{_TABLE}table-row":
                rows = range(row, row + max(1, int(element.get(f"{_TABLE}number-rows-repeated", 1))))
                for columns, value in _ods_runs(element):
                    _check_cells(filled := filled + len(rows) * len(columns), source)
                    for number, column in itertools.product(rows, columns):
                        if value is None:
                            sheet.unsaved.append((number, column))
                        else:
                            sheet.cells[number][column] = value
                row = rows.stop
                element.clear()


def _ods_runs(row: Element) -> Iterator[tuple[range, object]]:
    """The row's filled cells. A formula with no saved value gives None."""
    column = 1
    for cell in row:
        columns = range(column, column + max(1, int(cell.get(f"{_TABLE}number-columns-repeated", 1))))
        is_unsaved = f"{_TABLE}formula" in cell.attrib and not len(cell)
        if (value := _ods_value(cell)) != "":
            yield columns, value
        elif is_unsaved and f"{_OFFICE}string-value" not in cell.attrib:
            yield columns, None
        column = columns.stop


def _ods_value(cell: Element) -> object:
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " " * min(int(space.get(f"{_TEXT}c", 1)), 16)
    text = "\n".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p"))
    # A formula that failed has the value 0, and shows its error.
    if (stored := cell.get(f"{_OFFICE}value")) and not re.match(r"#[A-Z]|Err:", text):
        number = int(stored) if re.fullmatch(r"-?\d+", stored) else float(stored)
        return text if re.fullmatch(r"0\d+", text) and int(text) == number else number
    if time := re.fullmatch(r"PT(\d+)H(\d+)M([\d.]+)S", cell.get(f"{_OFFICE}time-value", "")):
        return Duration.of(3600 * int(time[1]) + 60 * int(time[2]) + float(time[3]))
    stored = cell.get(f"{_OFFICE}boolean-value") or cell.get(f"{_OFFICE}date-value")
    return stored or text or cell.get(f"{_OFFICE}string-value", "")
