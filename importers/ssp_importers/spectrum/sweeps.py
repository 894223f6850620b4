"""The CSV of rtl_power, hackrf_sweep and soapy_power, as a stream: date, time, low, high, step, samples, dB, dB, …"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ssp_documents.errors import InputError
from ssp_importers.files.signatures import HEAD_BYTES, refuse_unless_text
from ssp_importers.files.streams import gzip_errors, numbered_lines, open_binary, open_stream
from ssp_importers.tally import Tally

_MOST_TITLE_ROWS = 100
_MOST_BAD_ROWS = 10_000
"""Reading stops once this many rows are bad, if they outnumber the good ones."""
_ROW_START = re.compile(r"\d{4}-\d\d-\d\d\W+\d\d?:\d\d")


class Hop(NamedTuple):
    """One row: adjacent bins from `low_hz` up. Levels stay text until they are needed."""

    low_hz: float
    step_hz: float
    levels: list[str]

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.step_hz * len(self.levels)


def level_db(text: str) -> float:
    """Parse a level. NaN for an invalid reading, which the tools print as nan, -inf or -1.#J."""
    try:
        level = float(text)
    except ValueError:
        return math.nan
    return level if math.isfinite(level) else math.nan


def read_sweeps(path: Path, summarises: bool) -> Iterator[list[Hop]]:
    """Group rows into sweeps. A new sweep begins when a start frequency repeats, or the capture's first recurs.

    Times and order are not used: hackrf_sweep's rows come out of order, each with its own time.
    """
    hops, first_hz = dict[float, Hop](), None
    for hop in _read_hops(path, summarises):
        if hops and (hop.low_hz in hops or hop.low_hz == first_hz):
            yield list(hops.values())
            hops = {}
        hops[hop.low_hz], first_hz = hop, hop.low_hz if first_hz is None else first_hz
    yield list(hops.values())


def _rows(line: str) -> list[str]:
    """Split a line in which a restarted capture continues after a truncated row."""
    starts = [found.start() for found in _ROW_START.finditer(line)] if line.count(":") > 2 else []
    return ["cut", line[starts[-1] :]] if starts and starts[-1] > 3 else [line]


def _read_hops(path: Path, summarises: bool) -> Iterator[Hop]:
    found, tally = 0, Tally(str(path))
    with gzip_errors(path), open_binary(path) as file:
        refuse_unless_text(file.read(HEAD_BYTES), path)
    with gzip_errors(path), open_stream(path) as stream:
        for number, row in ((number, row) for number, line in numbered_lines(stream, path) for row in _rows(line)):
            if not re.search(r"\w", row):
                continue
            tally.read += 1
            if hop := _hop(row):
                found += 1
                yield hop
            elif found:
                fault = "is cut short, or is not date, time, low, high, step, samples, dB…"
                tally.reject(InputError.at("", f"{path}, row {number} {fault} Remove it."))
                if tally.rejected > max(_MOST_BAD_ROWS, found):
                    tally.summarise()  # With this many bad rows, it raises.
            elif number > _MOST_TITLE_ROWS:
                break
            else:
                tally.skip(number, "it stands above the data")
    if not found:
        raise InputError.at("", f"{path} has no row of date, time, low, high, step, samples, dB… Give a sweep's CSV.")
    if summarises:
        tally.summarise()


def _hop(line: str) -> Hop | None:
    line = line.replace('"', "").replace("−", "-")
    delimiter = (
        ";" if ";" in line else "\t" if line.count("\t") > 5 and ",\t" not in line and "\t," not in line else ","
    )
    cells = (line if delimiter == "," else line.replace(",", ".")).split(delimiter)
    try:
        low_hz, high_hz, step_hz = map(float, cells[2:5])
        # rtl_power prints the last bin twice.
        levels = cells[6 : 6 + max(1, round((high_hz - low_hz) / step_hz))]
    except (ValueError, ZeroDivisionError, OverflowError):
        return None
    return Hop(low_hz, step_hz, levels) if levels and 0 <= low_hz < high_hz and 0 < step_hz < math.inf else None
