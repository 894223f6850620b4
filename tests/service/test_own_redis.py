"""What an operator's own Redis brings: failovers and ACLs."""

import contextlib
import re
from concurrent.futures import ThreadPoolExecutor

import pytest
from redis import ReadOnlyError, TimeoutError

from ssp_service.records import NEWS
from ssp_service.store.connection import connect
from tests.support.failover import Pair
from tests.support.networks import ROOT, at, relay
from tests.support.service import Server, Worker, eventually, nodes_of

pytestmark = pytest.mark.slow


@pytest.fixture
def pair(tmp_path):
    with contextlib.ExitStack() as running:
        yield Pair(tmp_path, running)


def test_the_first_reclaim_after_a_failover_is_applied_and_the_worker_and_the_news_follow(pair):
    with Server("--redis-url", pair.url) as server:
        network = server.network("n", relay())
        assert network.settled()["links"]
        pair.fail_over()
        network.report(band={"reclaimed": True})
        assert network.get("/allocation")["links"] == []
        network.report(band={"reclaimed": False}, devices=[{"id": "later", "position": at(905)}])
        assert nodes_of(network.allocation())["later"] == "r1"
        eventually(lambda: pair.new.client.pubsub_numsub(NEWS) == [(NEWS, 1)])
        assert "restarting" not in server.output


WRITES = {
    "command": lambda client: client.incr("count"),
    "script": lambda client: client.register_script("return redis.call('INCR', 'count')")(),
    "transaction": lambda client: client.pipeline().incr("count").execute(),
}


@pytest.mark.parametrize("write", WRITES.values(), ids=WRITES)
def test_a_refused_write_happens_once_on_the_new_primary_and_no_connection_stays_behind(pair, write):
    with connect(pair.url) as client:
        pool = client.connection_pool
        busy, *idle = (pool.get_connection() for _ in range(4))
        for connection in idle:
            pool.release(connection)
        write(client)
        pair.fail_over()
        write(client)
        pool.release(busy)
        assert pair.new.client.get("count") == "2"
        eventually(lambda: pair.old.client.info("clients")["connected_clients"] == 2)  # Its primary, and this.


def test_a_name_that_still_leads_to_a_replica_is_tried_only_twice(pair):
    with pytest.raises(ReadOnlyError):
        pair.new.client.incr("count")
    assert pair.new.client.info("errorstats")["errorstat_READONLY"] == {"count": 2}


def test_a_command_that_timed_out_is_not_repeated(redis):
    before = redis.client.info("stats")["total_connections_received"]
    with connect(f"{redis.url}?socket_timeout=0.2") as client, pytest.raises(TimeoutError):
        client.blpop("nothing")
    assert redis.client.info("stats")["total_connections_received"] == before + 1


def documented_user(redis, *changes):
    """Makes the user of docs/operations.md, and returns its URL."""
    rules = re.search(r"^ACL SETUSER ssp .*", (ROOT / "docs/operations.md").read_text(), re.MULTILINE)[0]
    redis.client.execute_command(*rules.split(), *changes)
    return redis.url.replace("//", "//ssp:PASSWORD@", 1)


def test_the_documented_acl_is_enough(redis):
    url = documented_user(redis)
    with Server("--redis-url", url, "--workers", 0, token="the-operators-own-token") as server, Worker(url):
        network = server.network("n", relay(policy={"device_ttl_s": 600}))
        network.allocation()
        network.report("key", band={"reclaimed": True})
        assert network.settled()["links"] == []
        solve = server.http.post("/v1/solves", json={"state": relay()}).json()["id"]
        eventually(lambda: server.http.get(f"/v1/solves/{solve}").json().get("allocation"))
        assert server.http.post(f"{network.path}/tokens", json={"label": "r1"}).is_success
        assert "ssp_store_up 1.0" in server.http.get("/metrics").text
        assert server.http.get("/readyz").is_success
        assert server.http.delete(network.path).is_success
    assert redis.client.execute_command("ACL", "LOG") == []


def test_without_the_channel_writes_are_whole_waits_end_and_readiness_names_the_mend(redis):
    with Server("--redis-url", documented_user(redis, "resetchannels")) as server, ThreadPoolExecutor() as pool:
        server.wait_for("store refuses the news")
        network = server.network("n", relay())
        assert network.settled()["links"]
        waiting = pool.submit(network.get, "/allocation", min_revision=2, wait_s=80)
        assert server.http.get(f"{network.path}/allocation?min_revision=2&wait_s=0.3").status_code == 202
        network.report(band={"reclaimed": True}, devices=[{"id": "later", "position": at(20)}])
        assert waiting.result(60)["links"] == []
        assert "later" in nodes_of(network.settled())

        for rules in ((), (f"&{NEWS}", "-subscribe")):
            redis.client.execute_command("ACL", "SETUSER", "ssp", *rules)
            answer = server.http.get("/readyz")
            assert answer.status_code == 503
        assert server.output.count("store refuses the news") == 1
        mend = answer.json()["detail"].partition("with: ")[2].replace("<user>", "ssp")
        redis.client.execute_command("ACL", "SETUSER", "ssp", "resetchannels")
        redis.client.execute_command(*mend.split())
        assert server.http.get("/readyz").is_success


def test_a_redis_that_may_evict_networks_is_not_ready(bare, redis):
    redis.client.config_set("maxmemory", "1gb")
    for policy, status in {"allkeys-lru": 503, "volatile-lru": 200, "noeviction": 200}.items():
        redis.client.config_set("maxmemory-policy", policy)
        assert ((answer := bare.http.get("/readyz")).status_code, policy in answer.text) == (status, status == 503)
