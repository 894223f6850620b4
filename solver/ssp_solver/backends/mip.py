"""Build and solve mixed-integer programmes with SCIP, through OR-Tools."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp

from ssp_solver.arrays import Floats, Ints
from ssp_solver.backends.status import refusal

# The models here are small and their relaxations tight, so SCIP's heavier machinery costs more than it finds.
_SETTINGS = (
    "presolving/maxrestarts = 0",
    "presolving/maxrounds = 0",
    "separating/maxroundsroot = 3",
    "separating/maxrounds = 0",
    "misc/usesymmetry = 0",
    "misc/catchctrlc = FALSE",
    "limits/gap = 0",
)
_REFUSALS = (
    linear_solver_pb2.MPSOLVER_MODEL_INVALID,
    linear_solver_pb2.MPSOLVER_MODEL_INVALID_SOLVER_PARAMETERS,
    linear_solver_pb2.MPSOLVER_SOLVER_TYPE_UNAVAILABLE,
    linear_solver_pb2.MPSOLVER_INCOMPATIBLE_OPTIONS,
)


def add_variable(model: Any, most: float, whole: bool = False, worth: float = 0.0) -> int:
    model.variable.add(lower_bound=0, upper_bound=most, is_integer=whole, objective_coefficient=worth)
    return len(model.variable) - 1


def add_row(model: Any, terms: Sequence[int] | Ints, factors: Sequence[float], least: float, most: float) -> None:
    model.constraint.add(
        var_index=[int(term) for term in terms],
        coefficient=[float(factor) for factor in factors],
        lower_bound=float(least),
        upper_bound=float(most),
    )


def solve_mip(model: Any, slack: float, time_limit_s: float, most_nodes: int = -1) -> tuple[Floats | None, float]:
    """Maximise to within `slack`. Returns the best solution found, if any, and a bound on the optimum."""
    request = linear_solver_pb2.MPModelRequest(
        model=model,
        solver_type=linear_solver_pb2.MPModelRequest.SCIP_MIXED_INTEGER_PROGRAMMING,
        solver_time_limit_seconds=max(0.001, min(time_limit_s, 1e6)),
        solver_specific_parameters="\n".join((*_SETTINGS, f"limits/absgap = {slack}", f"limits/nodes = {most_nodes}")),
    )
    response = linear_solver_pb2.MPSolutionResponse()
    pywraplp.Solver.SolveWithProto(request, response)
    if response.status in _REFUSALS:
        raise refusal("SCIP", f"the model or its options ({response.status_str[:200]})")
    if response.status not in (linear_solver_pb2.MPSOLVER_OPTIMAL, linear_solver_pb2.MPSOLVER_FEASIBLE):
        return None, math.inf
    return np.array(response.variable_value), response.best_objective_bound
