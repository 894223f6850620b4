"""Sequences that an operator would try, each with the outcome that the manual promises."""

import signal
import time
from datetime import UTC, datetime, timedelta

import pytest

from ssp_client import Controller
from ssp_solver import Allocation, NetworkState, verify
from tests.support.networks import at, relay
from tests.support.service import Server, eventually, nodes_of
from tests.support.stepping import SteppedWorker, uses_band

RECLAIMED, RETURNED = {"reclaimed": True}, {"reclaimed": False}
R2 = {"id": "r2", "role": "router", "position": at(0, 900)}


@pytest.fixture
def worker(redis):
    return SteppedWorker(redis, "n")


@pytest.fixture
def live(bare, worker):
    """A network on the band, which is planned again only when the test says so."""
    network = bare.network("n", relay())
    worker.settle()
    assert uses_band(network.get("/allocation"))
    return network


def verifies(network):
    return verify(NetworkState.parse(network.get("/state")), Allocation.parse(network.get("/allocation")))


def with_band(**fields):
    return relay(band=relay()["band"] | fields)


def test_a_reported_reclaim_outlasts_posted_states_until_one_lifts_it_in_so_many_words(live, worker):
    live.post(with_band(reclaimed=False))
    before = live.get("/state")
    assert "reclaimed" not in before["band"]
    live.report(band=RECLAIMED)
    assert "reclaim" not in live.post(live.get("/state"))
    for state in (before, relay(band=None), relay(nodes=[*relay()["nodes"], R2])):
        assert live.post(state)["reclaim"] == "kept"
        worker.settle()
        assert (uses_band(live.get("/allocation")), live.get()["band"]) == (False, "reclaimed")
    answer = live.post(with_band(reclaimed=False))
    assert (answer["reclaim"], "lifted a reclaim" in answer["note"]) == ("lifted", True)
    worker.settle()
    assert uses_band(live.get("/allocation"))


def test_a_reclaim_that_only_a_state_made_ends_with_that_state(live):
    live.post(with_band(reclaimed=True))
    assert not uses_band(live.get("/allocation"))
    assert (live.post(relay())["reclaim"], live.get()["band"]) == ("lifted", "available")


@pytest.mark.parametrize("band", [None, {"bandwidth": {"kind": "samples", "samples_hz": []}}])
def test_a_state_with_no_band_to_use_vacates_without_a_worker(live, band):
    live.post(relay(band=band))
    assert not uses_band(live.get("/allocation"))
    assert not uses_band(live.get("/allocation/nodes/r1"))


def test_a_first_solve_in_flight_cannot_use_a_band_that_a_later_state_took_away(bare, worker):
    network = bare.network("n", relay())
    worker.begin()
    network.post(relay(band={"bandwidth": {"kind": "fixed", "hz": 0}}))
    assert worker.finish() == "stale"


def test_a_return_that_is_older_than_the_reclaim_is_ignored_and_says_so(live):
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC)

    def sensed(reclaimed, seconds):
        when = (noon + timedelta(seconds=seconds)).isoformat()
        return live.report(band={"reclaimed": reclaimed, "observed_at": when})["ignored"]

    assert sensed(True, 10) == sensed(True, 5) == []
    assert "2026-03-01T12:00:10+00:00, which still stands" in sensed(False, 7)[0]
    assert live.get()["band"] == "reclaimed"
    assert (sensed(False, 10.001), live.get()["band"]) == ([], "available")
    live.report(band=RECLAIMED)
    assert sensed(False, 11)
    assert (live.report(band=RETURNED)["ignored"], live.get()["band"]) == ([], "available")
    answer = live.http.post(f"{live.path}/reports", json={"band": {"observed_at": "2026-03-01T12:00:00"}})
    assert (answer.status_code, "with its zone" in answer.json()["detail"]) == (422, True)


def test_the_client_sends_a_reclaim_alone(bare, live):
    with Controller(bare.url, "n") as controller:
        controller.reclaim(datetime.now(UTC))
    assert live.get("/allocation")["cause"] == "band_reclaimed"


def test_the_fallback_follows_the_state_while_the_allocation_is_kept(bare, worker):
    network = bare.network("n", relay(devices=[{"id": "d", "gains_db": {"r1": -90}, "traffic_bps": 50}]))
    worker.settle()
    network.report(devices=[{"id": "d", "gains_db": {"bs": -125}}])
    assert worker.settle() == ["kept"]
    network.report(band=RECLAIMED)
    fallback = network.get("/allocation")
    assert (nodes_of(fallback), fallback["state_revision"]) == ({"d": "bs"}, network.revision)
    assert verifies(network)


@pytest.mark.parametrize("band_returns", [False, True])
def test_a_fallback_moves_nobody_to_a_dead_base_station_and_a_pause_lets_the_repair_through(bare, worker, band_returns):
    state = relay()
    state["nodes"].append({"id": "east", "role": "base_station", "position": at(1500)})
    state["devices"][0]["gains_db"]["east"] = -120
    network = bare.network("n", state)
    worker.settle()
    network.http.put(f"{network.path}/pause")
    revision = network.report(nodes=[{"id": "east", "up": False}], band=RECLAIMED)["revision"]
    stopgap = network.get("/allocation")
    assert (nodes_of(stopgap), uses_band(stopgap), stopgap["state_revision"] < revision) == (
        {"near": "bs"},
        False,
        True,
    )
    if band_returns:
        network.report(band=RETURNED)
    worker.settle()
    assert nodes_of(network.get("/allocation")) == {"near": "bs", "far": "bs"}
    if band_returns:
        assert nodes_of(network.get("/allocation/preview"))["far"] == "r1"
        network.http.delete(f"{network.path}/pause")
        worker.settle()
    assert verifies(network)


