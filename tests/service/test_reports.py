import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ssp_documents.requests import Report
from ssp_service.control.state.reports import merge_next_slice
from ssp_service.intake import reports as reporting
from ssp_service.live import Store
from ssp_service.settings import Limits
from ssp_solver import InputError, NetworkState
from tests.support.networks import at, relay
from tests.support.service import Worker, eventually, nodes_of


def test_a_report_merges_field_by_field_and_gain_by_gain(network):
    network.post(relay())
    receipt = network.report(
        devices=[
            {"id": "far", "gains_db": {"r1": -94, "ghost": -1}, "traffic_bps": 300, "weight": None},
            {"id": "near", "remove": True},
            {"id": "new", "position": at(5), "allowed_nodes": ["ghost", "bs"]},
        ],
        nodes=[{"id": "ghost", "up": False}],
        links=[{"from": "r1", "to": "bs", "gain_db": -101}, {"from": "r1", "to": "ghost", "gain_db": -90}],
    )
    assert receipt["revision"] == 2
    fields = ["devices[0].gains_db", "devices[2].allowed_nodes[0]", "nodes[0].id", "links[1].to"]
    assert receipt["ignored"] == [f'{field} names the unknown node "ghost".' for field in fields]
    state = network.get("/state")
    assert state["devices"] == [
        {"id": "far", "gains_db": {"r1": -94, "bs": -131}, "traffic_bps": 300, "battery_j": 9000},
        {"id": "new", "position": at(5), "allowed_nodes": ["bs"]},
    ]
    assert state["mesh"]["links"] == [{"from": "r1", "to": "bs", "gain_db": -101}]
    assert nodes_of(network.allocation()) == {"far": "r1", "new": "bs"}
    network.post(state)
    assert network.get("/state") == state


@pytest.mark.parametrize(
    ("device", "field"),
    [({"position": {"lat": 1, "lon": 2}}, "devices[1].position"), ({"gains_db": {"r1": 3}}, "devices[1].gains_db.r1")],
)
def test_a_bad_report_changes_nothing(network, device, field):
    network.post(relay())
    answer = network.http.post(f"{network.path}/reports", json={"devices": [{"id": "fine"}, {"id": "far", **device}]})
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, field)
    assert NetworkState.parse(network.get("/state")) == NetworkState.parse(relay())


def test_a_retry_counts_once_and_a_reused_key_is_refused(network):
    network.post(relay())
    first = network.report("k", band={"samples_hz": [1e6]})
    assert network.report("k", band={"samples_hz": [1e6]}) == first
    other = network.http.post(f"{network.path}/reports", json={}, headers={"Idempotency-Key": "k"})
    assert (other.status_code, network.get()["revision"]) == (422, 2)


def test_band_samples_take_over_once_there_are_enough_and_then_slide(network):
    network.post(relay())
    network.report(band={"samples_hz": [3e6] * 8})
    assert network.get("/state")["band"]["bandwidth"]["kind"] == "uniform"
    network.report(band={"samples_hz": [2e6]})
    assert network.allocation()["band"]["usable_hz"] == 2e6
    network.report(band={"samples_hz": [1e5] * 100})
    assert network.get("/state")["band"]["bandwidth"]["samples_hz"] == [1e5] * 100
    assert network.allocation()["band"]["usable_hz"] == 1e5


def test_twenty_concurrent_reporters_lose_nothing(network):
    routers = [{"id": f"r{k}", "role": "router"} for k in range(20)]
    network.post(relay(nodes=[{"id": "bs", "role": "base_station"}, *routers], devices=[]))

    def reporter(k):
        return [network.report(devices=[{"id": u, "gains_db": {f"r{k}": -k - u}}])["revision"] for u in range(10)]

    with ThreadPoolExecutor(20) as pool:
        revisions = [revision for some in pool.map(reporter, range(20)) for revision in some]
    assert sorted(revisions) == list(range(2, 202))
    gains = {device["id"]: device["gains_db"] for device in network.get("/state")["devices"]}
    assert gains == {str(u): {f"r{k}": -k - u for k in range(20)} for u in range(10)}


def test_a_report_costs_the_store_the_same_in_a_network_of_any_size(redis):
    def cost(devices):
        states = Store(redis.url).states
        states.replace(
            "n", NetworkState.parse(relay(devices=[{"id": u} for u in range(devices)], policy={"device_ttl_s": 99}))
        )
        for traffic_bps in (1, 2):
            redis.client.config_resetstat()
            states.report("n", Report.parse({"devices": [{"id": 0, "traffic_bps": traffic_bps}]}))
        return {command: stats["calls"] for command, stats in redis.client.info("commandstats").items()}

    assert cost(1) == cost(5000)


