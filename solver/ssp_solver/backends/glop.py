"""OR-Tools' GLOP."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp

from ssp_documents.errors import SolveError
from ssp_solver.backends.protocol import INFINITY, Optimum
from ssp_solver.backends.status import refusal

# Presolve would throw the last basis away. The iteration limit ends a stall without looking at the clock.
_WARM = "use_preprocessing:false change_status_to_imprecise:false max_number_of_iterations:200000"
_COLD = tuple(
    f"use_preprocessing:true change_status_to_imprecise:false max_number_of_iterations:200000 {other}"
    for other in ("", "use_dual_simplex:true use_scaling:false")
)
_LARGEST = 1e30
"""GLOP's `max_valid_magnitude`."""


class Glop:
    def __init__(self) -> None:
        self._solver = pywraplp.Solver.CreateSolver("GLOP")
        if self._solver is None:
            raise SolveError("This build of OR-Tools has no GLOP. Install a supported version of ortools.")
        self._objective = self._solver.Objective()
        self._objective.SetMaximization()
        self._rows: list[Any] = []
        self._variables: list[Any] = []
        self._rows_of: list[list[int]] = []
        self._free: list[int] = []

    def row(self, most: float, least: float = -INFINITY, columns: Iterable[int] = ()) -> int:
        self._rows.append(self._solver.Constraint(least, most))
        for column in columns:
            self._rows[-1].SetCoefficient(self._variables[column], 1.0)
            self._rows_of[column].append(len(self._rows) - 1)
        return len(self._rows) - 1

    def column(self, worth: float, entries: Iterable[tuple[int, float]]) -> int:
        if self._free:
            index = self._free.pop()
            self.limit(index, 0, INFINITY)
        else:
            index = len(self._variables)
            self._variables.append(self._solver.NumVar(0, INFINITY, ""))
            self._rows_of.append([])
        variable, rows = self._variables[index], self._rows_of[index]
        self._objective.SetCoefficient(variable, worth)
        for row, coefficient in entries:
            self._rows[row].SetCoefficient(variable, coefficient)
            rows.append(row)
        return index

    def revalue(self, column: int, worth: float) -> None:
        self._objective.SetCoefficient(self._variables[column], worth)

    def cap(self, row: int, most: float) -> None:
        self._rows[row].SetUb(most)

    def limit(self, column: int, least: float, most: float) -> None:
        self._variables[column].SetBounds(least, most)

    def drop(self, column: int) -> None:
        """Clear the column and keep it for reuse: deleting it would lose GLOP's basis."""
        for row in self._rows_of[column]:
            self._rows[row].SetCoefficient(self._variables[column], 0)
        self._rows_of[column].clear()
        self.limit(column, 0, 0)
        self._free.append(column)

    def solve(self, time_limit_s: float, dual: bool) -> Optimum | None:
        deadline = time.monotonic() + min(time_limit_s, 1e6)
        for parameters in (f"{_WARM} use_dual_simplex:{str(dual).lower()}", *_COLD):
            self._solver.SetTimeLimit(max(1, int((deadline - time.monotonic()) * 1000)))
            if not self._solver.SetSolverSpecificParametersAsString(parameters):
                raise SolveError(f"GLOP refused the options {parameters}. Install a supported version of ortools.")
            status = self._solver.Solve()
            # Only new bounds can make it infeasible. Otherwise that verdict is a basis gone numerically bad.
            is_believable = status == pywraplp.Solver.OPTIMAL or (dual and status == pywraplp.Solver.INFEASIBLE)
            if is_believable or time.monotonic() > deadline - 0.002:
                break
        if status in (pywraplp.Solver.ABNORMAL, pywraplp.Solver.MODEL_INVALID):
            self._check_model()
        if status != pywraplp.Solver.OPTIMAL:
            return None
        found = linear_solver_pb2.MPSolutionResponse()
        self._solver.FillSolutionResponseProto(found)
        return Optimum(
            found.objective_value, *map(np.array, (found.variable_value, found.dual_value, found.reduced_cost))
        )

    def _check_model(self) -> None:
        """GLOP gives one status for a model that it refuses and for numerical trouble. Raise for the first."""
        model = self.exported()
        if error := pywraplp.FindErrorInModelProto(model):
            raise refusal("GLOP", f"the model ({error[:200]})")
        numbers = [column.objective_coefficient for column in model.variable]
        numbers += [factor for row in model.constraint for factor in row.coefficient]
        numbers += [end for one in (*model.variable, *model.constraint) for end in (one.lower_bound, one.upper_bound)]
        if any(_LARGEST < abs(number) < INFINITY for number in numbers):
            raise refusal("GLOP", f"a number above {_LARGEST:g}")

    def exported(self) -> Any:
        """Export the LP as an `MPModelProto`, from which to make a MIP."""
        model = linear_solver_pb2.MPModelProto()
        self._solver.ExportModelToProto(model)
        return model
