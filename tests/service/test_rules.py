"""The rules of control in virtual time. Each test runs on the store in memory, and on Redis."""

import math
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from ssp_documents.requests import Report
from ssp_service.live import Store
from ssp_solver import InputError, NetworkState, verify
from tests.support.networks import at, relay
from tests.support.quick import few_quick
from tests.support.stepping import LOST, QUIETER, RETURNED, on_channels
from tests.support.virtual import Timed

NEWCOMER = {"id": "new", "position": at(905), "traffic_bps": 9}
DAY_S = 86_400


def channels_in_use(allocation):
    return {channel.id for channel in allocation.band.channels}


def dated(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def test_a_report_is_answered_by_the_next_round_of_work(ssp):
    assert verify(NetworkState.parse(relay()), ssp.start(relay()))
    assert ssp.next_work_at() == math.inf
    receipt = ssp.report({"devices": [NEWCOMER], "nodes": [{"id": "ghost"}]})
    assert (receipt.revision, receipt.ignored) == (2, ['nodes[0].id names the unknown node "ghost".'])
    assert (ssp.status().pending, ssp.next_work_at()) == (True, pytest.approx(ssp.now + 0.1, abs=1e-3))
    ssp.work()
    assert (ssp.device_orders("new").node, ssp.publications()[-1].changes.joined) == ("r1", 1)
    assert verify(ssp.state(), ssp.allocation())


def test_an_acknowledgement_starts_no_work_and_keeps_the_allocation_checked(ssp):
    ssp.start(relay())
    assert ssp.status().lagging_nodes == ["bs", "r1"]
    ssp.report({"nodes": [{"id": "r1", "applied_version": 1}]})
    assert (ssp.next_work_at(), ssp.status().lagging_nodes, ssp.allocation().state_revision) == (math.inf, ["bs"], 2)


def test_a_reclaim_leaves_the_band_with_no_work_and_an_older_return_does_not_lift_it(ssp):
    ssp.start(relay())
    ssp.report({"band": {"reclaimed": True}})
    assert (ssp.allocation().cause, ssp.orders("r1").links, ssp.nodes()["far"]) == ("band_reclaimed", [], "bs")
    assert ssp.report({"band": {"reclaimed": False, "observed_at": dated(ssp.now - 1)}}).ignored
    assert ssp.post(relay()).reclaim == "kept"
    ssp.wait(DAY_S)
    ssp.report({"band": {"reclaimed": False, "observed_at": dated(ssp.now - 1)}})
    ssp.work()
    assert (ssp.allocation().cause, ssp.nodes()["far"]) == ("band_returned", "r1")


def test_the_band_expires_at_its_ttl_even_if_no_work_is_done(ssp):
    ssp.start(relay(policy={"band_ttl_s": 3600}))
    ssp.wait(3000)
    ssp.report({"band": {}})
    ssp.wait(3599)
    assert ssp.orders("r1").band_expires_at.timestamp() == pytest.approx(ssp.now + 1, abs=1e-3)
    ssp.now += 1
    assert (ssp.orders("r1").cause, ssp.orders("r1").links, ssp.status().band) == ("band_expired", [], "expired")


def test_each_kind_of_silence_counts_from_its_last_report(ssp):
    ssp.start(relay(policy={"node_ttl_s": DAY_S, "gain_ttl_s": 2 * DAY_S, "device_ttl_s": 3 * DAY_S}))
    ssp.wait(DAY_S - 1)
    ssp.report({"devices": [{"id": "far", "gains_db": {"bs": -131}}]})
    assert ssp.nodes()["far"] == "r1"
    ssp.wait(1)
    assert (ssp.allocation().cause, ssp.state().silent.nodes) == ("node_silent", ["r1"])
    ssp.wait(DAY_S)
    assert ssp.state().devices[0].gains_db == {"bs": -131}
    ssp.wait(DAY_S)
    assert [device.id for device in ssp.state().silent.devices] == ["near"]
    ssp.report({"devices": [{"id": "near"}], "nodes": [{"id": "r1"}]})
    assert ssp.state().silent is None


def test_a_version_takes_effect_after_the_delay_but_a_reclaim_overtakes_it(ssp):
    ssp.start(relay(policy={"switch_delay_s": 60}))
    ssp.wait(60)
    ssp.report({"devices": [NEWCOMER]})
    ssp.wait(59)
    assert [ssp.orders("r1", in_force).version for in_force in (True, False)] == [1, 2]
    ssp.wait(2)
    assert ssp.orders("r1", in_force=True).version == 2
    ssp.report({"devices": [NEWCOMER | {"remove": True}]})
    ssp.work()
    ssp.report({"band": {"reclaimed": True}})
    assert (ssp.allocation(in_force=True).version, ssp.allocation(in_force=True).links) == (4, [])


def test_a_pause_holds_a_plan_back_but_not_the_leaving_of_the_band(ssp):
    ssp.start(relay())
    ssp.set_paused(True)
    ssp.report({"devices": [NEWCOMER]})
    ssp.work()
    assert (ssp.status().holds_back, "new" in ssp.nodes()) == (True, False)
    ssp.report({"band": {"reclaimed": True}})
    assert ssp.allocation().links == []
    ssp.set_paused(False)
    ssp.work()
    assert verify(ssp.state(), ssp.allocation())


@pytest.mark.parametrize("loss", [LOST, LOST | {"nodes": ["r1"]}, QUIETER])
def test_the_loss_of_a_channel_changes_no_order_and_needs_no_work(ssp, loss):
    assert channels_in_use(ssp.start(on_channels())) == {"21"}
    ssp.report({"band": {"channels": [loss]}})
    assert (channels_in_use(ssp.allocation()), ssp.allocation().changes.new_orders) == ({"22"}, 0)


def test_a_large_report_is_merged_whole_and_a_refused_one_changes_nothing(ssp):
    ssp.post(relay(devices=[]))
    ssp.report({"devices": [{"id": u, "gains_db": {"r1": -90}} for u in range(600)]})
    with pytest.raises(InputError, match="Write x_m and y_m"):
        ssp.report({"devices": [{"id": "odd", "position": {"lat": 1, "lon": 1}}], "band": {"reclaimed": True}})
    assert (len(ssp.state().devices), ssp.status().revision, ssp.status().band) == (600, 2, "available")


@pytest.mark.parametrize("seed", few_quick(range(3), quick=1))
def test_both_stores_give_the_same_answers_to_the_same_events(idle_redis, seed):
    def story(ssp):
        rng, policy = random.Random(seed), {"switch_delay_s": 5, "band_ttl_s": 90, "device_ttl_s": 200}
        ssp.start(on_channels(policy=policy))
        events = [
            *({"band": {"channels": [update]}} for update in (LOST, RETURNED, QUIETER)),
            *({"band": {"reclaimed": said}} for said in (True, False, False)),
            *({"nodes": [{"id": "r1", "up": up}]} for up in (False, True, True)),
            {"devices": [NEWCOMER]},
        ]
        for _ in range(25):
            yield ssp.report(rng.choice(events))
            ssp.wait(rng.choice([0, 1, 30]))
            yield ssp.status(), ssp.state(), ssp.orders("r1").model_copy(update={"epoch": None})

    idle_redis.client.flushall()
    assert list(story(Timed())) == list(story(Timed(idle_redis.url)))


def test_writers_in_several_processes_lose_no_report(idle_redis):
    """Each `Store` batches its own threads' reports, as an API process does, and races with the others."""
    idle_redis.client.flushall()
    stores = [Store(idle_redis.url).states for _ in range(4)]
    stores[0].replace("n", NetworkState.parse(relay(devices=[])))

    def send(u):
        report = {"devices": [{"id": u}], "band": {"reclaimed": True} if u % 10 == 0 else None}
        return stores[u % 4].report("n", Report.parse(report), f"key-{u}").revision

    with ThreadPoolExecutor(16) as pool:
        assert sorted(pool.map(send, range(200))) == list(range(2, 202))
    assert (stores[0].status("n").devices, idle_redis.client.keys("ssp:turn:*")) == (200, [])
