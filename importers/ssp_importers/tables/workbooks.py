"""The sheets of xlsx and ODS workbooks. Both are read as streams, and only filled cells are kept."""

import io
import itertools
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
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

    def merge(self, ranges: Iterable[tuple[int, ...]], source: str) -> None:
        """Give each row of a merged range the value shown, in its first column. A range is left, top, right, bottom."""
        count, last_row = 0, max(self.cells, default=0)
        for left, top, right, bottom in ranges:
            rows, shown = range(top, min(bottom, last_row) + 1), self.cells.get(top, {}).get(left)
            _check_cells(count := count + len(rows) * max(1, right + 1 - left), source)
            for row in filter(self.cells.__contains__, rows):
                for column in range(left, right + 1):
                    self.cells[row].pop(column, None)
                # A row with nothing of its own only makes the one above it taller.
                if shown is not None and (self.cells[row] or row == top):
                    self.cells[row][left] = shown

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
    from openpyxl.worksheet.cell_range import CellRange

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
        # openpyxl lists merged ranges only for a sheet that it holds in memory whole.
        merged = re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', archive.read(page._worksheet_path))
        sheet.merge((CellRange(cells.decode()).bounds for cells in merged), source)
        yield sheet


def _xlsx_value(cell: Any) -> object:
    """An id such as 007 is often the number 7, shown with zeros."""
    is_padded = type(cell.value) is int and re.fullmatch("00+", cell.number_format or "")
    return str(cell.value).zfill(len(cell.number_format)) if is_padded else cell.value


def _ods_sheets(archive: Archive, source: str) -> Iterator[Sheet]:
    """ODS writes a run of equal cells or rows once, with a count. Empty runs, often a million rows, are skipped."""
    from defusedxml.ElementTree import iterparse

    sheet, row, filled, merged = Sheet(""), 1, 0, list[tuple[int, ...]]()
    with archive.zip.open("content.xml") as stream:
        for _, element in iterparse(stream):
            if element.tag == f"{_TABLE}table":
                sheet.name = element.get(f"{_TABLE}name", "")
                sheet.merge(merged, source)
                yield sheet
                sheet, row, merged = Sheet(""), 1, []
                element.clear()
            elif element.tag == f"{_TABLE}table-row":
                rows, columns = range(row, row + _count(element, "rows-repeated")), range(1)
                for cell in element:
                    columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
                    if cell.tag == f"{_TABLE}covered-table-cell" or (value := _ods_value(cell)) == "":
                        continue
                    _check_cells(filled := filled + len(rows) * len(columns), source)
                    for number, column in itertools.product(rows, columns):
                        if value is None:
                            sheet.unsaved.append((number, column))
                        else:
                            sheet.cells[number][column] = value
                    if (height := _count(cell, "rows-spanned")) > 1:
                        merged += [(column, row, column, row + height - 1) for column in columns]
                row = rows.stop
                element.clear()


def _count(element: Element, name: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{name}", 1)))


def _ods_value(cell: Element) -> object:
    """None for a formula with no saved value."""
    for space in cell.iter(f"{_TEXT}s"):
        space.text = " " * min(int(space.get(f"{_TEXT}c", 1)), 16)
    text = "\n".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p"))
    # A formula that failed has the value 0, and shows its error.
    if (stored := cell.get(f"{_OFFICE}value")) and not re.match(r"#[A-Z]|Err:", text):
        number = int(stored) if re.fullmatch(r"-?\d+", stored) else float(stored)
        return text if re.fullmatch(r"0\d+", text) and int(text) == number else number
    kinds = (cell.get(f"{_OFFICE}{kind}-value") for kind in ("time", "boolean", "date"))
    is_unsaved = f"{_TABLE}formula" in cell.attrib and not len(cell)
    return next(filter(None, kinds), text) or cell.get(f"{_OFFICE}string-value", None if is_unsaved else "")
