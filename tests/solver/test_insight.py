import re

import pytest

from ssp_solver import NetworkState, solve
from ssp_solver.insight.explanation import explain
from ssp_solver.insight.margins import margins
from ssp_solver.radio.network import Network
from tests.support.networks import at, case_data, random_network, relay
from tests.support.quick import few_quick


def estimate_and_truth(data, change):
    state = NetworkState.parse(data)
    allocation = solve(state, gap=1e-5)
    found = margins(state, Network.build(state), allocation, allocation.prices)
    return found, solve(NetworkState.parse(data | change), gap=1e-5).objective.value - allocation.objective.value


@pytest.mark.parametrize("name", few_quick(["urban-35", "urban-35-metered", "urban-35-fair"], quick=1))
def test_one_more_subchannel_is_worth_about_what_the_prices_say(name):
    data = case_data(name)
    wider = data["access"] | {"subchannels": data["access"]["subchannels"] + 1}
    found, gained = estimate_and_truth(data, {"access": wider})
    assert found.one_more_subchannel.value == pytest.approx(gained, rel=0.15)


def test_more_band_is_worth_about_what_the_prices_say():
    def band(hz):
        return {"band": {"bandwidth": {"kind": "fixed", "hz": hz}}}

    found, gained = estimate_and_truth(case_data("paper-35") | band(3e4), band(3.3e4))
    assert (found.bottleneck, found.ten_percent_more_band.value) == ("band", pytest.approx(gained, rel=0.15))


def explained(data, name, solved_for=None, **options):
    return explain(NetworkState.parse(data), solve(NetworkState.parse(solved_for or data)), name, **options)


def obstacles(explanation):
    return {alternative.node: alternative.obstacle for alternative in explanation.alternatives}


def test_each_obstacle_is_named():
    far, near = relay()["devices"]
    assert obstacles(explained(relay(), "far")) == {"bs": "gain"}
    assert obstacles(explained(relay(devices=[far | {"allowed_nodes": ["bs"]}]), "far")) == {"r1": "restriction"}
    assert obstacles(explained(relay(band=None), "far")) == {"r1": "no_backhaul"}
    assert obstacles(explained(relay(devices=[far | {"min_rate_bps": 5e6}]), "far")) == {"bs": "rate"}
    crowded = relay(
        devices=[{"id": "d", "gains_db": {"r1": -95, "bs": -100}}], band={"bandwidth": {"kind": "fixed", "hz": 1e3}}
    )
    assert obstacles(explained(crowded, "d")) == {"r1": "backhaul_price"}
    moved = relay(devices=[far, near | {"position": at(880)}])
    assert obstacles(explained(moved, "near", relay(), was_steadied=True)) == {"r1": "steadiness"}


def test_the_remedy_for_an_unreachable_rate_works():
    device = {"id": "d", "gains_db": {"bs": -140}, "min_rate_bps": 2e5}
    remedy = explained(relay(devices=[device]), "d").remedies[1]
    more_db = float(remedy.split()[2])
    for slack_db, served in ((0.1, 1), (-0.1, 0)):
        fixed = relay(devices=[device | {"gains_db": {"bs": -140 + more_db + slack_db}}])
        assert len(solve(NetworkState.parse(fixed)).devices) == served


@pytest.mark.parametrize(("radio", "traffic_bps"), [(None, 50), ("nrf9160", 50), ("lte-m", 1e5), ("lte", 2e7)])
def test_a_device_out_of_reach_is_told_how_many_db_are_missing(radio, traffic_bps):
    def network(gain_db):
        device = {"id": "d", "gains_db": {"bs": gain_db}, "traffic_bps": traffic_bps, "radio": radio}
        return relay(devices=[device], access={"fade_margin_db": 3})

    (unserved,) = solve(NetworkState.parse(network(-190))).unserved
    missing_db = float(re.search(r"is ([\d.]+) dB too weak at bs", unserved.detail)[1])
    assert "at most 0 bit/s" not in unserved.detail
    assert f"{missing_db} dB more" in " ".join(explained(network(-190), "d").remedies)
    served = [len(solve(NetworkState.parse(network(-190 + missing_db - less))).devices) for less in (0, 0.11)]
    assert served == [1, 0]


def test_a_rate_above_the_fastest_mode_is_not_blamed_on_the_signal():
    device = {"id": "d", "gains_db": {"bs": -90}, "traffic_bps": 5e6, "radio": "lte-m"}
    assert "not that fast" in solve(NetworkState.parse(relay(devices=[device]))).unserved[0].detail


@pytest.mark.parametrize(
    ("meters", "subchannels", "bottleneck", "words"),
    [
        (2, 100, "none", "neither sub-channels nor band are short"),
        (2, 4, "none", "They need 2 of the 4 sub-channels that they use"),
        (3, 2, "subchannels", "no room for 1 device"),
    ],
)
def test_a_full_frame_is_explained_where_more_of_it_is_worth_little(meters, subchannels, bottleneck, words):
    meter = {"gains_db": {"bs": -100}, "traffic_bps": 0.01, "battery_j": 9000, "radio": "nrf9160"}
    devices = [meter | {"id": f"m{n}"} for n in range(meters)]
    access = {"subchannels": subchannels, "slots": 1}
    state = NetworkState.parse(relay(devices=devices, access=access, policy={"objective": "battery"}))
    allocation = solve(state)
    found = margins(state, Network.build(state), allocation, allocation.prices)
    assert (found.bottleneck, words in found.sentence) == (bottleneck, True), found.sentence


@pytest.mark.parametrize("seed", few_quick(range(25)))
def test_every_device_of_a_random_network_has_an_explanation(seed):
    state = NetworkState.parse(random_network(seed, devices=(1, 10)))
    allocation = solve(state, gap=0.05)
    for device in state.devices:
        explanation = explain(state, allocation, device.id)
        assert bool(explanation.orders) != bool(explanation.remedies)
        assert f"{device.id} {'sends to' if explanation.orders else 'is not served'}" in explanation.sentence
