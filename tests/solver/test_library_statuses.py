"""What a solver library refuses must raise, and never vanish from the model."""

import math
import subprocess
import sys

import numpy as np
import pytest
from ortools.linear_solver import linear_solver_pb2

from ssp_solver import SolveError
from ssp_solver.backends import glop, mip
from ssp_solver.backends.highs import Highs
from ssp_solver.budget import Budget
from ssp_solver.placement.exact import SiteProgram
from ssp_solver.placement.sites import Sites
from ssp_solver.placement.survey import Estimates
from ssp_solver.verifier.thresholds import bound
from tests.solver.test_placement import line

RING = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0]]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda lp: lp.row(0.5, columns=[0, 0]), "a row"),
        (lambda lp: lp.row(math.nan, columns=[0]), "a row"),
        (lambda lp: lp.column(1, [(0, 1e16)]), "a column"),
        (lambda lp: lp.column(1, [(0, math.nan)]), "a column"),
        (lambda lp: lp.limit(0, math.inf, math.inf), "a column's bounds"),
        (lambda lp: lp.cap(7, 1), "a row's bound"),
        (lambda lp: lp.drop(7), "to delete a column"),
    ],
)
def test_a_change_that_highs_refuses_raises(change, named):
    lp = Highs(most_level=10)
    lp.column(1, [(lp.row(1), 1)])
    assert lp.solve(60, dual=True).value == 1
    change(lp)
    with pytest.raises(SolveError, match=f"HiGHS refused {named}"):
        lp.solve(60, dual=True)


def test_a_row_or_an_option_that_highs_refuses_raises_in_the_verifier(monkeypatch):
    assert bound._maximise(np.ones(5), RING, 0) == pytest.approx(2)
    with pytest.raises(SolveError, match="HiGHS refused a row"):
        bound._maximise(np.ones(5), [*RING, [1, 1]], 0)
    monkeypatch.setattr(bound, "_TIME_LIMIT_S", -1.0)
    with pytest.raises(SolveError, match="time_limit"):
        bound._maximise(np.ones(5), RING, 0)


@pytest.mark.slow
def test_the_verifiers_bound_holds_after_the_caller_ran_highs_on_more_threads():
    program = f"""
import highspy, numpy
from ssp_solver.verifier.thresholds.bound import _maximise
own = highspy.Highs()
own.setOptionValue("output_flag", False), own.setOptionValue("threads", 2), own.addVar(0, 1), own.run()
print(_maximise(numpy.ones(5), {RING}, 0))
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert float(printed) == pytest.approx(2)


@pytest.mark.parametrize("factor", [math.nan, math.inf, 1e40])
def test_a_coefficient_that_glop_refuses_raises(factor):
    lp = glop.Glop()
    lp.column(1, [(lp.row(1), factor)])
    with pytest.raises(SolveError, match="GLOP refused"):
        lp.solve(60, dual=False)


def test_an_option_that_glop_refuses_raises(monkeypatch):
    monkeypatch.setattr(glop, "_WARM", "no_such_option:1")
    with pytest.raises(SolveError, match="no_such_option"):
        glop.Glop().solve(60, dual=False)


def test_scip_raises_for_a_refused_row_or_option_but_not_for_an_infeasible_model():
    def model(factor, least):
        built = linear_solver_pb2.MPModelProto(maximize=True)
        built.variable.add(lower_bound=0, upper_bound=1, is_integer=True)
        built.constraint.add(var_index=[0], coefficient=[factor], lower_bound=least, upper_bound=5)
        return built

    assert mip.solve_mip(model(1, 2), 0, 60) == (None, math.inf)
    for refused, slack in [(model(math.nan, 0), 0), (model(1, 0), -1)]:
        with pytest.raises(SolveError, match="SCIP refused"):
            mip.solve_mip(refused, slack, 60)


def test_a_model_of_the_sites_that_highs_refuses_raises():
    sites = Sites.of(Estimates.of(line({"gains_db": {"s1500": -100}})))
    program = SiteProgram(sites, sites.worth(1, 0.0))
    program.priority *= 1e16
    with pytest.raises(SolveError, match="HiGHS refused"):
        program.cheapest_for_all(Budget(), 1)