def test_band_reports_leave_the_preview_of_a_paused_and_reclaimed_network(live, worker):
    live.http.put(f"{live.path}/pause")
    live.report(band=RECLAIMED)
    live.report(devices=[{"id": "new", "position": at(20)}])
    worker.settle()
    for band in ({}, RECLAIMED, {"samples_hz": [1e6]}):
        live.report(band=band)
        assert "new" in nodes_of(live.get("/allocation/preview"))


def test_the_client_is_told_of_a_network_that_was_deleted_and_made_again(bare, live, worker):
    with Controller(bare.url, "n") as controller:
        events = controller.events()
        first = next(events)
        live.http.delete(live.path)
        eventually(lambda: live.http.get(live.path).status_code == 404)
        live.post(relay(devices=[]))
        worker.settle()
        second = next(events)
    assert (first.version, second.version, second.summary.served) == (1, 1, 0)
    assert first.epoch != second.epoch


def test_a_stream_says_that_its_network_was_deleted(live):
    with live.http.stream("GET", f"{live.path}/events") as stream:
        lines = stream.iter_lines()
        assert "event: allocation" in lines
        live.http.delete(live.path)
        assert "id: 0\nevent: deleted" in "\n".join(lines)


def test_an_added_node_has_orders_at_once_and_when_the_allocation_comes_out_equal(live, worker):
    odd = {"id": 'far/"off"', "role": "base_station"}
    live.post(relay(nodes=[*relay()["nodes"], odd]))
    for _ in range(2):
        orders = live.get("/allocation/nodes/far%2F%22off%22")
        assert (orders["id"], orders["version"], orders["devices"], orders["slots"]) == (odd["id"], 1, [], 1)
        worker.settle()
    assert live.http.get(f"{live.path}/allocation/nodes/ghost").status_code == 404


def test_a_change_during_the_last_failed_attempt_is_still_solved(live, worker):
    live.report(devices=[{"id": "poison", "position": at(20)}])
    for attempt in range(5):
        worker.begin()
        if attempt == 4:
            live.report(devices=[{"id": "poison", "remove": True}, {"id": "new", "position": at(20)}])
        worker.fail()
    assert (live.get()["pending"], live.get()["last_error"]["revision"]) == (True, 2)
    worker.settle()
    assert "new" in nodes_of(live.get("/allocation"))


def test_silence_stays_silence_when_the_state_is_read_and_posted_again(bare):
    state = relay(policy={"device_ttl_s": 0.2, "node_ttl_s": 0.2, "band_ttl_s": 0.2})
    network = bare.network("n", state)
    silent = eventually(lambda: len((found := network.get("/state")).get("silent", ())) == 3 and found)
    assert (silent["devices"], silent["nodes"][1]["up"], silent["band"]["reclaimed"]) == ([], False, True)
    silent["policy"] = {"device_ttl_s": 600, "node_ttl_s": 600, "band_ttl_s": 600}
    for copy in (network, bare.network("copy")):
        copy.post(silent)
        assert (copy.get("/state"), copy.get()["band"]) == (silent, "expired")
        copy.report(devices=[{"id": "far"}, {"id": "near"}], nodes=[{"id": "r1"}], band={})
        assert NetworkState.parse(copy.get("/state")) == NetworkState.parse(state | {"policy": silent["policy"]})


@pytest.mark.slow
def test_an_outage_gives_nodes_devices_and_gains_one_ttl_of_grace_and_the_band_none(redis):
    policy = {"device_ttl_s": 600, "node_ttl_s": 600, "gain_ttl_s": 600, "band_ttl_s": 600}
    with Server("--redis-url", redis.url, "--workers", 0) as server:
        server.network("n", relay(policy=policy))
        eventually(lambda: redis.client.exists("ssp:uptime"))
        server.stop(signal.SIGTERM)
    turn_back(redis, 3600)
    with Server("--redis-url", redis.url, "--workers", 0) as server:
        network = server.network("n")
        assert eventually(lambda: network.get("/state").get("silent")) == {"band": True}
        assert network.get("/state")["devices"] == relay()["devices"]

        def the_grace_runs_out():
            turn_back(redis, 601, outage=False)
            time.sleep(0.1)
            return len(network.get("/state")["silent"]) == 3

        eventually(the_grace_runs_out)


def turn_back(redis, seconds, outage=True):
    """Make every stored time of network n that much older."""
    for field in ("band_seen", "posted_at"):
        redis.client.hincrbyfloat("ssp:net:n:meta", field, -seconds)
    for field in ("since", "until") if outage else ("since",):
        redis.client.hincrbyfloat("ssp:uptime", field, -seconds)
    for key in ("ssp:deadlines", "ssp:net:n:seen:device", "ssp:net:n:seen:node"):
        for member in redis.client.zrange(key, 0, -1):
            redis.client.zincrby(key, -seconds, member)


@pytest.mark.parametrize("name", [".", ".."])
def test_new_ids_of_dots_are_refused_and_stored_ones_stay(bare, redis, live, worker, name):
    for route, body, field in [
        ("state", relay(nodes=[*relay()["nodes"], R2 | {"id": name}]), "nodes[2].id"),
        ("reports", {"devices": [{"id": name}]}, "devices[0].id"),
    ]:
        answer = live.http.post(f"{live.path}/{route}", json=body)
        assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, field)
    for part, known in (("nodes", "r1"), ("devices", "near")):
        redis.client.hset(f"ssp:net:n:{part}", name, redis.client.hget(f"ssp:net:n:{part}", known))
    live.report(devices=[{"id": name, "traffic_bps": 7}])
    live.post(live.get("/state"))
    worker.settle()
    assert name in nodes_of(live.get("/allocation"))
    with Controller(bare.url, "n") as controller:
        assert controller.orders(name).id == name
