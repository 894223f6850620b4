"""A sheet as CSV that a spreadsheet opens safely."""

import csv
import io

from ssp_reports.blocks import Sheet


def as_csv(sheet: Sheet) -> str:
    def escaped(cell: object) -> object:
        """An apostrophe keeps a spreadsheet from running text as a formula."""
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    buffer = io.StringIO()
    # Quoted, text also stays in its cell where a spreadsheet splits on semicolons.
    writer = csv.DictWriter(buffer, sheet.columns, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows({name: escaped(cell) for name, cell in row.items()} for row in sheet.rows)
    text = buffer.getvalue()
    # Excel needs a byte-order mark to read UTF-8.
    return text if text.isascii() else f"\ufeff{text}"
