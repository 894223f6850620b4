"""A report that is dated in the future is obeyed, but does not outrank the reports that follow it."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.stepping import LOST, QUIETER, RETURNED, WIDE, Site, on_channels

LOUDER = {"id": "21", "max_power_dbm": {"r1": 30, "bs": 30}}
TAKEN_AND_GIVEN = {
    "band": ({"reclaimed": True}, {"reclaimed": False}),
    "channel": ({"channels": [LOST]}, {"channels": [RETURNED]}),
    "channel at a node": ({"channels": [LOST | {"nodes": ["r1"]}]}, {"channels": [RETURNED]}),
    "limit": ({"channels": [QUIETER]}, {"channels": [LOUDER]}),
}
YEARS_S = 1e9


@pytest.fixture
def network(controller):
    network = Site(*controller).network
    network.http.delete(network.path)
    network.post(on_channels(WIDE | LOUDER))
    return network


def ignored(network, band, ahead_s):
    observed_at = datetime.now(UTC) + timedelta(seconds=ahead_s)
    return network.report(band=band | {"observed_at": observed_at.isoformat()})["ignored"]


@pytest.mark.parametrize("ahead_s", [30, YEARS_S])
@pytest.mark.parametrize("what", TAKEN_AND_GIVEN)
def test_a_report_from_the_future_counts_from_its_arrival(network, what, ahead_s):
    (taken, given), free = TAKEN_AND_GIVEN[what], network.get("/state")
    assert ignored(network, taken, ahead_s) == []
    assert ignored(network, given, -3600)
    assert network.get("/state") != free
    assert (ignored(network, given, 0), network.get("/state")) == ([], free)

    assert ignored(network, given, ahead_s) == ignored(network, taken, 0) == []
    assert network.get("/state") != free


@pytest.mark.parametrize("what", TAKEN_AND_GIVEN)
def test_a_future_time_that_is_already_stored_makes_no_report_late(network, controller, what):
    (taken, given), free, store = TAKEN_AND_GIVEN[what], network.get("/state"), controller[1].client
    network.report(band=taken)
    in_2099 = "4070908800.000000"
    store.hset("ssp:net:n:meta", "reclaimed_at", in_2099)
    store.hset("ssp:net:n:lowered_at", "21", in_2099)
    for channel, places in store.hgetall("ssp:net:n:reclaims").items():
        store.hset("ssp:net:n:reclaims", channel, json.dumps({place: {"at": in_2099} for place in json.loads(places)}))
    assert network.get("/state") != free
    assert (ignored(network, given, 0), network.get("/state")) == ([], free)
