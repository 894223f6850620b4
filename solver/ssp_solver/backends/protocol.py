"""The interface to an incremental LP solver. Rows and columns are numbered as they are added."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ssp_solver.arrays import Floats

INFINITY = float("inf")


@dataclass(frozen=True)
class Optimum:
    value: float = 0.0
    levels: Floats = field(default_factory=lambda: np.zeros(0))
    duals: Floats = field(default_factory=lambda: np.zeros(0))
    reduced_costs: Floats = field(default_factory=lambda: np.zeros(0))


class Simplex(Protocol):
    """An LP that is maximised, starting each solve from the last basis."""

    def row(self, most: float, least: float = -INFINITY, columns: Iterable[int] = ()) -> int:
        """Add a constraint, with a coefficient of 1 for each of `columns`."""

    def column(self, worth: float, entries: Iterable[tuple[int, float]]) -> int:
        """Add a non-negative variable. It may reuse the number of a dropped one."""

    def cap(self, row: int, most: float) -> None: ...

    def limit(self, column: int, least: float, most: float) -> None: ...

    def drop(self, column: int) -> None:
        """Remove a column, which must not be in the basis."""

    def solve(self, time_limit_s: float, dual: bool) -> Optimum | None:
        """Solve the LP. `dual` picks the dual simplex, which is quicker after rows or bounds change.

        Returns None if no optimum was found. Raises `SolveError` if the library refused a part of the model.
        """
