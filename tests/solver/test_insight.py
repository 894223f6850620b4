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


@pytest.mark.parametrize("seed", few_quick(range(25)))
def test_every_device_of_a_random_network_has_an_explanation(seed):
    state = NetworkState.parse(random_network(seed, devices=(1, 10)))
    allocation = solve(state, gap=0.05)
    for device in state.devices:
        explanation = explain(state, allocation, device.id)
        assert bool(explanation.orders) != bool(explanation.remedies)
        assert f"{device.id} {'sends to' if explanation.orders else 'is not served'}" in explanation.sentence
