"""NumPy type aliases, and grouped sums and ranks."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_CELLS_AT_ONCE = 65_536


def row_batches(rows: int, columns: int) -> list[slice]:
    """Split a table's rows into batches that stay in the processor's cache."""
    size = max(1, _CELLS_AT_ONCE // max(columns, 1))
    return [slice(first, first + size) for first in range(0, rows, size)]


def marked_cells(marks: Bools) -> tuple[Ints, Ints]:
    """Return the rows and columns of a table's true cells. `np.nonzero` takes several times as long."""
    return np.divmod(np.flatnonzero(marks), max(marks.shape[1], 1))


def sum_by(index: Ints, amounts: Floats | Ints | Bools, size: int) -> Floats:
    """Add up `amounts` into `size` bins."""
    return np.bincount(index, weights=amounts, minlength=size).astype(np.float64)


def rank_within(group: Ints, key: Floats) -> Ints:
    """Rank each row within its group, from 0, by rising `key`."""
    order = np.lexsort((key, group))
    rank = np.empty(len(group), dtype=np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def as_bits(marks: Bools) -> int:
    return int.from_bytes(np.packbits(marks, bitorder="little").tobytes(), "little")


def bit_rows(matrix: Bools) -> list[int]:
    """Pack each row into an integer, with column j at bit j."""
    return [int.from_bytes(row.tobytes(), "little") for row in np.packbits(matrix, axis=1, bitorder="little")]


def members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest
