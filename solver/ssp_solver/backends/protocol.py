"""What column generation asks of an LP solver. Rows and columns are numbered as they are added."""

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
    """It maximises, and starts each solve from the last basis."""

    def row(self, most: float, least: float = -INFINITY, columns: Iterable[int] = ()) -> int:
        """The `columns` count once each in it."""

    def column(self, worth: float, entries: Iterable[tuple[int, float]]) -> int:
        """A non-negative variable. It may take the number of one that was dropped."""

    def cap(self, row: int, most: float) -> None: ...

    def limit(self, column: int, least: float, most: float) -> None: ...

    def drop(self, column: int) -> None:
        """For a column that is out of the basis."""

    def solve(self, time_limit_s: float, dual: bool) -> Optimum | None:
        """`dual` picks the dual simplex, which is the quick one after rows or bounds change.

        Returns None if no optimum was found. Raises `SolveError` if the library refused a part of the model.
        """
