"""Handing a mixed-integer model to SCIP, through OR-Tools."""

import math
from typing import Any

import numpy as np
from ortools.linear_solver import linear_solver_pb2, pywraplp

from ssp_solver.arrays import Floats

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
    if response.status not in (linear_solver_pb2.MPSOLVER_OPTIMAL, linear_solver_pb2.MPSOLVER_FEASIBLE):
        return None, math.inf
    return np.array(response.variable_value), response.best_objective_bound
