import pytest

from ssp_solver import NetworkState, solve, verify
from tests.support.networks import at, random_network, relay
from tests.support.optimality import assert_as_good_as_exhaustive_search
from tests.support.quick import few_quick


@pytest.mark.parametrize("seed", few_quick(range(80)))
def test_a_random_network_verifies(seed):
    state = NetworkState.parse(random_network(seed))
    assert verify(state, solve(state, gap=0.01)).violations == []


@pytest.mark.parametrize("seed", few_quick(range(40)))
def test_exhaustive_search_never_beats_the_bound_and_barely_beats_the_method(seed):
    data = random_network(seed, devices=(2, 3), routers=(1, 3), subchannels=(2, 4), slots=(1, 2))
    assert_as_good_as_exhaustive_search(data)


BASE_STATION = {"id": "bs", "role": "base_station", "position": at(0)}
ODD_BUT_VALID = {
    "no devices": relay(devices=[]),
    "no routers": relay(nodes=[BASE_STATION], devices=[{"id": "d", "position": at(10)}]),
    "no band": relay(band=None),
    "a reclaimed band": relay(band={"reclaimed": True}),
    "everything in one place": relay(
        nodes=[BASE_STATION, {"id": "r1", "role": "router", "position": at(0)}], devices=[{"id": 1, "position": at(0)}]
    ),
    "a router cut off": relay(nodes=[BASE_STATION, {"id": "r1", "role": "router", "position": at(9e4)}]),
    "every base station down": relay(nodes=[BASE_STATION | {"up": False}, {"id": "r1", "role": "router"}]),
}


@pytest.mark.parametrize("name", ODD_BUT_VALID)
def test_an_odd_but_valid_state_solves(name):
    state = NetworkState.parse(ODD_BUT_VALID[name])
    allocation = solve(state)
    assert verify(state, allocation).violations == []
    assert len(allocation.devices) == (0 if name == "every base station down" else len(state.devices))


def test_each_unserved_device_gets_its_reason():
    island = {"id": "island", "role": "router", "position": at(9e4)}
    devices = [
        {"id": "no_link"},
        {"id": "no_backhaul", "gains_db": {"island": -80}},
        {"id": "rate_unreachable", "gains_db": {"bs": -150}, "min_rate_bps": 1e7},
        {"id": "capacity", "gains_db": {"bs": -120}},
        {"id": "served", "gains_db": {"bs": -80}},
    ]
    state = relay(nodes=[BASE_STATION, island], devices=devices, access={"subchannels": 1, "slots": 1})
    allocation = solve(NetworkState.parse(state))
    assert [device.reason for device in allocation.unserved] == [device["id"] for device in devices[:4]]
    assert any("island" in warning for warning in allocation.warnings)


def test_a_low_battery_wins_the_wider_block():
    devices = [{"id": j, "gains_db": {"bs": -100}, "battery_j": j} for j in (100, 10_000)]
    state = NetworkState.parse(relay(devices=devices, policy={"weights": "battery", "objective": "fair"}))
    low, full = solve(state).devices
    assert low.subchannels > 5 * full.subchannels
