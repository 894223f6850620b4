import itertools

import pytest

from ssp_solver import NetworkState, solve, verify
from ssp_solver.insight.explanation import Explainer
from ssp_solver.radio.objective import relative_gap
from ssp_solver.replanning.steady import replan
from tests.support.exhaustive import Exhaustive
from tests.support.networks import case_data, random_network
from tests.support.quick import few_quick

BASE_STATION = [{"id": "bs", "role": "base_station"}]


def with_slots(data, slots, **access):
    return NetworkState.parse(data | {"access": data.get("access", {}) | {"slots": slots} | access})


def test_a_required_device_wins_over_two_that_would_fit_in_its_place():
    small = [{"id": name, "gains_db": {"bs": -90}} for name in ("m1", "m2")]
    alarm = {"id": "alarm", "gains_db": {"bs": -120}, "min_rate_bps": 1.5e6}
    for required, served in ((False, ["m1", "m2"]), (True, ["alarm"])):
        data = {"nodes": BASE_STATION, "devices": [alarm | {"required": required}, *small]}
        allocation = solve(state := with_slots(data, 1, subchannels=2))
        assert [device.id for device in allocation.devices] == served
        assert verify(state, allocation).violations == []
    assert any("leave out more required devices" in warning for warning in allocation.warnings)


@pytest.mark.parametrize("seed", few_quick(range(25)))
def test_as_many_required_devices_are_served_as_can_be_and_then_as_many_of_all(seed):
    data = random_network(seed, devices=(4, 4), routers=(0, 2), subchannels=(2, 3), slots=(1, 1))
    required = {device["id"] for device in data["devices"][:2]}
    search = Exhaustive(data)
    menus = [[None, *search.options(device)] for device in data["devices"]]
    trials = ([option for option in picks if option] for picks in itertools.product(*menus))
    fitting = [chosen for chosen in trials if chosen and search.packs([option["count"] for option in chosen])]

    def served(chosen):
        return sum(option["device"]["id"] in required for option in chosen), len(chosen)

    best = next((served(c) for c in sorted(fitting, key=served, reverse=True) if search.value(c) > -1e300), (0, 0))
    state = NetworkState.parse(data | {"devices": [d | {"required": d["id"] in required} for d in data["devices"]]})
    allocation = solve(state)
    assert verify(state, allocation).violations == []
    assert (sum(device.id in required for device in allocation.devices), len(allocation.devices)) == best


def test_a_device_that_nobody_hears_does_not_lengthen_an_automatic_frame():
    devices = [
        {"id": "live", "gains_db": {"bs": -100}, "min_rate_bps": 1.5e6},
        {"id": "dead", "gains_db": {"bs": -400}},
    ]
    data = {"nodes": BASE_STATION, "devices": devices}
    assert not solve(with_slots(data, None, subchannels=1)).devices
    assert [device.id for device in solve(with_slots(data, "auto", subchannels=1)).devices] == ["live"]


@pytest.mark.parametrize(
    "name", few_quick(["urban-35-metered", "paper-6-subchannels", "paper-min-rates", "air/meters-60"], quick=1)
)
def test_an_automatic_frame_is_nearly_the_best_of_a_doubling_ladder(name):
    data = case_data(name)
    picked = solve(state := with_slots(data, "auto", max_slots=64), gap=0.01)
    assert verify(state, picked).violations == []
    ladder = [solve(with_slots(data, 2**power), gap=0.01) for power in range(7)]
    served, value = max((len(found.devices), found.objective.value) for found in ladder)
    assert len(picked.devices) >= served
    assert len(picked.devices) > served or relative_gap(state.policy.objective, picked.objective.value, value, 1) < 0.03


def test_the_verifier_refuses_a_frame_longer_than_the_state_allows():
    data = case_data("urban-35-metered")
    found = verify(with_slots(data, "auto", max_slots=7), solve(with_slots(data, 8), gap=0.05))
    assert "slots" in {violation.rule for violation in found.violations}


@pytest.mark.slow
def test_a_live_network_keeps_its_frame_until_another_gains_enough():
    data = case_data("urban-35-metered")
    state = with_slots(data, "auto")
    best = solve(state)
    nearly, short = (solve(with_slots(data, slots)) for slots in (best.slots - 1, 1))
    assert replan(state, nearly, gap=0.001, time_limit_s=30) is None
    assert replan(state, short, gap=0.001, time_limit_s=30).objective.value >= 0.96 * best.objective.value


def test_the_default_frame_comes_with_a_true_word_on_a_longer_one():
    data = case_data("urban-35-metered")
    default = solve(state := with_slots(data, None))
    hint = Explainer(state, default).margins.longer_frame
    longer = solve(chosen := with_slots(data, hint.slots))
    assert longer.objective.value == pytest.approx((1 + hint.gain.share) * default.objective.value, rel=0.1)
    assert Explainer(chosen, longer).margins.longer_frame is None
