"""A table with recognised columns, whose errors name the file, the row and the column."""

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.units import counted, some
from ssp_importers.cells.headings import BY_VALUE, NAMES, RANKED, Overrides, plain
from ssp_importers.cells.ids import as_text
from ssp_importers.cells.numbers import MISSING, UnclearNumberError, decimal_mark, duration_s, parse_number
from ssp_importers.maps.layers import shape_of_wkt
from ssp_importers.notes import AmbiguousError, say
from ssp_importers.tables.formats import Cell, Row, read_grid
from ssp_importers.tally import Tally

POWER_FIELDS = ("power", "power_w", "power_mw", "power_dbm")
_DECIBELS = {"db": 1.0, "dbm": 1.0}
# What may follow a number in a cell, and the factor to the field's own unit.
_UNITS: dict[str, Mapping[str, float]] = {
    **dict.fromkeys(("traffic_bps", "min_rate_bps"), {"bps": 1, "bits": 1, "kbps": 1e3, "kbits": 1e3}),  # noqa: RUF024
    **dict.fromkeys(("report_interval_s", "interval_s"), {"s": 1, "min": 60, "h": 3600}),  # noqa: RUF024
    "interval_min": {"s": 1 / 60, "min": 1, "h": 60},
    "interval_h": {"s": 1 / 3600, "min": 1 / 60, "h": 1},
    "payload_bytes": {"b": 1, "byte": 1, "bytes": 1},
    **dict.fromkeys(("delivery", "loss"), {"%": 0.01}),  # noqa: RUF024
    **dict.fromkeys(("rssi", "snr", "signal", "path_loss", "gain", "noise_dbm", "fading_db"), _DECIBELS),
}
# Of several columns with a field's heading, those with values in this range are preferred.
_PLAUSIBLE = {"lat": (-90, 90), "lon": (-180, 180), "battery_j": (100, math.inf)}
_SUMS = {"total", "totals", "grandtotal", "sum", "average", "mean"}
_SMALL = {"lat", "lon", "rssi", "snr", "signal", "path_loss", "gain", "power_dbm", "extra_loss_db", "frequency"}
_SMALL |= {"rx_lat", "rx_lon", "antenna_dbi", "antenna_dbd", "rx_antenna_dbi", "rx_antenna_dbd"}
_SMALL |= {"noise_dbm", "fading_db", "delivery", "loss"}


@dataclass(frozen=True)
class ReadOptions:
    """How to read every file of one import."""

    overrides: Overrides
    encoding: str | None = None
    decimal: str | None = None
    crs: str | None = None


def filled(cells: Iterable[Cell]) -> list[str]:
    return [str(cell) for cell in cells if cell != ""]


def _at(row: Row, index: int) -> Cell:
    cell = row[1][index] if index < len(row[1]) else ""
    return "" if str(cell).lower() in MISSING else cell


