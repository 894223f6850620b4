"""The CSV of rtl_power, hackrf_sweep and soapy_power, as a stream: date, time, low, high, step, samples, dB, dB, …"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ssp_cli.importing.notes import LeftOut
from ssp_cli.importing.text import BROKEN_ARCHIVE, open_stream
from ssp_solver import InputError

_MOST_TITLE_ROWS = 100


class Hop(NamedTuple):
    """One row: adjacent bins from `low_hz` up. Levels stay text until they are needed."""

    low_hz: float
    step_hz: float
    levels: list[str]

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.step_hz * len(self.levels)


def level_db(text: str) -> float:
    """NaN where there is no valid reading, which the tools print as nan, -inf or -1.#J."""
    try:
        level = float(text)
    except ValueError:
        return math.nan
    return level if math.isfinite(level) else math.nan


def read_hops(path: Path, left_out: LeftOut) -> Iterator[Hop]:
    """Rows that are not sweep data may only stand before it, or be its cut-off end."""
    found, pending = False, None
    try:
        with open_stream(path) as stream:
            for number, line in enumerate(stream, 1):
                if (hop := _hop(line)) and pending:
                    raise InputError.at(
                        "", f"{path}, row {pending} is not date, time, low, high, step, samples, dB… Remove it."
                    )
                if hop:
                    found = True
                    yield hop
                elif not re.search(r"\w", line):
                    continue
                elif found:
                    pending = pending or number
                    left_out.add(number, "the capture ends in the middle of it")
                elif number > _MOST_TITLE_ROWS:
                    break
                else:
                    left_out.add(number, "it stands above the data")
    except BROKEN_ARCHIVE as error:
        raise InputError.at("", f"{path} is a broken gzip file: {error}. Copy it again.") from None
    if not found:
        raise InputError.at("", f"{path} has no row of date, time, low, high, step, samples, dB… Give a sweep's CSV.")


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
    return Hop(low_hz, step_hz, levels) if levels and 0 <= low_hz < high_hz and step_hz > 0 else None
