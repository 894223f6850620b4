"""Self-contained HTML reports, for a reader who will never run the program."""

from pathlib import Path

from ssp_cli.files import write_text
from ssp_documents.assessment import Assessment
from ssp_documents.forecast import Forecast
from ssp_documents.placement import Placement
from ssp_documents.state import NetworkState
from ssp_reports.blocks import Page
from ssp_reports.formats.html import as_html
from ssp_reports.views.assessment import assessment_page
from ssp_reports.views.forecast import forecast_page
from ssp_reports.views.placement import placement_page, state_as_scored
from ssp_solver import assess, solve
from ssp_solver.budget import Budget
from ssp_solver.radio.reuse import reusing_arrays

__all__ = ["write_assessment", "write_forecast", "write_placement"]

_SOLVE_S, _ASSESS_S = 15, 20
_FOR_SOLVING = 0.7
"""The rest of a report's time is for drawing it."""


def write(page: Page, path: Path) -> None:
    write_text(path, as_html(page))


def write_placement(
    built: NetworkState, placement: Placement, path: Path, time_limit_s: float = _SOLVE_S + _ASSESS_S
) -> None:
    """Also solves and assesses the network as built, for its battery lives and weak points, within a time limit."""
    scored = state_as_scored(built, placement)
    clock = Budget(time_limit_s=_FOR_SOLVING * time_limit_s)
    with reusing_arrays():
        plan = solve(scored, time_limit_s=min(_SOLVE_S, 0.4 * clock.time_limit_s))
        assessment = assess(scored, time_limit_s=min(_ASSESS_S, max(clock.left_s(), 1e-3)))
    write(placement_page(scored, placement, plan, assessment), path)


def write_assessment(state: NetworkState, assessment: Assessment, path: Path, time_limit_s: float = _SOLVE_S) -> None:
    """Also solves the state, for its links and battery lives, within a time limit."""
    plan = solve(state.model_copy(update={"stored": []}), time_limit_s=min(_SOLVE_S, _FOR_SOLVING * time_limit_s))
    write(assessment_page(state, assessment, plan), path)


def write_forecast(state: NetworkState, forecast: Forecast, path: Path) -> None:
    write(forecast_page(state, forecast), path)