class Table:
    def __init__(
        self, path: Path, file: str, fields: Sequence[str], options: ReadOptions, expected: Sequence[str] = ()
    ) -> None:
        """`file` is nodes, devices or gains; `fields` are those that it may have."""
        self._grid = read_grid(path, options.encoding, options.overrides.names | {*map(plain, expected)})
        self.source, self.header, self.given_mark = self._grid.source, self._grid.header, options.decimal
        self.file, self.tally = file, Tally(self.source)
        self._plain_header = [*map(plain, self.header)]
        self.crs, self.given_crs = self._grid.crs or options.crs, options.crs
        self.parts: dict[str, Callable[[Cell], Cell]] = {}
        """For each field that shares a column with another, a function that extracts its part of a cell."""
        self.locate: Callable[[Row], dict[str, float] | None] | None = None
        self.named = options.overrides.indices(file, self.header)
        self.columns = {field: index for field, index in self.named.items() if field in fields}
        for field in fields:
            if field not in (*self.columns, *BY_VALUE) and (index := self._find(field)) is not None:
                self.columns[field] = index
        self._mark = options.decimal

    @property
    def rows(self) -> list[Row]:
        """All rows, to judge a column by. To import them, iterate over the table."""
        return self._grid.rows

    def shape(self, row: Row) -> str | None:
        """The kind of the row's shape, if it is not one point: lines, areas or groups of points."""
        return self._grid.shapes.get(row[0]) or next(filter(None, map(shape_of_wkt, row[1])), None)

    def refuse_other_shapes(self) -> None:
        """For a table without positions: say so if its features are not points."""
        if shapes := " and ".join(sorted({shape for row in self.rows if (shape := self.shape(row))})):
            fix = "Export a layer with one point for each site, such as their centroids or vertices"
            raise InputError.at("", f"{self.source}: its features are {shapes}, not single points. {fix}.")

    def view(self, fields: Mapping[str, str]) -> "Table":
        """A table of only these fields, each under a new name."""
        view = copy.copy(self)
        view.columns, view.parts = {new: self.columns[old] for old, new in fields.items()}, {}
        view.named = {new: self.named[old] for old, new in fields.items() if old in self.named}
        view.named |= {f"ignore:{index}": index for index in range(len(self.header))}
        view._mark = self._decimal_mark()
        return view

    def _decimal_mark(self) -> str | None:
        numeric = [field for field in self.columns if field not in (*RANKED, "role", "kind", "radio", "required")]
        return self.given_mark or decimal_mark(cell for field in numeric for cell in self.cells(field))

    @property
    def hidden(self) -> set[int]:
        """The columns that the user said to ignore."""
        return {index for field, index in self.named.items() if field.startswith("ignore:")}

    def unused(self) -> dict[int, str]:
        """The `plain` headings, by column, that no field has taken and the user has not hidden."""
        taken = self.hidden | {*self.columns.values()}
        return {index: name for index, name in enumerate(self._plain_header) if index not in taken}

    def _find(self, field: str) -> int | None:
        names = self.unused()
        found = sorted((NAMES[field].index(name), index) for index, name in names.items() if name in NAMES[field])
        indices = [index for rank, index in found if field not in RANKED or rank == found[0][0]]
        return None if not indices else indices[0] if field == "kind" else self.pick(field, indices)

    def pick(self, field: str, indices: Sequence[int]) -> int:
        """The one of these columns whose values suit the field. Copies of a column count as one."""
        if len(indices) == 1:
            return indices[0]
        low, high = _PLAUSIBLE.get(field, (-math.inf, math.inf))

        def suits(cells: tuple[Cell, ...]) -> bool:
            numbers = [value for cell in cells if (value := self._unitless(cell, small=field in _SMALL))]
            return 2 * sum(not low <= value <= high for value in numbers) <= len(numbers) and any(cells)

        distinct = {tuple(self.column(index)): index for index in reversed(indices)}
        left = sorted([index for cells, index in distinct.items() if suits(cells)] or distinct.values())
        if len(left) > 1:
            choices = " or ".join(f"{index + 1} ({self.header[index]})" for index in left)
            fix = f"Pick one: --column {field}=NUMBER"
            raise AmbiguousError.at("", f"{self.source}: {field} could be column {choices}. {fix}.")
        return left[0]

    def keep_one(self, *fields: str) -> str | None:
        """Keep one of several equivalent fields: the one that the user named, or else the first that is present."""
        present = sorted(
            (field for field in fields if field in self.columns), key=lambda field: field not in self.named
        )
        self.drop(*present[1:])
        return present[0] if present else None

    def drop(self, *fields: str) -> None:
        self.columns = {field: index for field, index in self.columns.items() if field not in fields}

    def cells(self, field: str) -> list[Cell]:
        return [self.cell(row, field) for row in self._grid.rows]

    def column(self, index: int) -> list[Cell]:
        return [_at(row, index) for row in self._grid.rows]

    def heading(self, field: str) -> str:
        return self.header[self.columns[field]]

    def where(self, index: int) -> str:
        """The file and the column, to start a message with."""
        return f"{self.source}, column {shown(self.header[index])}"

    def numbers(self, field: str) -> list[float]:
        """The cells that hold a number and no unit, to judge the column by."""
        return [value for row in self._grid.rows if (value := self.unitless(row, field)) is not None]

    def unitless(self, row: Row, field: str) -> float | None:
        return self._unitless(self.cell(row, field), small=field in _SMALL)

    def _unitless(self, cell: Cell, small: bool) -> float | None:
        try:
            mark = self.given_mark or ("," if self._grid.delimiter == ";" else ".")
            value, unit = parse_number(cell, mark, "", small)
        except (UnclearNumberError, OverflowError):
            return None
        return None if unit or not math.isfinite(value) else value

    def __iter__(self) -> Iterator[Row]:
        """Report the chosen columns, yield the rows, and then account for them."""
        grid, used = self._grid, set(self.columns.values())
        taken = ", ".join(
            f"{field.partition(':')[0]} from {shown(self.header[index])}" for field, index in self.columns.items()
        )
        unused = [shown(name) for index, name in enumerate(self.header) if index not in used and name]
        say(f"{self.source}: took {taken}." + (f" Not used: {some(unused)}." if unused else ""))
        if grid.above:
            say(f"{self.source}: skipped {counted(grid.above, 'row')} above the table.")
        self._mark = self._decimal_mark()
        self.tally.read = len(grid.rows) + len(grid.broken)
        for error in grid.broken:
            self.tally.reject(error)
        # Labels such as "# 12" are no comments: only text files have those, and some row is then not one.
        has_comments = grid.delimiter and not all(str(cells[0]).startswith("# ") for _, cells in grid.rows)
        for row in grid.rows:
            number, cells = row
            if [*map(str, cells)] == self.header:
                self.tally.skip(number, "it repeats the header")
            elif plain(cells[0]) in _SUMS and row is grid.rows[-1]:
                self.tally.skip(number, "it sums up the others")
            elif has_comments and str(cells[0]).startswith("# "):
                self.tally.skip(number, "it is a comment")
            elif any(cell != "" for cell in cells[len(self.header) :]):
                finding = f"{self.source}, row {number} has {len(cells)} cells under {len(self.header)} headings"
                self.tally.reject(InputError.at("", f"{finding}. Quote text that holds a separator."))
            else:
                yield row
        # A site list with a bad row needs two good ones, since a single good row may itself be misread.
        self.tally.summarise(fewest_good=1 if self.file == "gains" else 2)

    def cell(self, row: Row, field: str) -> Cell:
        if field not in self.columns:
            return ""
        cell = _at(row, self.columns[field])
        return self.parts[field](cell) if field in self.parts else cell

    def error(self, row: Row, field: str, predicate: str, ambiguous: bool = False) -> InputError:
        where = f"{self.source}, row {row[0]}, column {shown(self.heading(field))}"
        kind = AmbiguousError if ambiguous else InputError
        return kind.at(field, f"{where}: {shown(_at(row, self.columns[field]))} {predicate}.")

    def unclear(self, row: Row, field: str, error: ArithmeticError | UnclearNumberError) -> InputError:
        return self.error(row, field, str(error), isinstance(error, UnclearNumberError) and error.ambiguous)

    def text(self, row: Row, field: str) -> str:
        text = as_text(self.cell(row, field)).replace("\u00a0", " ")
        if not (len(text) <= 128 and text.isprintable()):
            raise self.error(row, field, "is not 1 to 128 printable characters. Rename it, or close its quote")
        return text

    def quantity(self, row: Row, field: str) -> tuple[float, str] | None:
        cell = self.cell(row, field)
        if cell == "":
            return None
        if "interval" in field and (seconds := duration_s(cell)) is not None:
            return seconds, "s"
        try:
            value, unit = parse_number(cell, self._mark, self._grid.delimiter, field.partition(":")[0] in _SMALL)
        except (UnclearNumberError, OverflowError) as error:
            raise self.unclear(row, field, error) from None
        return value, plain(unit) or unit.replace("°", "").strip()

    def number(self, row: Row, field: str) -> float | None:
        """The cell in the field's own unit. Fields of one kind are told apart by a suffix after a colon."""
        if (found := self.quantity(row, field)) is None:
            return None
        factor = {"": 1.0, **_UNITS.get(field.partition(":")[0], {})}.get(found[1])
        if factor is None:
            raise self.error(row, field, "is not a plain number. Write it in decimal, in the column's own unit")
        return found[0] * factor

    def power_w(self, row: Row) -> float | None:
        field = next((field for field in POWER_FIELDS if field in self.columns), None)
        if field is None or (found := self.quantity(row, field)) is None:
            return None
        value, unit = found[0], found[1] or field.partition("_")[2]
        if unit not in ("w", "mw", "dbm"):
            name = self.heading(field)
            raise self.error(row, field, f"could be W, mW or dBm. Say which, as in --column 'power_dbm={name}'", True)
        watts = math.pow(10, min(value, 200) / 10) / 1e3 if unit == "dbm" else value / (1e3 if unit == "mw" else 1)
        if not 1e-12 <= watts <= 1e6:
            raise self.error(row, field, f"is not a plausible power in {unit}. Check the column's unit")
        return float(f"{watts:.12g}")
