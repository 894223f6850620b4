"""A failover or a restore loses the newest versions. Their numbers are never given out again."""

import contextlib
import threading

import pytest

from ssp_client import Controller
from tests.support.failover import Pair
from tests.support.networks import relay
from tests.support.service import Server, eventually, ssp
from tests.support.virtual import Timed

SLEEPING = {"order_delivery": "on_wake"}
FADED = {"id": "far", "gains_db": {"r1": -110}}


def hourly(**changes):
    state = relay(policy=SLEEPING, **changes)
    return state | {"devices": [device | {"report_interval_s": 3600} for device in state["devices"]]}


@pytest.mark.slow
def test_a_router_leaves_the_band_on_a_reclaim_that_follows_a_lost_version(tmp_path):
    with contextlib.ExitStack() as running:
        pair, followed = Pair(tmp_path, running), []
        network = running.enter_context(Server("--redis-url", pair.url)).network("n", relay())
        network.settled()
        router = running.enter_context(Controller(str(network.http.base_url), "n"))
        threading.Thread(target=lambda: followed.extend(router.follow("r1")), daemon=True).start()
        pair.promote_replica()
        network.report(devices=[FADED])
        eventually(lambda: followed and followed[-1].version == 2)

        # This server has not seen version 2, so only the store's new name tells it of the loss.
        other = running.enter_context(Server("--redis-url", pair.new.url, "--workers", 0)).network("n")
        other.report(band={"reclaimed": True})
        assert other.get("/allocation")["version"] > 2
        pair.move_name()
        eventually(lambda: not followed[-1].schedule)
        assert followed[-1].cause == "band_reclaimed"


@pytest.mark.slow
def test_a_restored_store_skips_numbers_and_a_restarted_one_does_not(tmp_path):
    with Server("--data-dir", tmp_path / "live") as server:
        server.network("n", relay()).settled()
        assert ssp("backup", tmp_path / "copy", "--data-dir", tmp_path / "live").returncode == 0
    versions = {}
    for folder in ("live", "copy"):
        with Server("--data-dir", tmp_path / folder, "--workers", 0) as server:
            (network := server.network("n")).report(band={"reclaimed": True})
            versions[folder] = [one["version"] for one in network.get("/allocations")["allocations"]]
    assert versions["live"] == [2, 1]
    assert versions["copy"][0] > 6000
    assert versions["copy"][1:] == [1]


@pytest.fixture
def restored(idle_redis):
    """The same server has lost version 2, which moved `far`. Then a reclaim has moved it elsewhere."""
    (client := idle_redis.client).flushall()
    controller = Timed(idle_redis.url)
    controller.start(hourly())
    controller.report({"devices": [{"id": name, "applied_version": 1} for name in ("far", "near")]})
    backup = {key: client.execute_command("DUMP", key, NEVER_DECODE=True) for key in client.keys("*")}
    controller.report({"devices": [FADED]})
    controller.work()
    assert controller.status().version == 2
    client.flushall()
    for key, value in backup.items():
        client.restore(key, 0, value)
    controller.report({"band": {"reclaimed": True}})
    return controller


def test_an_acknowledgement_of_a_lost_version_is_not_taken_for_the_next(restored):
    receipt = restored.report({"devices": [{"id": name, "applied_version": 2} for name in ("far", "near")]})
    assert ["has lost" in message for message in receipt.ignored] == [True, True]
    assert {one.id for one in restored.delivery().undelivered} == {"far", "near"}
    version = restored.device_orders("far").version
    restored.report({"devices": [{"id": name, "applied_version": version} for name in ("far", "near")]})
    assert (restored.delivery().hold_newest, restored.orders("r1").earlier_orders) == (2, [])


def test_a_node_that_follows_a_lost_version_lags(restored):
    version = restored.status().version
    restored.report({"nodes": [{"id": "r1", "applied_version": 2}, {"id": "bs", "applied_version": version}]})
    assert restored.status().lagging_nodes == ["r1"]


def test_versions_on_both_sides_of_a_gap_are_listed_trimmed_and_deleted(restored, idle_redis):
    assert [one.version for one in restored.publications()] == [1, restored.status().version]
    restored.report({"band": {"reclaimed": False}})
    restored.work()
    assert restored.publications()[0].version == 1
    restored._store.states.delete("virtual")
    assert idle_redis.client.keys("ssp:net:*") == []
