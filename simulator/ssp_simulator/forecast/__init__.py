"""Years of a network in virtual time, under the service's own rules and solver."""

import math
from collections.abc import Callable
from functools import partial

from ssp_documents.errors import InputError
from ssp_documents.forecast import Forecast, Outcome, Scenario
from ssp_documents.memory import collecting_seldom
from ssp_documents.state import NetworkState
from ssp_simulator.forecast.draws import Draws
from ssp_simulator.forecast.kinds import Runner, kind_of
from ssp_simulator.forecast.outcomes import averaged, compared
from ssp_simulator.forecast.run import GAP, NO_TIME_LIMIT_S, without_expiry, without_routers
from ssp_solver import Progress, solve
from ssp_solver.assessment.account import account_of
from ssp_solver.budget import Budget
from ssp_solver.radio.batteries import battery_warnings

__all__ = ["Forecast", "Scenario", "forecast"]


@collecting_seldom()
def forecast(
    state: NetworkState,
    scenario: Scenario | None = None,
    *,
    time_limit_s: float = math.inf,
    on_progress: Callable[[Progress], None] | None = None,
) -> Forecast:
    """Play fading, reclaims and failures against the controller, and the same against base stations alone.

    A LoRaWAN state is also played under ChirpStack's default rule.

    The same state and scenario give the same result on the same kind of processor, apart from `elapsed_s`.
    One that has not finished at `time_limit_s` raises `InputError`, as part of a forecast would mislead.
    """
    scenario, clock = scenario or Scenario(), Budget(time_limit_s=time_limit_s, on_progress=on_progress)
    scenario.check_suits(state)
    kind = kind_of(state)
    draws = [Draws(state, scenario, number) for number in range(scenario.runs)]

    def play(runner: Runner, played: NetworkState, name: str) -> Outcome:
        def show(number: int, day: int) -> None:
            run = f"run {number + 1} of {scenario.runs}, " * (scenario.runs > 1)
            stage = f"{name}: {run}day {day:,} of {scenario.days:,g}"
            if clock.spent():
                fix = "Raise it, or ask for fewer days or runs."
                raise InputError.at("time_limit_s", f"The time limit of {time_limit_s:g} s ran out ({stage}). {fix}")
            clock.report(stage)

        return averaged([runner(played, one).play(partial(show, number)) for number, one in enumerate(draws)])

    outcomes = {"": play(kind.run, state, "with the mesh")}
    outcomes["base_stations_alone"] = play(kind.run, without_routers(state), "base stations alone")
    outcomes |= {field: play(runner, state, field.replace("_", " ")) for field, runner in kind.others.items()}
    compared_devices, outcomes = compared(state, scenario.days, outcomes)
    with_mesh, first = outcomes.pop(""), without_expiry(state)
    return Forecast(
        **dict(with_mesh) | outcomes,
        account=account_of(first, solve(first, gap=GAP, time_limit_s=NO_TIME_LIMIT_S)),
        compared_devices=compared_devices,
        scenario=Scenario(**dict(scenario)),
        reclaims=round(sum(one.count("reclaim") for one in draws) / scenario.runs),
        failures=round(sum(one.count("failure") for one in draws) / scenario.runs),
        assumptions=kind.assumptions(state, scenario),
        warnings=[*kind.warnings(state, with_mesh), *battery_warnings(state)],
        elapsed_s=clock.elapsed_s,
    )
