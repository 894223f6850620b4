"""format-1.json is every key of a store of format 1. It is never regenerated: later releases must open it."""

import json
from pathlib import Path

from ssp_solver import Allocation, NetworkState, verify
from tests.support.networks import at, relay
from tests.support.service import Server, nodes_of, ssp

FIXTURE = json.loads(Path(__file__).with_name("format-1.json").read_text())


def test_a_store_of_format_1_opens_whole(redis):
    for command in FIXTURE["commands"]:
        redis.client.execute_command(*command)
    with Server("--redis-url", redis.url, token="the-operators-own-token") as server:
        network = server.network("kept")
        server.http.headers["Authorization"] = f"Bearer {FIXTURE['router_token']}"
        for route, answer in FIXTURE["answers"].items():
            assert network.get(route).items() >= answer.items(), route
        assert redis.client.get("ssp:format") == "2"
        redis.client.hset("ssp:net:kept:nodes", "added", '{"fields":{"role":"\\"base_station\\""},"n":2}')
        assert network.get("/allocation/nodes/added")["band"] == {"usable_hz": 600000}
        assert network.report("key", **FIXTURE["report"])["revision"] == 2
        network.report(band={"reclaimed": True})
        assert network.get("/allocation")["cause"] == "band_reclaimed"
        network.report(devices=[{"id": "new", "position": at(905)}], band={"reclaimed": False})
        assert nodes_of(network.allocation())["new"] == "r1"
        assert verify(NetworkState.parse(network.get("/state")), Allocation.parse(network.allocation()))


def test_a_newer_format_is_refused_and_left_alone(bare, redis):
    redis.client.set("ssp:format", 3)
    for command in (["serve", "--port", 0], ["worker"]):
        refused = ssp(*command, "--redis-url", redis.url)
        assert (refused.returncode, "Upgrade ssp-controller" in refused.stderr) == (2, True)
    answer = bare.http.post("/v1/networks/n/state", json=relay())
    assert (answer.status_code, "format 3" in answer.json()["detail"]) == (503, True)
    assert redis.client.keys() == ["ssp:format"]
