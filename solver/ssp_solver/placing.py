"""`place`, the public entry point for choosing sites."""

import math
from collections.abc import Callable, Sequence

from ssp_documents.errors import InputError
from ssp_documents.placement import Placement
from ssp_documents.quantities import PLACING_TIME_LIMIT_S
from ssp_documents.state import NetworkState
from ssp_documents.units import in_full
from ssp_solver.budget import Budget, Progress
from ssp_solver.placement.aim import Aim
from ssp_solver.placement.grid import MOST_CANDIDATES
from ssp_solver.placement.survey import Estimates
from ssp_solver.radio.band import usable_hz


def place(
    state: NetworkState,
    budget: float | None,
    *,
    survive_failure: bool = False,
    visit_cost: float | None = None,
    years: float | None = None,
    min_life_years: float | None = None,
    unserved_cost: float | None = None,
    discount: float = 0.0,
    time_limit_s: float = PLACING_TIME_LIMIT_S,
    on_progress: Callable[[Progress], None] | None = None,
) -> Placement:
    """Choose the candidates, within `budget`, that serve the most devices and then score best on the objective.

    With a budget of None, spend the least that serves everyone who can be served. Routers that exist stay. A candidate
    with a `base_station_cost` may be built as a base station. Without a warning of the time limit, the same input
    gives the same output.

    `survive_failure` puts a second aim after the number served: the most still served after the worst failure of one
    router. With `visit_cost` and `years`, the last aim is the least cost of building and of battery visits, and a
    budget only caps the building. With `min_life_years`, a device counts as served only if its battery lasts that long.

    `unserved_cost` is what an unserved device costs each year. With it and `years`, the aim is the least total cost,
    and only `required` devices come before that. A cost in year t, counted from 0, weighs (1 + `discount`)^−t.
    """
    from ssp_solver.placement.method import Planner

    clock = Budget(time_limit_s=time_limit_s, on_progress=on_progress)
    check_placeable(state, budget)
    aim = Aim(budget, survive_failure, visit_cost, years, min_life_years, unserved_cost, discount)
    aim.check(state)
    return Planner(state, aim, clock).place()


def with_routers_at(state: NetworkState, chosen: Sequence[str], base_stations: Sequence[str] = ()) -> NetworkState:
    """Return the state as built, with any estimated gains. The `chosen` are routers, unless among `base_stations`.

    It has no assumed power limit, so that a live controller cannot send on one.
    """
    return Estimates.of(state).with_routers_at(list(chosen), base_stations)


def check_placeable(state: NetworkState, budget: float | None) -> None:
    costs = [node.cost for node in state.nodes if node.role == "candidate" and node.up]
    if not costs:
        fix = 'Give some nodes the role "candidate", or let `ssp place --grid 500` propose them.'
        raise InputError.at("nodes", f"nodes has no candidate to choose. {fix}")
    if len(costs) > MOST_CANDIDATES:
        raise InputError.at("nodes", f"nodes has {len(costs):,} candidates. Keep the likeliest {MOST_CANDIDATES:,}.")
    station_costs = [node.base_station_cost or 0 for node in state.nodes if node.may_be_base_station]
    if budget is not None and not (least := min(costs + station_costs)) <= budget < math.inf:
        message = f"The budget is {in_full(budget)}, and the cheapest site costs {in_full(least)}. Raise it."
        raise InputError.at("budget", message)
    if not any(device.position or device.gains_db or device.predicted_gains for device in state.devices):
        raise InputError.at(
            "devices", "No device has a position or gains_db, so no site is better than another. Add them."
        )
    if not any(node.role == "base_station" and node.up for node in state.nodes):
        raise InputError.at("nodes", "Every base station is down, so no site has a way to one. Set one up.")
    if not (usable_hz(state.band) or station_costs):
        fix = 'Add one, such as "band": {"bandwidth": {"kind": "fixed", "hz": 6e6}}.'
        raise InputError.at("band", f"band is missing, reclaimed or has no width, so no router could relay. {fix}")
