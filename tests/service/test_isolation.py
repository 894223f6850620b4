"""Heavy work stays out of the way of reports. A helper that is stopped stands for work that takes very long."""

import asyncio
import contextlib
import http.client
import json
import select
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from ssp_api.work.helpers import HelperProcess
from ssp_service import requests
from ssp_service.errors import InterruptedWorkError
from ssp_service.live import Store
from ssp_service.queries.lru import LruCache
from ssp_solver import Allocation, NetworkState, verify
from ssp_solver.insight.explanation import explain
from tests.support.networks import at, relay
from tests.support.service import Redis, Server, Worker, eventually, has_ended

pytestmark = pytest.mark.slow

LARGE = relay(devices=[{"id": u, "position": at(u, 40), "traffic_bps": 10} for u in range(600)])
JSON = {"Content-Type": "application/json"}
RECLAIM = {"band": {"reclaimed": True}}


def padded(body, size=300_000):
    return json.dumps(body).ljust(size)


def helpers(server):
    """By name."""
    return {child.cmdline()[-2]: child for child in server.child("ssp_api").children() if not has_ended(child)}


@contextlib.contextmanager
def stopped(process):
    process.suspend()
    try:
        yield
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.resume()


def begin(server, path, body=None):
    """A request that is sent, and not yet waited for."""
    connection = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=60)
    connection.request("POST" if body else "GET", path, body, JSON)
    return connection


def status_of(connection):
    with contextlib.closing(connection), connection.getresponse() as answer:
        return answer.status


def bytes_fetched(store):
    return store.client.info("stats")["total_net_output_bytes"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("isolation")) as running:
        yield running


@pytest.fixture(scope="module")
def server(store):
    """With two networks that are solved, and no worker any more: only the API reads the store."""
    with Server("--redis-url", store.url, "--workers", 0, "--max-body-mb", 1, "--max-streams", 3) as running:
        with Worker(store.url, "--gap", 0.05):
            for name, state in (("large", LARGE), ("small", relay())):
                running.network(name, state).allocation()
        yield running


@pytest.fixture
def large(server):
    """At a revision that nobody has read yet."""
    network = server.network("large")
    network.report()
    return network


def test_a_crowd_of_readers_fetches_the_allocation_once_and_a_304_or_a_wait_never(server, store, large):
    path, before = f"{large.path}/allocation", bytes_fetched(store)
    size = store.client.hstrlen("ssp:net:large:v:1", "body")
    assert server.http.get(path, headers={"If-None-Match": "*"}).status_code == 304
    assert server.http.get(path, params={"min_revision": 999, "wait_s": 0.1}).status_code == 202
    assert bytes_fetched(store) - before < size / 2
    with ThreadPoolExecutor(20) as crowd:
        answers = list(crowd.map(lambda _: large.get("/allocation"), range(20)))
    revision = large.report()["revision"]
    assert large.get("/allocation") == answers[0] | {"state_revision": revision}
    assert bytes_fetched(store) - before < 2 * size
    assert verify(NetworkState.parse(LARGE), Allocation.parse(answers[0]))


@pytest.mark.parametrize("route", ["/state", "/allocation/devices/{}/explanation"])
def test_a_crowd_of_readers_loads_the_state_once_even_while_reports_come(server, store, large, route):
    def loads():
        return store.client.info("commandstats")["cmdstat_lrange"]["calls"]  # A snapshot reads the band's samples.

    large.get(route.format(0))
    large.report()
    before = loads()
    large.get(route.format(0))
    each = loads() - before
    with stopped(helpers(server)["large-reads"]):
        crowd = []
        for u in range(20):
            large.report()
            crowd.append(begin(server, large.path + route.format(u)))
    assert {status_of(reader) for reader in crowd} == {200}
    large.get(route.format(19))
    assert 0 < loads() - before <= 3 * each


def test_what_is_kept_is_never_older_than_the_last_report(large):
    for gain_db in (-120, -125):
        large.report(devices=[{"id": 7, "gains_db": {"bs": gain_db, "r1": gain_db}}])
        state, allocation = NetworkState.parse(large.get("/state")), Allocation.parse(large.get("/allocation"))
        assert state.devices[7].gains_db["bs"] == gain_db
        expected = explain(state, allocation, "7", was_steadied=True).to_dict()
        assert large.get("/allocation/devices/7/explanation") == expected
    assert large.http.get(f"{large.path}/allocation/devices/ghost/explanation").status_code == 404


def test_reads_that_are_stuck_hold_up_no_write_and_no_small_network_and_are_bounded(server, large):
    large.get("/state")
    large.report()
    small = server.network("small")
    with stopped(helpers(server)["large-reads"]):
        crowd = [begin(server, f"{large.path}/state") for _ in range(260)]
        small.report(**RECLAIM)
        assert small.get("/allocation")["cause"] == "band_reclaimed"
        assert small.get("/allocation/devices/far/explanation")["id"] == "far"
        assert small.get("/state")["band"]["reclaimed"]
        assert server.http.post(f"{small.path}/reports", content=padded({}), headers=JSON).status_code == 202
        # Only a refusal is answered meanwhile, so one shows that the queue is full.
        assert select.select([reader.sock for reader in crowd], [], [], 60)[0]
        refused = server.http.get(f"{large.path}/allocation/explanation")
        assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
    assert sorted(map(status_of, crowd)) == [200] * 256 + [429] * 4


