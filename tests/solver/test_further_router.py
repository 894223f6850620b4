"""A further router never lowers the number served, and placement builds no site that adds nothing."""

import random

import pytest

from ssp_solver import NetworkState, place, solve, verify
from tests.support.networks import CHANNEL, at, case, case_data, random_network, with_channels, with_mesh_modes
from tests.support.quick import few_quick


def served(data):
    allocation = solve(state := NetworkState.parse(data), gap=0.5, time_limit_s=600)
    assert verify(state, allocation).violations == []
    required = {device.id for device in state.devices if device.required}
    return sum(device.id in required for device in allocation.devices), len(allocation.devices)


def small_state(seed):
    """By the seed's last digit: thresholds, modes or channels; with the mesh frame in few slots or in none."""
    rng, kind = random.Random(seed), seed % 10
    data = random_network(seed, devices=(3, 9), routers=(2, 5), subchannels=(2, 12))
    for node in data["nodes"]:
        node["up"] = True
    hz, busiest = data["band"]["bandwidth"]["hz"], rng.choice([1e-6, 0.3, 1.5])
    data["access"]["noise_w_per_hz"] = rng.choice([1e-17, 1e-15])
    for device in data["devices"]:
        device["required"] = rng.random() < 0.15
        device["traffic_bps"] = hz * busiest * rng.uniform(0.1, 1)
        device.pop("min_rate_bps", None)
        if rng.random() < 0.85:
            heard = rng.sample(data["nodes"][1:], rng.randint(1, 2))
            device["gains_db"] = {node["id"]: rng.uniform(-95, -60) for node in heard}
            device.pop("allowed_nodes", None)
    if kind >= 2:
        data = with_mesh_modes(data, seed, frame_slots=(None,) if kind in (2, 3) else (1, 2, 2, 3, 4, 8))
        data["mesh"]["noise_w_per_hz"] *= rng.choice([1, 10])
    return with_channels(data, seed) if kind >= 2 and kind % 2 else data


def with_router_down(data, name):
    return data | {"nodes": [node | {"up": node["id"] != name} for node in data["nodes"]]}


@pytest.mark.parametrize("seed", few_quick([*range(10), 28, 45, 99, 166], quick=2))
def test_a_further_router_never_lowers_the_number_served(seed):
    with_all = served(data := small_state(seed))
    for node in data["nodes"]:
        if node["role"] == "router":
            assert served(with_router_down(data, node["id"])) <= with_all


@pytest.mark.parametrize(
    ("name", "count"), [("one-slot-serves-none", 1), ("two-slots-serve-none", 1), ("one-slot-serves-fewer", 2)]
)
def test_a_slow_route_is_taken_where_the_quick_one_needs_too_many_slots(name, count):
    assert served(case_data(f"further-router/{name}")) == (0, count)


def test_the_route_with_fewest_hops_is_tried_in_a_large_network_too():
    data = case_data("further-router/two-slots-serve-none")
    assert served(data | {"devices": [data["devices"][0] | {"id": u} for u in range(60)]}) == (0, 60)


@pytest.mark.parametrize("budget", [None, 1])
def test_a_site_that_carries_nothing_is_not_built(budget):
    found = place(case("further-router/useless-site"), budget)
    assert (found.chosen, found.cost, found.served, len(found.curve)) == ([], 0, 1, 1)


def test_serving_all_builds_no_site_that_only_serves_one_device_in_place_of_another():
    names = ["east", "west", "north"]
    spots = zip(names, [at(900), at(-900), at(0, 900)], strict=True)
    data = {
        "nodes": [
            {"id": "bs", "role": "base_station", "position": at(0)},
            *({"id": name, "role": "candidate", "position": spot} for name, spot in spots),
        ],
        "devices": [
            {"id": "near", "gains_db": {"bs": -125}, "traffic_bps": 4},
            *({"id": f"{name}-meter", "gains_db": {name: -90}, "traffic_bps": 4} for name in names),
        ],
        "access": {"subchannels": 2, "slots": 1},
        "band": {"channels": [CHANNEL]},
    }
    found = place(NetworkState.parse(data), None)
    assert (found.served, found.cost, found.budget) == (2, 1, 1)
