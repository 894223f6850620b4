"""NumPy type aliases, and grouped sums and ranks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def sum_by(index: Ints, amounts: Floats | Ints | Bools, size: int) -> Floats:
    """Add up `amounts` into `size` bins."""
    return np.bincount(index, weights=amounts, minlength=size).astype(np.float64)


def rank_within(group: Ints, key: Floats) -> Ints:
    """Rank each row within its group, from 0, by rising `key`."""
    order = np.lexsort((key, group))
    rank = np.empty(len(group), dtype=np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank
