"""A node in `band.expired_nodes` has no mesh link, but still hears devices."""

import pytest

from ssp_solver import NetworkState, assess, solve, verify
from ssp_solver.insight.explanation import explain
from ssp_solver.replanning.steady import replan
from ssp_solver.verifier.holding import value_if_it_holds
from tests.support.networks import CHANNEL, at, relay

WIDTH = {"bandwidth": {"kind": "fixed", "hz": 6e6}}
MODELS = pytest.mark.parametrize(
    "model",
    [{"band": WIDTH}, {"band": WIDTH, "mesh": {"modes": "802.11af"}}, {"band": {"channels": [CHANNEL]}}],
    ids=["thresholds", "modes", "channels"],
)
DEVICES = [{"id": "far", "gains_db": {"r1": -92.5}, "traffic_bps": 50}, {"id": "near", "gains_db": {"bs": -90}}]


def state_of(model, **band):
    return NetworkState.parse(relay(devices=DEVICES) | model | {"band": model["band"] | band})


@MODELS
@pytest.mark.parametrize("expired", [["r1"], ["bs"], ["bs", "r1"]])
def test_an_expired_node_neither_sends_nor_receives_and_the_reason_says_so(model, expired):
    before, state = solve(state_of(model)), state_of(model, expired_nodes=expired)
    assert before.links
    assert "has expired" in " ".join(one.message for one in verify(state, before).violations)
    assert value_if_it_holds(state, before) is None
    for after in (solve(state), solve(state, start=before), replan(state, before, gap=0.001, time_limit_s=30)):
        assert verify(state, after).violations == []
        assert ([device.id for device in after.devices], after.links) == (["near"], [])
        assert after.unserved[0].reason == "no_backhaul"
        assert f"grant of {expired[-1]} has expired" in after.unserved[0].detail
    assert f"Renew the expired spectrum grant of {expired[-1]}" in explain(state, after, "far").remedies[0]
    assert replan(state_of(model), after, gap=0.001, time_limit_s=30).links


@MODELS
def test_traffic_goes_round_an_expired_relay(model):
    relays = [{"id": name, "role": "router", "position": at(450, y_m)} for name, y_m in (("a", 0), ("b", 200))]
    mesh = model.get("mesh", {}) | {"links": [{"from": "r1", "to": "bs", "gain_db": -200}]}
    model = model | {"nodes": relay()["nodes"] + relays, "mesh": mesh}
    before = solve(state_of(model))
    (used,) = {route.path[1] for route in before.devices[0].routes}
    after = replan(state := state_of(model, expired_nodes=[used]), before, gap=0.001, time_limit_s=30)
    assert verify(state, after).violations == []
    assert {node for link in after.links for node in (link.sender, link.receiver)} == {"r1", "a", "b", "bs"} - {used}
    assert assess(state).baseline.served == 2


@MODELS
def test_solving_reads_no_clock(model):
    assert solve(state_of(model, expires_at={"r1": "2001-01-01T00:00:00Z"})) == solve(state_of(model))
