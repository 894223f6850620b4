import copy
import random

import pytest

from ssp_solver import NetworkState, solve, verify
from ssp_solver.fallbacks import without_mesh
from ssp_solver.insight.changes import changes_between
from ssp_solver.radio.objective import relative_gap
from ssp_solver.replanning import replan
from ssp_solver.verifier.holding import value_if_it_holds
from tests.support.networks import measured, random_network, relay


def again(data, current):
    state = NetworkState.parse(data)
    allocation = replan(state, current, gap=0.001, time_limit_s=30)
    assert allocation is None or verify(state, allocation).violations == []
    return allocation


def faded(db, **changes):
    data = relay(access={"fade_margin_db": 3}, **changes)
    data["devices"][0]["gains_db"]["r1"] += db
    return data


def test_orders_hold_for_exactly_the_fade_margin():
    current = solve(NetworkState.parse(faded(0)))
    assert value_if_it_holds(NetworkState.parse(faded(-2.99)), current) == pytest.approx(current.objective.value)
    assert value_if_it_holds(NetworkState.parse(faded(-3.01)), current) is None


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data["devices"][0].update(traffic_bps=51),
        lambda data: data["devices"].pop(),
        lambda data: data["nodes"][1].update(up=False),
        lambda data: data["band"].update(confidence=0.95),
        lambda data: data.update(mesh={"links": [{"from": "r1", "to": "bs", "gain_db": -112}]}),
    ],
    ids=["more traffic", "a device leaves", "a router is down", "a narrower band", "a weaker link"],
)
def test_orders_that_cannot_be_followed_are_replaced(change):
    current, data = solve(NetworkState.parse(faded(0))), faded(0)
    change(data)
    assert again(data, current) is not None


def test_a_better_channel_is_taken_up_only_when_it_is_worth_the_set_share():
    current = solve(NetworkState.parse(faded(0)))
    assert again(faded(10), current).objective.value > 1.03 * current.objective.value
    assert again(faded(10, policy={"steady_within": 0.5}), current) is None
    assert again(faded(0.1), current) is None


@pytest.mark.parametrize("name", ["paper-35", "urban-35-metered", "district-300"])
def test_a_newcomer_disturbs_few_others(name):
    data = measured(name)
    current = solve(NetworkState.parse(data))
    data["devices"][0] = data["devices"][0] | {"id": "renamed"}
    data["devices"] += [data["devices"][1] | {"id": "newcomer"}] * (name != "district-300")
    changes = changes_between(current, again(data, current))
    assert changes.handovers + changes.reblocked <= 0.15 * len(data["devices"])


def test_devices_whose_router_dies_take_their_blocks_along():
    data = measured("urban-35-metered")
    current = solve(NetworkState.parse(data))
    victim = next(device.node for device in current.devices if len(device.routes[0].path) > 1)
    data["nodes"] = [node | {"up": node["id"] != victim} for node in data["nodes"]]
    changes = changes_between(current, again(data, current))
    assert (changes.handovers > 0, changes.reblocked) == (True, 0)


@pytest.mark.parametrize("seed", range(40))
def test_a_steady_allocation_verifies_and_is_within_the_set_share_of_a_fresh_one(seed):
    data, rng = random_network(seed, devices=(2, 14)), random.Random(seed)
    current, data = solve(NetworkState.parse(data), gap=0.01), copy.deepcopy(data)
    for device in data["devices"]:
        device["position"]["x_m"] += rng.gauss(0, 30)
    data["devices"][0]["id"] = "newcomer"
    state = NetworkState.parse(data)
    steady, fresh = again(data, current), solve(state, start=current)
    assert len(steady.devices) == len(fresh.devices)
    assert steady.objective.upper_bound == pytest.approx(fresh.objective.upper_bound)
    if state.policy.objective == "efficiency":
        assert relative_gap("efficiency", steady.objective.value, fresh.objective.value, 0) <= 0.03


@pytest.mark.parametrize("seed", range(20))
def test_an_allocation_without_its_mesh_verifies_and_moves_nobody(seed):
    state = NetworkState.parse(random_network(seed))
    allocation = solve(state, gap=0.05)
    standstill = without_mesh(state, allocation)
    assert verify(state.without_band(), standstill)
    assert standstill.devices == [device for device in allocation.devices if len(device.routes[0].path) == 1]
