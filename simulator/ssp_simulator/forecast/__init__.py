"""Years of a network in virtual time, under the service's own rules and solver."""

import time
from collections.abc import Callable
from functools import partial

from ssp_documents.forecast import Forecast, Outcome, Scenario
from ssp_documents.state import NetworkState
from ssp_simulator.forecast.draws import Draws
from ssp_simulator.forecast.kinds import Runner, kind_of
from ssp_simulator.forecast.outcomes import averaged
from ssp_simulator.forecast.run import without_routers
from ssp_solver import Progress

__all__ = ["Forecast", "Scenario", "forecast"]


def forecast(
    state: NetworkState, scenario: Scenario | None = None, *, on_progress: Callable[[Progress], None] | None = None
) -> Forecast:
    """Play fading, reclaims and failures against the controller, and the same against base stations alone.

    A LoRaWAN state is also played under ChirpStack's default rule.

    The same state and scenario give the same result on the same kind of processor, apart from `elapsed_s`.
    """
    scenario, began = scenario or Scenario(), time.monotonic()
    scenario.check_suits(state)
    kind = kind_of(state)
    draws = [Draws(state, scenario, number) for number in range(scenario.runs)]

    def play(runner: Runner, played: NetworkState, name: str) -> Outcome:
        def show(number: int, day: int) -> None:
            if on_progress:
                run = f"run {number + 1} of {scenario.runs}, " * (scenario.runs > 1)
                on_progress(Progress(f"{name}: {run}day {day:,} of {scenario.days:,g}", time.monotonic() - began))

        return averaged([runner(played, one).play(partial(show, number)) for number, one in enumerate(draws)])

    with_mesh = play(kind.run, state, "with the mesh")
    return Forecast(
        **dict(with_mesh),
        base_stations_alone=play(kind.run, without_routers(state), "base stations alone"),
        **{field: play(runner, state, field.replace("_", " ")) for field, runner in kind.others.items()},
        scenario=Scenario(**dict(scenario)),
        reclaims=round(sum(one.count("reclaim") for one in draws) / scenario.runs),
        failures=round(sum(one.count("failure") for one in draws) / scenario.runs),
        assumptions=kind.assumptions(state, scenario),
        warnings=kind.warnings(state, with_mesh),
        elapsed_s=time.monotonic() - began,
    )
