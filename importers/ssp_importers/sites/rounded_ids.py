"""Recognise long ids that a spreadsheet has treated as numbers, and rounded."""

import re

from ssp_documents.messages import shown
from ssp_documents.units import counted, some
from ssp_importers.notes import say
from ssp_importers.tables.formats import Cell
from ssp_importers.tables.table import Table

_SCIENTIFIC = re.compile(r"\d(?:[.,]\d+E\+?|E\+)\d{2,3}", re.IGNORECASE)
_DIGITS_KEPT = 15
"""A spreadsheet turns any further digits of a number into zeros."""


def is_scientific(cell: Cell) -> bool:
    """Whether it is written like 7.07E+15, which leaves too little of an id to use."""
    return bool(_SCIENTIFIC.fullmatch(str(cell)))


def warn_of_rounded_ids(table: Table, index: int) -> set[int]:
    """Warn of the rounded ids in a column, and return their rows' numbers."""
    cells = {row[0]: cell for row, cell in zip(table.rows, table.column(index), strict=True)}
    digits = {number: str(cell).removesuffix(".0") for number, cell in cells.items()}
    tails = {number: text[_DIGITS_KEPT:] for number, text in digits.items() if text.isdecimal()}
    # One id in ten ends in a zero anyway, so it takes several zeros and no other digit.
    is_cut = re.fullmatch("000+", "".join(tails.values()))
    rows = [number for number, cell in cells.items() if is_scientific(cell) or (is_cut and tails.get(number))]
    if rows:
        finding = f"a spreadsheet has rounded the ids in {counted(len(rows), 'row')} ({some(rows)})"
        fix = "They will match no survey or log. Export the list again from its source, with the column as text"
        say(f"Warning: {table.where(index)}: {finding}, as in {shown(cells[rows[0]])}. {fix}.")
    return set(rows)
