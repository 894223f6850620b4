"""The controller goes on by itself when the verifier refuses a plan, and `/readyz` knows when its timers do not."""

import json

import pytest

from ssp_documents.errors import SolveError
from ssp_service.live import Store
from ssp_service.planning import allocations
from ssp_service.worker.sweeper import Sweeper
from ssp_solver import verify
from tests.support.meters import Meters, district
from tests.support.networks import relay
from tests.support.service import Server, eventually
from tests.support.stepping import WIDE, on_channels


def settled_district(ssp):
    ssp.start(district(1, 30, 2, slots=3))
    (meters := Meters(ssp)).wake(meters.everyone())
    return meters


def fail_the_busiest_router(ssp):
    router = max((node for node in ssp.nodes().values() if node.startswith("r")), key=[*ssp.nodes().values()].count)
    ssp.report({"nodes": [{"id": router, "up": False}]})
    ssp.work()
    assert router not in ssp.nodes().values()
    assert verify(ssp.state(), ssp.allocation())
    return ssp.allocation()


def test_a_block_that_was_given_to_two_meters_is_taken_from_one(ssp):
    settled_district(ssp)
    holder, other = ssp.allocation().devices[:2]
    held = other.to_dict() | {"id": holder.id, "slots": 3, "load_bps": 1, "replaced": 1, "until": ssp.now + 9000}
    ssp._records.run(
        ("HSET", "ssp:net:virtual:delivery", holder.id, json.dumps({"version": 1, "since": 0, "earlier": [held]})),
        ("ZADD", "ssp:net:virtual:delivery:lapses", held["until"], holder.id),
    )
    after = fail_the_busiest_router(ssp)
    assert "recovered by moving the devices" in after.warnings[0]
    assert after.changes.new_orders < 20


@pytest.mark.parametrize(("refusals", "how"), [(1, "around the blocks that are held"), (2, "can collide")])
def test_any_other_refusal_costs_more_orders_and_at_last_a_fresh_solve(ssp, monkeypatch, refusals, how):
    meters, checked, left = settled_district(ssp), allocations.checked, iter(range(refusals))

    def refusing(state, allocation):
        if next(left, None) is not None:
            raise SolveError("on purpose")
        return checked(state, allocation)

    monkeypatch.setattr(allocations, "checked", refusing)
    assert how in fail_the_busiest_router(ssp).warnings[0]
    for _ in range(4):
        meters.wake(meters.everyone())
    assert len(ssp.allocation().devices) == 30
    assert refusals == 2 or not meters.counts["collisions"]


def test_a_pause_holds_the_removal_of_a_router_that_has_a_power_limit(ssp):
    before = ssp.start(on_channels(WIDE | {"max_power_dbm": {"r1": 30, "bs": 30}}))
    ssp.set_paused(True)
    ssp.patch_state({"nodes": [{"id": "r1", "remove": True}]})
    ssp.work()
    assert (ssp.allocation().version, ssp.nodes()["far"], ssp.status().holds_back) == (before.version, "r1", True)
    ssp.set_paused(False)
    assert ssp.allocation().schedule == []
    ssp.work()
    assert (ssp.nodes()["far"], bool(verify(ssp.state(), ssp.allocation()))) == ("bs", True)


@pytest.mark.slow
def test_one_networks_broken_timers_hold_up_no_other_and_readiness_knows(redis):
    with Server("--redis-url", redis.url) as server:
        broken, sound = (server.network(name, relay(policy={"band_ttl_s": 9000})) for name in ("broken", "sound"))
        assert broken.settled()["links"] == sound.settled()["links"] != []
        redis.client.hset("ssp:net:broken:meta", "band_seen", "rubbish")
        redis.client.hincrbyfloat("ssp:net:sound:meta", "band_seen", -9000)
        redis.client.zadd("ssp:deadlines", {"broken": 1, "sound": 2})
        eventually(lambda: redis.client.hget("ssp:net:sound:meta", "band_silent") == "1")
        answer = server.http.get("/readyz")
        assert (answer.status_code, "timers" in answer.json()["detail"]) == (503, True)
        assert '"network": "broken"' in server.output.replace('":"', '": "')


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_the_end_of_the_timers_thread_is_a_fault(idle_redis, monkeypatch):
    def end_the_thread():
        raise SystemExit

    idle_redis.client.flushall()
    store = Store(idle_redis.url)
    with Sweeper(store) as sweeper:
        assert sweeper.fault is None
        monkeypatch.setattr(store.states, "expire", end_the_thread)
        assert "has stopped" in eventually(lambda: sweeper.fault)
