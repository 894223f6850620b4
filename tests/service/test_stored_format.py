"""format-N.json is every lasting key of a store of format N. It is never regenerated: later releases must open it.

In format-2.json, version 2 is in force, and the switches to 3 and 4 are put off by a century to stay pending.
"""

import json
import tomllib
from pathlib import Path

import pytest

from ssp_documents.changes import changes_between
from ssp_documents.requests import Report
from ssp_service.live import Store
from ssp_service.live.states import HistoryQuery
from ssp_service.records import FORMAT
from ssp_solver import Allocation, NetworkState, verify
from tests.support.networks import ROOT, at, relay
from tests.support.service import Server, nodes_of, ssp
from tests.support.stepping import SteppedWorker, sends_of
from tests.support.virtual import Timed


def load(redis, name):
    fixture = json.loads(Path(__file__).with_name(name).read_text())
    for command in fixture["commands"]:
        redis.client.execute_command(*command)
    return fixture


@pytest.mark.slow
def test_a_store_of_format_1_opens_whole(redis):
    fixture = load(redis, "format-1.json")
    with Server("--redis-url", redis.url, token="the-operators-own-token") as server:
        network = server.network("kept")
        server.http.headers["Authorization"] = f"Bearer {fixture['router_token']}"
        for route, answer in fixture["answers"].items():
            assert network.get(route).items() >= answer.items(), route
        assert redis.client.get("ssp:format") == "5"
        redis.client.hset("ssp:net:kept:nodes", "added", '{"fields":{"role":"\\"base_station\\""},"n":2}')
        assert network.get("/allocation/nodes/added")["band"] == {"usable_hz": 600000}
        assert network.report("key", **fixture["report"])["revision"] == 2
        network.report(band={"reclaimed": True})
        assert network.get("/allocation")["cause"] == "band_reclaimed"
        network.report(devices=[{"id": "new", "position": at(905)}], band={"reclaimed": False})
        assert nodes_of(network.allocation())["new"] == "r1"
        assert verify(NetworkState.parse(network.get("/state")), Allocation.parse(network.allocation()))


def test_a_store_of_format_2_opens_whole_with_its_radios_channels_reclaim_and_pending_switch(redis):
    fixture = load(redis, "format-2.json")
    with Server("--redis-url", redis.url, "--workers", 0, token="the-operators-own-token") as server:
        network = server.network("kept")
        for route, answer in fixture["answers"].items():
            assert server.http.get(network.path + route).json().items() >= answer.items(), route
        assert [network.get("/allocation/nodes/r1", in_force=now)["version"] for now in (True, False)] == [2, 4]
        assert network.report("key", **fixture["report"])["revision"] == 4
        as_r1 = {"Authorization": f"Bearer {fixture['node_token']}"}
        for node, status in (("bs", 403), ("r1", 202)):
            report = {"nodes": [{"id": node, "applied_version": 2}]}
            assert server.http.post(f"{network.path}/reports", json=report, headers=as_r1).status_code == status

        # No worker runs, so only the stored fallback can route round the second channel.
        network.report(band={"channels": [{"id": "22", "reclaimed": True}]})
        orders = network.get("/allocation/nodes/r1", in_force=True)
        assert (orders["version"], {send["channel"] for send in sends_of(orders)}) == (5, {"23"})
        network.report(devices=[{"id": "later", "position": at(20), "radio": "own"}])
        SteppedWorker(redis, "kept").settle()
        allocation = network.allocation()
        assert {device["id"]: device["mode"] for device in allocation["devices"]}["later"] == "only"
        assert verify(NetworkState.parse(network.get("/state")), Allocation.parse(allocation))


def test_a_store_of_format_3_opens_whole_with_its_earlier_orders_stored_readings_and_history(redis):
    fixture = load(redis, "format-3.json")
    ssp = Timed(redis.url)
    ssp.now = fixture["now"]
    found = {"state": ssp.state(), "r1": ssp.orders("r1"), "delivery": ssp.delivery(), "history": ssp.history()}
    for name, answer in fixture["answers"].items():
        assert found[name].to_dict().items() >= answer.items(), name
    ssp.wait(86_400)
    assert (ssp.allocation().cause, ssp.orders("r1").earlier_orders[0].id) == ("storing_ended", "patient")
    assert verify(ssp.state(), ssp.allocation())


@pytest.mark.slow
def test_a_newer_format_is_refused_and_left_alone(bare, redis):
    redis.client.set("ssp:format", 6)
    for command in (["serve", "--port", 0], ["worker"]):
        refused = ssp(*command, "--redis-url", redis.url)
        assert (refused.returncode, "Upgrade ssp-controller" in refused.stderr) == (2, True)
    answer = bare.http.post("/v1/networks/n/state", json=relay())
    assert (answer.status_code, "format 6" in answer.json()["detail"]) == (503, True)
    assert redis.client.keys() == ["ssp:format"]


def test_a_store_of_format_4_opens_whole_with_its_grants_and_ledger(redis):
    fixture = load(redis, "format-4.json")
    ssp = Timed(redis.url)
    ssp.now = fixture["now"]
    for name, found in {"state": ssp.state(), "r1": ssp.orders("r1"), "status": ssp.status()}.items():
        assert found.to_dict().items() >= fixture["answers"][name].items(), name
    ssp.work()
    assert (ssp.allocation().changes.new_orders, bool(verify(ssp.state(), ssp.allocation()))) == (1, True)
    ssp.wait(3600)
    assert (ssp.status().expired_nodes, ssp.orders("r1").schedule) == (["r1", "r2"], [])


@pytest.mark.parametrize(("name", "network"), [("format-1.json", "kept"), ("format-2.json", "kept")])
def test_the_first_reclaim_after_an_upgrade_lists_the_orders_that_it_changed(redis, name, network):
    load(redis, name)
    store = Store(redis.url)
    before = Allocation.parse(store.publications.read(network, "body").part)
    store.states.report(network, Report.parse({"band": {"reclaimed": True}}))
    after = Allocation.parse(store.publications.read(network, "body").part)
    entry = store.states.history(network, HistoryQuery()).entries[0]
    assert entry.changes == changes_between(before, after)
    assert len(entry.orders) == entry.changes.new_orders + entry.changes.rerouted > 0


def test_a_new_format_comes_with_a_new_version():
    for folder in (ROOT, ROOT / "client"):
        version = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["version"]
        assert version.startswith(f"0.{FORMAT}.")
