"""HiGHS, which keeps its basis when rows and columns are added together."""

import itertools
import time
from collections.abc import Iterable

import numpy as np

from ssp_solver.backends.libraries import highspy
from ssp_solver.backends.protocol import INFINITY, Optimum
from ssp_solver.backends.status import check_highs, refusal, run_highs, set_highs_options

_DUAL, _PRIMAL = 1, 4


class Highs:
    """An LP in HiGHS. Changes are buffered, and passed in together at the next solve."""

    def __init__(self, most_level: float) -> None:
        """`most_level` must exceed every variable. With that upper bound, new columns keep the basis dual feasible."""
        self._highs, self._most_level = highspy.Highs(), most_level
        set_highs_options(self._highs, output_flag=False, threads=1, simplex_iteration_limit=200_000)
        check_highs(self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize), "to maximise")
        self._rows = self._columns = 0
        self._alive = np.zeros(0, dtype=np.int64)
        """The numbers of the columns that HiGHS has, in its order."""
        self._new_rows: list[tuple[float, float, list[int]]] = []
        self._new_columns: dict[int, tuple[float, list[tuple[int, float]]]] = {}
        self._limits: dict[int, tuple[float, float]] = {}
        self._caps: dict[int, float] = {}
        self._dropped: list[int] = []

    def row(self, most: float, least: float = -INFINITY, columns: Iterable[int] = ()) -> int:
        old = []
        for column in columns:
            if column in self._new_columns:
                self._new_columns[column][1].append((self._rows, 1.0))
            else:
                old.append(column)
        self._new_rows.append((least, most, old))
        self._rows += 1
        return self._rows - 1

    def column(self, worth: float, entries: Iterable[tuple[int, float]]) -> int:
        self._new_columns[self._columns] = worth, list(entries)
        self._columns += 1
        return self._columns - 1

    def cap(self, row: int, most: float) -> None:
        self._caps[row] = most

    def limit(self, column: int, least: float, most: float) -> None:
        self._limits[column] = least, most

    def drop(self, column: int) -> None:
        self._dropped.append(column)

    def _hand_over(self) -> None:
        highs = self._highs
        if self._new_rows:
            least, most, columns = zip(*self._new_rows, strict=True)
            places = np.searchsorted(self._alive, list(itertools.chain(*columns)))
            starts = np.cumsum([0, *map(len, columns[:-1])])
            limits, ones = (np.array(least), np.array(most)), np.ones(len(places))
            check_highs(highs.addRows(len(least), *limits, len(places), starts, places, ones), "a row")
        if count := len(self._new_columns):
            worth, entries = zip(*self._new_columns.values(), strict=True)
            flat = np.fromiter(itertools.chain.from_iterable(itertools.chain(*entries)), np.float64)
            starts = np.cumsum([0, *map(len, entries[:-1])])
            bounds = np.zeros(count), np.full(count, self._most_level)
            rows, factors = flat[::2].astype(np.int32), flat[1::2].copy()
            # HiGHS would accept a NaN, and report no error.
            if not (np.isfinite(factors).all() and np.isfinite(worth).all()):
                raise refusal("HiGHS", "a column that is not finite")
            check_highs(highs.addCols(count, np.array(worth), *bounds, len(rows), starts, rows, factors), "a column")
            self._alive = np.append(self._alive, list(self._new_columns))
        if self._limits:
            low, high = np.array(list(self._limits.values())).T.copy()
            places = np.searchsorted(self._alive, list(self._limits))
            check_highs(highs.changeColsBounds(len(low), places, low, high), "a column's bounds")
        for row, most_now in self._caps.items():
            check_highs(highs.changeRowBounds(row, -INFINITY, most_now), "a row's bound")
        if self._dropped:
            places = np.searchsorted(self._alive, sorted(self._dropped))
            check_highs(highs.deleteCols(len(places), places), "to delete a column")
            self._alive = np.delete(self._alive, places)
        self._new_rows, self._new_columns, self._limits, self._caps, self._dropped = [], {}, {}, {}, []

    def solve(self, time_limit_s: float, dual: bool) -> Optimum | None:
        highs, deadline, status = self._highs, time.monotonic() + min(time_limit_s, 1e6), highspy.HighsModelStatus
        self._hand_over()
        for strategy in (_DUAL if dual else _PRIMAL, _DUAL):
            # Its clock runs on from one solve to the next.
            until_s = highs.getRunTime() + max(deadline - time.monotonic(), 1e-3)
            set_highs_options(highs, simplex_strategy=strategy, time_limit=until_s)
            if (outcome := run_highs(highs)) == status.kOptimal:
                found, levels, costs = highs.getSolution(), np.zeros(self._columns), np.zeros(self._columns)
                levels[self._alive], costs[self._alive] = found.col_value, found.col_dual
                return Optimum(highs.getObjectiveValue(), levels, np.array(found.row_dual), costs)
            if outcome == status.kTimeLimit or (dual and outcome == status.kInfeasible):
                break
            check_highs(highs.clearSolver(), "to clear its basis")
        return None
