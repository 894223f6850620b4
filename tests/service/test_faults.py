import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from ssp_documents.requests import Report
from ssp_service.live import Store
from ssp_service.what_ifs.kinds import Solving
from ssp_solver import Allocation, NetworkState, verify
from tests.support import service
from tests.support.meters import district
from tests.support.networks import at, relay
from tests.support.service import Redis, Server, Worker, eventually, has_ended, nodes_of

pytestmark = pytest.mark.slow


def named(name):
    return relay(devices=[{"id": name, "position": at(905)}])


@pytest.mark.parametrize("victim", ["solve", "worker"])
def test_work_that_was_killed_halfway_is_done_again(bare, redis, tmp_path, victim):
    with Worker(redis.url, faulty=tmp_path) as worker:
        network = bare.network("n", named("slow"))
        solve = psutil.Process(
            int(eventually(lambda: (tmp_path / "started").exists() and (tmp_path / "started").read_text()))
        )
        (solve if victim == "solve" else worker.popen).kill()
        eventually(lambda: has_ended(solve))
        (tmp_path / "go").touch()
        with Worker(redis.url):
            assert nodes_of(network.allocation()) == {"slow": "r1"}
            assert network.get()["last_error"] is None


def test_a_new_worker_adjusts_a_large_network_where_a_killed_one_left_off(bare, redis):
    with Worker(redis.url, "--gap", 0.01) as worker:
        network = bare.network("n", district(1, 500, slots=20, order_delivery="at_once"))
        order = network.allocation()["devices"][0]
        eventually(lambda: not redis.client.exists("ssp:task:net:n"))
        worker.popen.kill()
    network.report(devices=[{"id": order["id"], "gains_db": {order["node"]: -300}}])
    with Worker(redis.url, "--gap", 0.01):
        allocation = network.allocation()
    # Only an adjustment leaves the fallback behind.
    assert (allocation["version"], redis.client.hget("ssp:net:n:fallback", "state_revision")) == (2, "1")
    assert verify(NetworkState.parse(network.get("/state")), Allocation.parse(allocation))


def test_a_job_that_vanishes_from_the_queue_is_queued_again(bare, redis):
    network = bare.network("n", relay())
    eventually(lambda: redis.client.lpop("rq:queue:ssp-networks"))
    with Worker(redis.url):
        assert network.allocation()["version"] == 1


def test_a_state_that_breaks_the_solver_is_retried_a_few_times_and_harms_no_other(bare, redis, tmp_path, monkeypatch):
    monkeypatch.setitem(service.ENVIRONMENT, "TEST_GRACE_S", "2")
    faults = {"raises": "on purpose", "segfaults": "process died", "lies": "verifier refused", "hangs": "hung"}
    with Worker(redis.url, "--time-limit", 0.2, faulty=tmp_path):
        for fault, words in faults.items():
            network = bare.network(fault, relay())
            network.settled()
            network.post(named(fault))
            assert words in eventually(lambda network=network: network.get()["last_error"])["message"]
            assert network.get("/allocation")["version"] == 1
        assert bare.network("healthy", relay()).allocation()["version"] == 1
        bare.http.delete("/v1/networks/hangs")
        broken = bare.network("raises")
        eventually(lambda: not broken.get()["pending"])
        assert broken.get()["last_error"]["attempts"] == 5
        broken.post(named("mended"))
        assert (broken.allocation()["version"], broken.get()["last_error"]) == (2, None)


def assert_unavailable(server):
    answer = server.http.post("/v1/networks/n/reports", json={"devices": [{"id": "refused"}]})
    assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
    assert server.http.post("/v1/networks/n/state", json=relay(devices=[])).status_code == 503
    assert [server.http.get(path).status_code for path in ("/readyz", "/healthz")] == [503, 200]


def test_a_store_that_is_full_or_away_gives_503_until_it_is_back(redis, tmp_path):
    with Server("--redis-url", redis.url) as server:
        network = server.network("n", relay())
        network.settled()
        redis.client.config_set("maxmemory", 1)
        assert_unavailable(server)
        assert network.get("/allocation")["version"] == 1
        redis.client.config_set("maxmemory", 0)
        network.report(devices=[{"id": "acknowledged", "position": at(20)}])
        redis.stop(signal.SIGKILL)
        assert_unavailable(server)
        assert "ssp_store_up 0.0" in server.http.get("/metrics").text
        with Redis(tmp_path, redis.socket_folder):
            eventually(lambda: server.http.get("/readyz").is_success)
            assert nodes_of(network.allocation()).keys() == {"far", "near", "acknowledged"}


def test_two_apis_and_two_workers_never_repeat_a_version(redis):
    with Server("--redis-url", redis.url) as first, Server("--redis-url", redis.url) as second:
        first.network("n", relay()).allocation()

        def churn(side):
            network, seen = (first, second)[side].network("n"), []
            for turn in range(12):
                network.report(
                    devices=[{"id": f"{side}-{turn}", "position": at(905)}], band={"reclaimed": turn % 4 == 2}
                )
                seen.append(network.allocation())
            return seen

        with ThreadPoolExecutor(2) as pool:
            views = list(pool.map(churn, (0, 1)))
        for seen in views:
            assert [found["version"] for found in seen] == sorted(found["version"] for found in seen)
        contents = {(found["version"], str(found["devices"])) for seen in views for found in seen}
        assert len(contents) == len(dict(contents)) >= 12
        history = second.network("n").get("/allocations")["allocations"]
        assert [entry["version"] for entry in history] == list(range(len(history), 0, -1))
        assert all("ssp_workers 2.0" in server.http.get("/metrics").text for server in (first, second))


def test_memory_stays_bounded_and_a_deleted_network_leaves_nothing(redis):
    def bytes_used():
        eventually(lambda: not redis.client.zcard("ssp:due") and not redis.client.keys("rq:job:*"))
        # The history grows until its own limit, which has its own test.
        keys = (key for key in redis.client.scan_iter() if not str(key).rstrip("'").endswith(":history"))
        return sum(redis.client.memory_usage(key, samples=0) or 0 for key in keys)

    def endless(rounds):
        for _ in range(rounds):
            network.report(
                devices=[{"id": "far", "traffic_bps": 100 + network.revision}], band={"samples_hz": [1e6] * 50}
            )
            network.allocation()
        return bytes_used()

    with Server("--redis-url", redis.url, "--history", 2) as server:
        network = server.network("n", relay(policy={"device_ttl_s": 600, "node_ttl_s": 600}))
        assert endless(4) * 1.1 >= endless(8)
        network.report("key", nodes=[{"id": "r1", "applied_version": 1}])
        server.http.delete(network.path)
        assert not redis.client.keys("ssp:net*") + redis.client.keys("ssp:task*") + redis.client.keys("ssp:d*")


def test_only_the_newest_idempotency_keys_and_finished_solves_are_kept(redis):
    store, state = Store(redis.url), NetworkState.parse(relay())
    redis.client.config_set("appendfsync", "no")
    store.states.replace("n", state)
    for turn in range(10_020):
        store.states.report("n", Report(), str(turn))
    for _ in range(60):
        store.solves.refuse(store.solves.submit(Solving(state=state)).id, "no")
    assert (redis.client.hlen("ssp:net:n:answers"), len(redis.client.keys("ssp:solve:*"))) == (10_000, 50)