def test_large_writes_that_are_stuck_hold_up_no_small_one_and_are_bounded(server, network):
    network.post(relay())
    path = f"{network.path}/reports"
    # A thread may take the first, and the second starts the helper.
    assert [status_of(begin(server, path, padded({}))) for _ in range(2)] == [202, 202]
    with ThreadPoolExecutor(4) as crowd, stopped(helpers(server)["large-writes"]):
        posts = [crowd.submit(server.http.post, path, content=padded({}, 10**6), headers=JSON) for _ in range(4)]
        assert eventually(lambda: [post for post in posts if post.done()])[0].result().status_code == 429
        network.report(**RECLAIM)
        assert status_of(begin(server, path, padded({}, 100_000))) == 202
    assert {post.result().status_code for post in posts} == {202, 429}
    assert status_of(begin(server, path, padded({}, 10**6))) == 202


@pytest.mark.parametrize("size", [0, 100_000, 300_000])
def test_a_body_gets_the_same_answer_whatever_its_size(server, network, size):
    def post(path, body):
        return server.http.post(path, content=padded(body, size), headers=JSON)

    assert post(f"{network.path}/state", relay()).json() == {"network": network.name, "revision": 1}
    assert NetworkState.parse(network.get("/state")) == NetworkState.parse(relay())
    refused = post(f"{network.path}/reports", {"devices": [{"id": "far", "gains_db": {"r1": 9}}]} | RECLAIM)
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, "devices[0].gains_db.r1")
    assert "reclaim in this report was not applied" in refused.json()["detail"]
    assert server.http.delete(post("/v1/solves", {"state": relay()}).headers["Location"]).status_code == 204
    claim = {"state": relay(devices=[]), "allocation": server.network("small").get("/allocations/1")}
    assert post("/v1/verify", claim).json()["valid"] is False


def test_a_helper_that_is_killed_is_replaced(server, large):
    large.get("/state")
    first = helpers(server)["large-reads"]
    first.kill()
    eventually(lambda: has_ended(first))
    large.report()
    assert len(large.get("/state")["devices"]) == 600
    assert helpers(server)["large-reads"].nice() > server.child("ssp_api").nice()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_only_large_work_starts_a_helper_and_it_ends_with_the_api(bare, how):
    small = bare.network("small", relay())
    small.get("/state")
    small.report(**RECLAIM)
    assert helpers(bare) == {}
    bare.network("large", LARGE).get("/state")
    (helper,) = helpers(bare).values()
    bare.child("ssp_api").send_signal(how)
    eventually(lambda: has_ended(helper))


def test_a_helper_goes_when_it_is_idle_or_hangs(store):
    def own():
        return [child for child in psutil.Process().children() if not has_ended(child) and "own" in child.cmdline()]

    async def use(**settings):
        with contextlib.closing(HelperProcess("own", Store(store.url), 1, **settings)) as helper:
            for _ in range(2):
                assert await helper.run(requests.warning_if_rejected, [json.dumps(RECLAIM).encode()])
                assert own()
                await asyncio.to_thread(eventually, lambda: not own())

    asyncio.run(use(idle_s=0.01))
    with pytest.raises(InterruptedWorkError):
        asyncio.run(use(timeout_s=0.001))
    assert not own()


def test_a_waiting_read_whose_client_hangs_up_gives_its_slot_back(server):
    def status():
        return server.http.get(path, params={"min_revision": 999, "wait_s": 0.001}).status_code

    path, waiting = "/v1/networks/small/allocation", []
    while status() != 429:
        waiting.append(begin(server, f"{path}?min_revision=999&wait_s=300"))
    for reader in waiting:
        reader.close()
    eventually(lambda: status() == 202)


def test_a_store_that_is_restored_is_not_answered_for_from_memory(tmp_path):
    (tmp_path / "live").mkdir()
    with Redis(tmp_path / "live") as live, Server("--redis-url", live.url, "--workers", 0) as server:
        network = server.network("n", relay())
        shutil.copytree(tmp_path / "live", tmp_path / "backup")
        network.post(relay(devices=[{"id": "lost"}]))
        assert network.get("/state")["devices"] == [{"id": "lost"}]
        live.stop()
        with Redis(tmp_path / "backup", live.socket_folder):
            eventually(lambda: server.http.get("/readyz").is_success)
            assert network.post(relay(devices=[]))["revision"] == 2
            eventually(lambda: network.get("/state")["devices"] == [])


def test_a_cache_past_its_size_forgets_what_was_used_longest_ago():
    cache = LruCache(10)
    for key in "aab":
        cache.put(key, key, 5)
    cache.get("a")
    cache.put("c", "c", 5)
    assert [cache.get(key) for key in "abc"] == ["a", None, "c"]
    cache.put("d", "d", 99)
    assert [cache.get(key) for key in "acd"] == [None, None, "d"]
