import copy
import random

import pytest

from ssp_documents.allocation import MarginSpent
from ssp_documents.changes import changes_between
from ssp_solver import NetworkState, solve, verify
from ssp_solver.radio.objective import relative_gap
from ssp_solver.replanning.steady import replan
from ssp_solver.replanning.without_mesh import without_mesh
from ssp_solver.verifier.holding import value_if_it_holds
from tests.support.networks import case_data, measured, random_network, relay, with_mesh_modes, with_radios
from tests.support.quick import few_quick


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
        lambda data: data["devices"][1].update(traffic_bps=201),
        lambda data: data["devices"].pop(),
        lambda data: data["nodes"][1].update(up=False),
        lambda data: data["band"].update(confidence=0.95),
        lambda data: data.update(mesh={"links": [{"from": "r1", "to": "bs", "gain_db": -112}]}),
    ],
    ids=[
        "more traffic",
        "more traffic at a base station",
        "a device leaves",
        "a router is down",
        "a narrower band",
        "a weaker link",
    ],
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


@pytest.mark.parametrize("name", few_quick(["paper-35", "urban-35-metered", "district-300"], quick=1))
def test_a_newcomer_disturbs_few_others(name):
    data = measured(name)
    current = solve(NetworkState.parse(data))
    data["devices"][0] = data["devices"][0] | {"id": "renamed"}
    data["devices"] += [data["devices"][1] | {"id": "newcomer"}] * (name != "district-300")
    changes = changes_between(current, again(data, current))
    assert changes.handovers + changes.reblocked <= 0.15 * len(data["devices"])


def jittered(data, seed):
    """Every gain moves by about half a dB, and the first device's fall by 8 dB more."""
    rng, data = random.Random(seed), copy.deepcopy(data)
    for u, device in enumerate(data["devices"]):
        device["gains_db"] = {node: db + rng.gauss(0, 0.5) - 8 * (u == 0) for node, db in device["gains_db"].items()}
    return data


@pytest.mark.parametrize("name", few_quick(["urban-35-metered", "district-300", "air/meters-60"], quick=1))
def test_jitter_and_one_deep_fade_change_few_orders_and_the_gap_stays_true(name):
    data = measured(name, fade_margin_db=3)
    current = solve(NetworkState.parse(data), gap=0.01)
    steady = again(data := jittered(data, 1), current)
    assert 1 <= changes_between(current, steady).new_orders <= 0.1 * len(data["devices"])
    assert steady.schedule == current.schedule
    assert steady.objective.upper_bound >= solve(NetworkState.parse(data), gap=0.01).objective.value
    unmarked = steady.model_copy(update={"margin_spent": None})
    assert {found.rule for found in verify(NetworkState.parse(data), unmarked).violations} in ({"rate"}, {"snr"})


def test_the_mark_on_a_kept_order_excuses_the_fade_margin_and_no_more():
    current = solve(NetworkState.parse(faded(0)))
    marked = current.model_copy(update={"margin_spent": MarginSpent(devices=["far"])})
    rules = [{found.rule for found in verify(NetworkState.parse(faded(db)), marked).violations} for db in (-2.9, -3.1)]
    assert ["rate" in found for found in rules] == [False, True]


def test_a_new_order_has_room_for_the_next_jitter_even_without_a_fade_margin():
    data = measured("air/meters-60", fade_margin_db=0)
    current = solve(NetworkState.parse(data))
    for db in (-8, -1.2):
        gains_db = data["devices"][0]["gains_db"]
        gains_db.update({node: gain_db + db for node, gain_db in gains_db.items()})
        current, before = again(data, current), current
    assert before is not None
    assert current is None


def test_a_link_that_fades_within_its_margin_keeps_its_mode_when_a_device_joins():
    def state(gain_db, *more):
        mesh = {"modes": "802.11af", "fade_margin_db": 4, "frame_slots": 100}
        data = relay(mesh=mesh | {"links": [{"from": "r1", "to": "bs", "gain_db": gain_db}]}, access={"slots": 1})
        return data | {"devices": [*data["devices"], *more]}

    current = solve(NetworkState.parse(state(-115)))
    steady = again(state(-118.9, {"id": "new", "gains_db": {"r1": -120}, "traffic_bps": 10}), current)
    assert (steady.schedule, steady.margin_spent.entries) == (current.schedule, [0])


