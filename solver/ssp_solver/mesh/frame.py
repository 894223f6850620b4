"""Round the mesh's schedule to whole slots."""

import time
from typing import Any

import numpy as np

from ssp_solver.arrays import Floats
from ssp_solver.backends.glop import Glop
from ssp_solver.backends.mip import add_row, add_variable, solve_mip
from ssp_solver.backends.protocol import INFINITY
from ssp_solver.mesh.lp import MeshProgram
from ssp_solver.mesh.protocol import Shares

LEAST_LOAD = 1e-5
"""The smallest load to give an LP, in its units. A smaller one could vanish in its tolerance, and get no slot."""
MOST_WHOLE_SETS = 120
"""The most send sets for which a MIP does the rounding."""
_MOST_NODES = 200
_WHOLE = 1e-6


class SlotRounding:
    """Makes the shares of an LP's sets whole slots, at the least cost to whatever that LP maximises."""

    def __init__(self, lp: MeshProgram[Glop], slots: int, time_limit_s: float) -> None:
        self._lp, self._slots, self._deadline = lp, slots, time.monotonic() + time_limit_s
        self._columns = np.array(list(lp.sets.values()), dtype=np.int64)

    def round_by_lp(self, granted: Shares) -> tuple[Shares, float] | None:
        """Start with `granted` as the least shares. Round some up, solve again, and repeat.

        Sets with less than a slot go first, while the others can still give way. Returns the shares and their value.
        """
        least = np.array([round(granted.get(sends, 0) * self._slots) for sends in self._lp.sets], dtype=np.float64)
        most = np.full(len(least), INFINITY)
        solved = self._solve(least, most)
        while solved:
            count = self._lp.optimum.levels[self._columns] * self._slots
            part = count - np.floor(count + _WHOLE)
            if not len(rows := np.flatnonzero(part > _WHOLE)):
                return self._shares(count), self._lp.optimum.value
            rows = rows[np.lexsort((-part[rows], count[rows] > 1))][: max(1, len(rows) // 8)]
            while True:
                raised = least.copy()
                raised[rows] = np.ceil(count[rows])
                if (solved := self._solve(raised, most)) or len(rows) == 1:
                    break
                rows = rows[: len(rows) // 2]
            if solved:
                least = raised
            else:
                most[rows] = np.floor(count[rows])
                solved = self._solve(least, most)
        return None

    def round_by_mip(self, slack: float) -> tuple[Shares, float] | None:
        self._bound(np.zeros(len(self._columns)), np.full(len(self._columns), INFINITY))
        model = self._lp.simplex.exported()
        require_whole_slots(model, self._lp, self._slots)
        levels, _ = solve_mip(model, slack, self._deadline - time.monotonic(), _MOST_NODES)
        if levels is None:
            return None
        count = np.rint(levels[self._columns] * self._slots)
        return (self._shares(count), self._lp.optimum.value) if self._solve(count, count) else None

    def _shares(self, count: Floats) -> Shares:
        return {sends: n / self._slots for sends, n in zip(self._lp.sets, np.rint(count).tolist(), strict=True) if n}

    def _bound(self, least: Floats, most: Floats) -> None:
        for column, low, high in zip(self._columns.tolist(), least.tolist(), most.tolist(), strict=True):
            self._lp.simplex.limit(column, low / self._slots, high / self._slots)

    def _solve(self, least: Floats, most: Floats) -> bool:
        self._bound(least, most)
        left_s = self._deadline - time.monotonic()
        return bool(left_s > 0 and least.sum() <= self._slots and self._lp.solve(left_s, dual=True))


def require_whole_slots(model: Any, lp: MeshProgram[Glop], slots: int) -> None:
    """Constrain each set's share to whole slots, in a model that was exported from `lp`."""
    for column in lp.sets.values():
        add_row(model, [column, add_variable(model, slots, whole=True)], [slots, -1], 0, 0)
