"""A regular grid on the plane, and interpolation in it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ssp_propagation.diffraction import Samples
from ssp_propagation.paths import Floats

MOST_CELLS = 3_000_000
MOST_CELLS_A_SIDE = 8192


@dataclass(frozen=True)
class Grid:
    """Rows run from south to north, and columns from west to east."""

    south_west_m: Floats
    cell_m: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, low_m: Floats, high_m: Floats, cell_m: float) -> Self:
        """Cover a rectangle and a margin of two cells. The cells are larger than asked if there would be too many."""
        span_m = high_m - low_m
        cell_m = float(max(cell_m, np.sqrt(span_m.prod() / MOST_CELLS), span_m.max() / MOST_CELLS_A_SIDE))
        columns, rows = np.ceil(span_m / cell_m) + 5
        return cls(low_m - 2 * cell_m, cell_m, (int(rows), int(columns)))

    def rows_columns(self, xy_m: Floats) -> tuple[Floats, Floats]:
        columns, rows = ((xy_m - self.south_west_m) / self.cell_m).T
        return rows, columns


def interpolate(values: Samples, rows: Samples, columns: Samples) -> Samples:
    """Bilinear, in an array of at least 2 by 2. A point outside it gets the value at the nearest edge.

    This is several times faster than scipy.ndimage.map_coordinates, and most of a prediction's time is spent here.
    """
    height, width = values.shape
    rows, columns = np.clip(rows, 0, height - 1.001), np.clip(columns, 0, width - 1.001)
    row, column = np.floor(rows), np.floor(columns)
    rows -= row
    columns -= column
    corner = row.astype(np.intp) * width + column.astype(np.intp)
    flat = values.ravel()
    below, above = flat.take(corner), flat[width:].take(corner)
    below += columns * (flat[1:].take(corner) - below)
    above += columns * (flat[width + 1 :].take(corner) - above)
    return np.asarray(below + rows * (above - below))