@pytest.mark.slow
def test_a_burst_becomes_one_solve(bare, redis):
    network = bare.network("burst", relay())
    for u in range(30):
        network.report(devices=[{"id": u, "position": at(u)}])
    with Worker(redis.url):
        assert (network.allocation()["version"], len(network.allocation()["devices"])) == (1, 32)
        eventually(lambda: "ssp_solve_seconds_count 1.0" in bare.http.get("/metrics").text)


@pytest.mark.slow
def test_a_never_ending_stream_still_gets_allocations(network):
    network.post(relay())

    def report_and_look():
        network.report(devices=[{"id": "far", "traffic_bps": 50 + network.revision}])
        return network.get()["version"] >= 4

    assert eventually(report_and_look)


def test_an_acknowledgement_costs_no_work_and_shows_who_lags(network):
    network.post(relay())
    network.settled()
    assert network.get()["lagging_nodes"] == ["bs", "r1"]
    network.report(nodes=[{"id": "r1", "applied_version": 1}])
    status = network.get()
    assert (status["lagging_nodes"], status["pending"], status["state_revision"], status["version"]) == (
        ["bs"],
        False,
        2,
        1,
    )


def test_traffic_goes_round_a_router_that_is_down_and_returns_with_it(network):
    routers = [
        {"id": name, "role": "router", "position": at(x, y)} for name, x, y in [("a", 1500, 0), ("b", 1500, 900)]
    ]
    nodes = [relay()["nodes"][0], *routers, {"id": "edge", "role": "router", "position": at(3000)}]
    network.post(relay(nodes=nodes, devices=[{"id": "d", "position": at(3010)}]))
    for up, path, cause in [(False, ["edge", "b", "bs"], "node_down"), (True, ["edge", "a", "bs"], "node_up")]:
        network.allocation()
        network.report(nodes=[{"id": "a", "up": up}])
        allocation = network.allocation()
        assert (allocation["devices"][0]["routes"][0]["path"], allocation["cause"]) == (path, cause)


@pytest.mark.slow
def test_silent_devices_and_routers_retire_and_come_back_whole(network):
    network.post(relay(policy={"device_ttl_s": 1.5, "node_ttl_s": 1.5}))

    def only_near_reports():
        network.report(devices=[{"id": "near"}])
        time.sleep(0.1)
        return nodes_of(network.allocation()) == {"near": "bs"}

    eventually(only_near_reports)
    state = network.get("/state")
    assert [node.get("up", True) for node in state["nodes"]] == [True, False]
    assert "far" not in [device["id"] for device in state["devices"]]

    def far_reports_too():
        network.report(devices=[{"id": "far"}], nodes=[{"id": "r1"}])
        return (
            relay()["devices"][0] in network.get("/state")["devices"]
            and nodes_of(network.allocation()).get("far") == "r1"
        )

    eventually(far_reports_too)


def large_report(gain_db):
    """Too large for one slice."""
    devices = [{"id": u, "gains_db": {"r1": gain_db, "ghost" if u == 700 else "bs": -130}} for u in range(800)]
    return {"devices": devices, "links": [{"from": "r1", "to": "bs", "gain_db": gain_db}]}


def test_a_large_report_is_merged_whole_and_counts_once(bare):
    network = bare.network("n", relay(devices=[]))
    receipt = network.report("key", **large_report(-90))
    assert (receipt["revision"], receipt["ignored"]) == (2, ['devices[700].gains_db names the unknown node "ghost".'])
    assert network.report("key", **large_report(-90)) == receipt
    state = network.get("/state")
    assert [(device["id"], device["gains_db"]["r1"]) for device in state["devices"]] == [
        (str(u), -90) for u in range(800)
    ]
    assert state["mesh"]["links"][0]["gain_db"] == -90


def test_a_large_report_past_the_device_limit_changes_nothing(redis):
    states = Store(redis.url, Limits(devices=799)).states
    states.replace("n", NetworkState.parse(relay(devices=[])))
    with pytest.raises(InputError, match="max-devices"):
        states.report("n", Report.parse(large_report(-90)))
    assert (states.snapshot("n").revision, redis.client.keys("ssp:draft*")) == (1, [])


@pytest.mark.parametrize("then", ["read", "report"])
def test_a_large_report_whose_sender_died_is_finished_by_whoever_comes_next(redis, monkeypatch, then):
    states = Store(redis.url).states
    states.replace("n", NetworkState.parse(relay(devices=[])))
    with monkeypatch.context() as patch:
        patch.setattr(reporting, "drain", lambda transactions, network: transactions.change(network, merge_next_slice))
        states.report("n", Report.parse(large_report(-90)))
    states.report("n", Report.parse({"band": {"reclaimed": True}}))
    assert (states.status("n").band, 0 < states.status("n").devices < 800) == ("reclaimed", True)
    if then == "report":
        states.report("n", Report.parse({"devices": [{"id": 799, "gains_db": {"r1": -1}}]}))
    gains = [device["gains_db"]["r1"] for device in states.snapshot("n").state["devices"]]
    assert gains == [-90] * 799 + [-1 if then == "report" else -90]
