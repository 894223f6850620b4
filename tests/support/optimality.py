from ssp_solver import NetworkState, solve, verify
from ssp_solver.radio.objective import relative_gap
from tests.support.exhaustive import Exhaustive


def assert_as_good_as_exhaustive_search(data):
    """It serves as many, its bound is never beaten, and its value is within 1%."""
    search, state = Exhaustive(data), NetworkState.parse(data)
    (served, best), allocation = search.best(), solve(state)
    assert verify(state, allocation).violations == []
    assert len(allocation.devices) == served
    objective, on = allocation.objective, {device.id for device in allocation.devices}
    weight = sum(search.weight(device) for device in data["devices"] if device["id"] in on)
    assert best <= objective.upper_bound + 1e-6 * max(abs(best), weight * (objective.kind == "fair"))
    assert relative_gap(objective.kind, objective.value, best, weight) <= 0.01
