"""Write an HTML report, with the solves that it needs."""

import math
from datetime import date
from functools import cache
from pathlib import Path

from ssp_cli.files import write_text
from ssp_documents.allocation import AnyAllocation
from ssp_documents.assessment import Assessment
from ssp_documents.forecast import Forecast
from ssp_documents.placement import Placement
from ssp_documents.state import NetworkState
from ssp_reports.blocks import Page
from ssp_reports.formats.html import as_html
from ssp_reports.views.assessment import AssessmentView
from ssp_reports.views.business_case import BusinessCase, Cover
from ssp_reports.views.forecast import ForecastView
from ssp_solver import assess, solve
from ssp_solver.assessment.account import account_of
from ssp_solver.budget import Budget
from ssp_solver.placement.aim import Aim
from ssp_solver.placement.limits import assumed_power_dbm, with_limits
from ssp_solver.placing import with_routers_at
from ssp_solver.radio.reuse import reusing_arrays

_SOLVE_S, _ASSESS_S = 15, 20
_FOR_SOLVING = 0.7
"""The rest of a report's time is for drawing it."""


def state_as_scored(built: NetworkState, placement: Placement) -> NetworkState:
    """Give the built state the placement's objective, frame length, and assumed channel limits for new sites."""
    built = with_limits(built, placement.assumed_power_dbm)
    if costs := placement.costs:
        built = Aim(None, visit_cost=costs.visit_cost, years=costs.years).planned(built)
    frame = {"slots": placement.slots} if built.access.slots == "auto" else {}
    return built.model_copy(update={"access": built.access.model_copy(update=frame), "stored": []})


def plan_to_show(state: NetworkState, time_limit_s: float = math.inf) -> AnyAllocation:
    """The allocation with nothing broken, which gives a report its links and battery lives."""
    return solve(state.model_copy(update={"stored": []}), time_limit_s=min(_SOLVE_S, time_limit_s))


def expected_served(built: NetworkState, placement: Placement, time_limit_s: float = math.inf) -> dict[str, float]:
    """How many devices each kind of alternative serves on average. Empty unless signals are predicted."""
    if not (placement.account and any(device.predicted_gains for device in built.devices)):
        return {}
    nodes = [one.model_copy(update={"role": "candidate"}) if one.id in placement.chosen else one for one in built.nodes]
    unbuilt = built.model_copy(update={"nodes": nodes})
    unbuilt = with_limits(unbuilt, assumed_power_dbm(unbuilt))

    @cache
    def expected(chosen: frozenset[str], base_stations: frozenset[str]) -> float:
        if placement.account and chosen == set(placement.chosen) and base_stations == set(placement.base_stations):
            return placement.account.expected
        state = state_as_scored(with_routers_at(unbuilt, sorted(chosen), sorted(base_stations)), placement)
        return account_of(state, plan_to_show(state, time_limit_s / max(len(placement.alternatives), 1))).expected

    found = {"nothing": expected(frozenset(), frozenset())}
    for one in placement.alternatives:
        found[one.kind] = expected(frozenset(one.chosen), frozenset(one.base_stations))
    return found


def write(page: Page, path: Path) -> None:
    write_text(path, as_html(page, date.today()))


def write_placement(built: NetworkState, placement: Placement, path: Path, time_limit_s: float = math.inf) -> None:
    """Also solves and assesses the network as built, for its battery lives and weak points, within a time limit."""
    scored = state_as_scored(built, placement)
    clock = Budget(time_limit_s=_FOR_SOLVING * time_limit_s)
    with reusing_arrays():
        plan = plan_to_show(scored, 0.4 * clock.time_limit_s)
        expected = expected_served(built, placement, 0.2 * clock.time_limit_s)
        assessment = assess(scored, time_limit_s=min(_ASSESS_S, max(clock.left_s(), 1e-3)))
    write(BusinessCase(scored, placement, plan, assessment, None, expected, Cover()).page(), path)


def write_assessment(state: NetworkState, assessment: Assessment, path: Path, time_limit_s: float = math.inf) -> None:
    """Also solves the state, for its links and battery lives, within a time limit."""
    plan = plan_to_show(state, _FOR_SOLVING * time_limit_s)
    write(AssessmentView(state, assessment).page(plan), path)


def write_forecast(state: NetworkState, forecast: Forecast, path: Path) -> None:
    write(ForecastView(state, forecast).page(), path)
