"""The linear programme of the mesh, in OR-Tools' GLOP: flows on links, and shares of time for sets of sends."""

import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp

from ssp_solver.arrays import Floats
from ssp_solver.mesh.protocol import Shares
from ssp_solver.radio.mesh import MeshGraph, SendSet

INFINITY = float("inf")
# Presolve would throw the last basis away. The iteration limit ends a stall without looking at the clock.
_WARM = "use_preprocessing:false change_status_to_imprecise:false max_number_of_iterations:200000"
_COLD = tuple(
    f"use_preprocessing:true change_status_to_imprecise:false max_number_of_iterations:200000 {other}"
    for other in ("", "use_dual_simplex:true use_scaling:false")
)


class MeshProgram:
    """Maximise what the caller's columns are worth, subject to

        load_k + inflow_k − outflow_k ≤ 0     at each router k     (its dual is the backhaul price π_k)
        flow_l ≤ Σ_I rate_{l,I} · λ_I         on each link l
        Σ λ_I ≤ airtime

    Rates are in units of `unit_bps`, so that capacities are near 1. A link gets its row when a set first uses it.
    """

    def __init__(self, mesh: MeshGraph, airtime: float = 1.0, share_cost: float = 0.0) -> None:
        self.mesh = mesh
        self.unit_bps = typical_capacity_bps(mesh)
        self.solver = pywraplp.Solver.CreateSolver("GLOP")
        self._objective = self.solver.Objective()
        self._objective.SetMaximization()
        self._share_cost = share_cost
        self.router_rows = {k: self.row(0) for k in np.flatnonzero(mesh.connected & ~mesh.is_sink).tolist()}
        self.airtime_row = self.row(airtime)
        self._link_rows: dict[int, Any] = {}
        self._flows: dict[int, int] = {}
        self.sets: dict[SendSet, int] = {}
        """The column of each set."""
        self._variables: list[Any] = []
        self._rows_of: list[list[Any]] = []
        self._free: list[int] = []
        self.value = 0.0
        self.levels: Floats = np.zeros(0)
        self.duals: Floats = np.zeros(0)
        self.reduced_costs: Floats = np.zeros(0)

    def row(self, most: float, least: float = -INFINITY) -> Any:
        return self.solver.Constraint(least, most)

    def column(self, worth: float, entries: Iterable[tuple[Any, float]]) -> int:
        """Add a non-negative variable, in the place of a dropped one if there is any. Returns its index."""
        if self._free:
            index = self._free.pop()
            self.allow(index, True)
        else:
            index = len(self._variables)
            self._variables.append(self.solver.NumVar(0, INFINITY, ""))
            self._rows_of.append([])
        variable, rows = self._variables[index], self._rows_of[index]
        self._objective.SetCoefficient(variable, worth)
        for row, coefficient in entries:
            row.SetCoefficient(variable, coefficient)
            rows.append(row)
        return index

    def allow(self, column: int, allowed: bool) -> None:
        self._variables[column].SetUb(INFINITY if allowed else 0)

    def limit(self, column: int, least: float, most: float) -> None:
        self._variables[column].SetBounds(least, most)

    def restate(self, column: int, worth: float, least: float, most: float) -> None:
        self._objective.SetCoefficient(self._variables[column], worth)
        self.limit(column, least, most)

    def drop(self, column: int) -> None:
        """Empty a column that is out of the basis, and keep its place: GLOP cannot delete one and stay warm."""
        for row in self._rows_of[column]:
            row.SetCoefficient(self._variables[column], 0)
        self._rows_of[column].clear()
        self.allow(column, False)
        self._free.append(column)

    def add_sets(self, send_sets: Iterable[SendSet]) -> int:
        """Returns how many were new."""
        before = len(self.sets)
        for sends in send_sets:
            if sends and sends not in self.sets:
                rows = map(self._link_row, self.mesh.links_of(sends).tolist())
                entries = zip(rows, (-self.mesh.speeds(sends)).tolist(), strict=True)
                self.sets[sends] = self.column(-self._share_cost, [(self.airtime_row, 1.0), *entries])
        return len(self.sets) - before

    def add_schedule(self, shares: Shares) -> int:
        """One column for a whole schedule, whose level stretches all its shares alike."""
        entries = [
            (self._link_row(link), -bps / self.mesh.capacity_bps[link])
            for link, bps in granted_bps(self.mesh, shares).items()
        ]
        return self.column(-self._share_cost, [(self.airtime_row, 1.0), *entries])

    def _link_row(self, link: int) -> Any:
        if link not in self._link_rows:
            row = self._link_rows[link] = self.row(0)
            capacity = float(self.mesh.capacity_bps[link]) / self.unit_bps
            ends = ((int(self.mesh.sender[link]), -capacity), (int(self.mesh.receiver[link]), capacity))
            # The variable is the share of time for which the link is busy.
            entries = [(self.router_rows[node], sign) for node, sign in ends if node in self.router_rows]
            self._flows[link] = self.column(0.0, [(row, 1.0), *entries])
        return self._link_rows[link]

    @property
    def links(self) -> list[int]:
        return list(self._link_rows)

    def solve(self, time_limit_s: float, dual: bool = False) -> bool:
        """Whether an optimum was found. `dual` picks the dual simplex, which is the quick one after bounds change."""
        deadline = time.monotonic() + min(time_limit_s, 1e6)
        for parameters in (f"{_WARM} use_dual_simplex:{str(dual).lower()}", *_COLD):
            self.solver.SetTimeLimit(max(1, int((deadline - time.monotonic()) * 1000)))
            self.solver.SetSolverSpecificParametersAsString(parameters)
            status = self.solver.Solve()
            # Only new bounds can make it infeasible. Otherwise that verdict is a basis gone numerically bad.
            is_believable = status == pywraplp.Solver.OPTIMAL or (dual and status == pywraplp.Solver.INFEASIBLE)
            if is_believable or time.monotonic() > deadline - 0.002:
                break
        if status != pywraplp.Solver.OPTIMAL:
            return False
        solution = linear_solver_pb2.MPSolutionResponse()
        self.solver.FillSolutionResponseProto(solution)
        self.value = solution.objective_value
        self.levels = np.array(solution.variable_value)
        self.duals = np.array(solution.dual_value)
        self.reduced_costs = np.array(solution.reduced_cost)
        return True

    def price(self, row: Any) -> float:
        return max(0.0, float(self.duals[row.index()]))

    def backhaul_prices(self) -> Floats:
        """By node, for each bit/s."""
        prices = np.zeros(len(self.mesh.is_sink))
        # The routers' rows are the first.
        prices[list(self.router_rows)] = np.maximum(self.duals[: len(self.router_rows)], 0) / self.unit_bps
        return prices

    def shares(self) -> dict[SendSet, float]:
        """The sets in use."""
        return {links: share for links, column in self.sets.items() if (share := self._level(column)) > 0}

    def flows_bps(self) -> dict[int, float]:
        busy = {link: self._level(column) for link, column in self._flows.items()}
        return {link: share * float(self.mesh.capacity_bps[link]) for link, share in busy.items() if share > 0}

    def _level(self, column: int) -> float:
        return float(self.levels[column]) if column < len(self.levels) else 0.0


def typical_capacity_bps(mesh: MeshGraph) -> float:
    return float(np.median(mesh.capacity_bps[mesh.first_hops])) if mesh.first_hops else 1.0


def granted_bps(mesh: MeshGraph, shares: Shares) -> dict[int, float]:
    """What a schedule lets each of its links carry."""
    granted: dict[int, float] = defaultdict(float)
    for sends, share in shares.items():
        for link, speed in zip(mesh.links_of(sends).tolist(), mesh.speeds(sends).tolist(), strict=True):
            granted[link] += share * speed * float(mesh.capacity_bps[link])
    return dict(granted)
