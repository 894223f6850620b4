"""Orders that outlast jitter, and gains that do not outlast their TTL, with a real worker."""

import random
import time

import pytest

from ssp_documents.changes import Changes
from ssp_solver import Allocation, NetworkState, verify
from tests.support.networks import at, measured, relay
from tests.support.service import eventually, nodes_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("radio", [None, "lte-m"])
def test_jitter_and_one_deep_fade_reach_few_devices(network, radio):
    state = measured("district-300", fade_margin_db=3, radio=radio)
    network.post(state)
    served, rng = nodes_of(network.allocation()), random.Random(1)
    assert len(served) == 300

    def ask(device, tag=""):
        return network.http.get(f"{network.path}/allocation/devices/{device}", headers={"If-None-Match": tag})

    tags = {device: ask(device).headers["ETag"] for device in served}
    network.report(
        devices=[
            {"id": d["id"], "gains_db": {k: db + rng.gauss(0, 0.5) - 8 * (u == 0) for k, db in d["gains_db"].items()}}
            for u, d in enumerate(state["devices"])
        ]
    )
    after = network.allocation()
    told = sum(ask(device, tag).status_code == 200 for device, tag in tags.items())
    assert 1 <= told == Changes.parse(after["changes"]).new_orders <= 30
    assert verify(NetworkState.parse(network.get("/state")), Allocation.parse(after)).violations == []


def test_a_gain_that_is_not_reported_again_stops_counting(network):
    far, near = relay()["devices"]
    network.post(relay(devices=[far | {"position": at(10)}, near], policy={"gain_ttl_s": 1}))

    def only_the_base_station_reports():
        network.report(devices=[{"id": "far", "gains_db": {"bs": -131}}])
        time.sleep(0.05)
        return network.get("/state")["devices"][0]["gains_db"] == {"bs": -131}

    eventually(only_the_base_station_reports)
    unheard = eventually(lambda: (found := network.allocation())["unserved"] and found)
    assert (unheard["cause"], unheard["unserved"][0]["reason"]) == ("gain_expired", "no_link")
    assert nodes_of(unheard) == {"near": "bs"}
    network.post(network.get("/state") | {"policy": {"gain_ttl_s": 600}})
    assert nodes_of(network.allocation()) == {"near": "bs"}
    network.report(devices=[{"id": "far", "gains_db": {"r1": -92}}])
    assert nodes_of(network.allocation())["far"] == "r1"


def test_gains_age_while_their_device_is_silent_or_gone(network):
    devices = [{"id": name, "gains_db": {"r1": -92}} for name in ("silent", "gone")]
    network.post(relay(devices=devices, policy={"device_ttl_s": 0.3, "gain_ttl_s": 0.6}))
    network.report(devices=[{"id": "gone", "remove": True}])
    eventually(lambda: network.get("/state").get("silent"))

    def is_back_unheard():
        network.report(devices=[{"id": "silent"}])
        return network.get("/state")["devices"] == [{"id": "silent", "gains_db": {}}]

    eventually(is_back_unheard)
