import pytest

from ssp_solver import NetworkState, solve
from ssp_solver.insight.explanation import explain
from tests.support.networks import relay
from tests.support.sleepers import PATIENT

BS, R1 = relay()["nodes"]
DOWN = {"up": False}
AT_BS, AT_R1 = ({"id": f"at-{node}", "gains_db": {node: -95}} for node in ("bs", "r1"))
DEAF = {"id": "deaf", "gains_db": {}}


def explained(name, **parts):
    state = NetworkState.parse(relay(**parts))
    return explain(state, solve(state), name)


@pytest.mark.parametrize("router", [R1, R1 | DOWN])
@pytest.mark.parametrize("name", ["at-bs", "at-r1"])
def test_with_every_base_station_down_the_outage_is_named_first(name, router):
    about = explained(name, nodes=[BS | DOWN, router], devices=[AT_BS, AT_R1])
    assert about.sentence == f"Every base station is down. {name} is not served."
    assert (about.unserved.detail, about.remedies) == ("Every base station is down.", ["Bring bs back up."])
    assert about.margins.bottleneck == "outage"
    assert about.margins.sentence == "Every base station is down. That cuts off 2 devices."


def test_the_outage_comes_before_a_reclaim_and_before_storing():
    stored = [{"id": "patient", "node": "r1", "since": "2026-03-01T12:00:00Z"}]
    band = relay()["band"] | {"reclaimed": True}
    about = explained("patient", nodes=[BS | DOWN, R1], devices=[PATIENT], stored=stored, band=band)
    assert about.sentence.startswith("Every base station is down. patient sends to r1")
    assert about.margins.sentence.startswith("Every base station is down. That cuts off 1 device. The band is recl")


def test_a_router_that_is_down_is_blamed_only_for_the_devices_that_it_would_serve():
    parts = {"nodes": [BS, R1 | DOWN], "devices": [AT_BS, AT_R1, DEAF]}
    about = explained("at-r1", **parts)
    assert about.sentence.startswith("r1 is down. at-r1 is not served.")
    assert (about.remedies[0], about.margins.sentence) == ("Bring r1 back up.", "r1 is down. That cuts off 1 device.")
    assert explained("deaf", **parts).sentence.startswith("deaf is not served.")
    assert explained("deaf", nodes=[BS, R1 | DOWN], devices=[AT_BS, DEAF]).margins.bottleneck != "outage"


def test_an_expired_grant_is_an_outage():
    band = relay()["band"] | {"expires_at": {"r1": "2026-03-01T12:00:00Z"}, "expired_nodes": ["r1"]}
    about = explained("at-r1", devices=[AT_BS, AT_R1], band=band)
    assert about.margins.sentence == "The spectrum grant has expired at r1. That cuts off 1 device."