def test_a_newcomer_on_a_saturated_mesh_changes_few_orders_and_routes():
    data = case_data("district-300")
    current = solve(NetworkState.parse(data), gap=0.005)
    assert sum(entry.share for entry in current.schedule) == pytest.approx(1)
    relayed = next(u for u, order in enumerate(current.devices) if len(order.routes[0].path) > 2)
    data["devices"].append(data["devices"][relayed] | {"id": "newcomer"})
    changes = changes_between(current, again(data, current))
    assert changes.new_orders + changes.rerouted <= 0.02 * 300


def test_float_error_is_no_change():
    current = solve(NetworkState.parse(relay()))
    entry = current.schedule[0].model_copy(update={"share": current.schedule[0].share * (1 + 1e-14)})
    devices = [order.model_copy(update={"power_w": order.power_w * (1 + 1e-14)}) for order in current.devices]
    changes = changes_between(current, current.model_copy(update={"schedule": [entry], "devices": devices}))
    assert (changes.new_orders, changes.rerouted, changes.schedule_changed) == (0, 0, False)


@pytest.mark.parametrize("seed", few_quick(range(30)))
def test_plan_after_plan_verifies_as_a_random_network_drifts(seed):
    data, rng = random_network(seed, devices=(4, 14), routers=(1, 5)), random.Random(seed)
    data = with_radios(data, seed, rng.choice(["efficiency", "fair", "battery"]))
    data = with_mesh_modes(data, seed) if seed % 2 else data
    current = solve(NetworkState.parse(data), gap=0.02)
    for turn in range(3):
        for site in data["devices"] + data["nodes"]:
            site["position"]["x_m"] += rng.gauss(0, 3)
        rng.choice(data["devices"])["id"] = f"newcomer-{turn}"
        current = replan(state := NetworkState.parse(data), current, gap=0.02, time_limit_s=5)
        assert verify(state, current).violations == []
        assert value_if_it_holds(state, current) == pytest.approx(current.objective.value)


def test_devices_whose_router_dies_take_their_blocks_along():
    data = measured("urban-35-metered")
    current = solve(NetworkState.parse(data))
    victim = next(device.node for device in current.devices if len(device.routes[0].path) > 1)
    data["nodes"] = [node | {"up": node["id"] != victim} for node in data["nodes"]]
    changes = changes_between(current, again(data, current))
    assert (changes.handovers > 0, changes.reblocked) == (True, 0)


@pytest.mark.parametrize("seed", few_quick(range(40)))
def test_a_steady_allocation_verifies_and_is_within_the_set_share_of_a_fresh_one(seed):
    data, rng = random_network(seed, devices=(2, 14)), random.Random(seed)
    current, data = solve(NetworkState.parse(data), gap=0.01), copy.deepcopy(data)
    for device in data["devices"]:
        device["position"]["x_m"] += rng.gauss(0, 30)
    data["devices"][0]["id"] = "newcomer"
    state = NetworkState.parse(data)
    steady, fresh = again(data, current), solve(state, start=current)
    assert len(steady.devices) == len(fresh.devices)
    if steady.margin_spent:
        assert steady.objective.upper_bound >= fresh.objective.upper_bound
    else:
        assert steady.objective.upper_bound == pytest.approx(fresh.objective.upper_bound)
    if state.policy.objective == "efficiency":
        assert relative_gap("efficiency", steady.objective.value, fresh.objective.value, 0) <= 0.03


@pytest.mark.parametrize("seed", few_quick(range(20)))
def test_an_allocation_without_its_mesh_verifies_and_moves_nobody(seed):
    state = NetworkState.parse(random_network(seed))
    allocation = solve(state, gap=0.05)
    direct_only = without_mesh(state, allocation)
    assert verify(state.without_band(), direct_only)
    assert direct_only.devices == [device for device in allocation.devices if len(device.routes[0].path) == 1]
