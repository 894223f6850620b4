"""Meters that sleep and routers that store, in virtual time."""

import math
import random
from datetime import timedelta

import pytest

from ssp_documents.changes import changes_between
from ssp_solver import solve, verify
from ssp_solver.verifier.holding import value_if_it_holds
from tests.support.meters import Meters, OverHttp, district, play_events
from tests.support.networks import at, relay
from tests.support.quick import few_quick
from tests.support.stepping import LOST, Site, on_channels
from tests.support.virtual import Timed

HOUR_S, DAY_S = 3600, 86_400
METER = {"traffic_bps": 8, "report_interval_s": HOUR_S, "battery_j": 20_000}
FAR = {"id": "far", "gains_db": {"r1": -100, "bs": -135}} | METER
REMOTE = {"id": "remote", "gains_db": {"r1": -100}} | METER
RECLAIM, RETURN = {"band": {"reclaimed": True}}, {"band": {"reclaimed": False}}


def sleeping(*devices, subchannels=12, **policy):
    access = {"radio": "lte-m", "subchannels": subchannels}
    return relay(
        devices=list(devices), access=access, policy={"objective": "battery", "order_delivery": "on_wake"} | policy
    )


def acknowledge(ssp, *names, version=None):
    return ssp.report({"devices": [{"id": name, "applied_version": version or ssp.status().version} for name in names]})


def is_valid(ssp):
    return verify(ssp.state(), ssp.allocation()).violations == []


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "slots"), [(1, None), (2, 5), (3, "auto")])
def test_a_district_takes_four_events_with_few_orders_and_no_collision(seed, slots):
    check_the_four_events(Timed(), seed, slots)


@pytest.mark.slow
def test_a_district_takes_them_as_well_through_the_real_service(network):
    check_the_four_events(OverHttp(network), 4, None)
    metrics = network.http.get("/metrics").text
    assert f'ssp_devices_holding_newest_order{{network="{network.name}"}} 252.0' in metrics
    assert network.get("/delivery")["undelivered"] == []


def check_the_four_events(ssp, seed, slots):
    for event, counts, most_orders in play_events(ssp, seed, slots=slots):
        assert (counts["not listened for"], counts["collisions"]) == (0, 0), event
        assert counts["orders"] <= most_orders, event
        assert counts["wakings"] <= 4 * (1 + (event == "reclaim and return")), event
        plan, fresh = ssp.allocation(), solve(ssp.state(), gap=0.005)
        assert len(plan.devices) == len(fresh.devices), event
        assert fresh.objective.value / plan.objective.value >= 0.96, event
        assert is_valid(ssp), event


def test_a_node_listens_for_an_earlier_order_and_has_a_route_for_it_until_the_acknowledgement(ssp):
    ssp.start(sleeping(FAR))
    acknowledge(ssp, "far")
    old = ssp.device_orders("far")
    ssp.report({"devices": [{"id": "far", "gains_db": {"bs": -90, "r1": -139}}]})
    ssp.work()
    router = ssp.orders("r1")
    [earlier] = router.earlier_orders
    assert (ssp.nodes(), router.devices, [link.receiver for link in router.links]) == ({"far": "bs"}, [], ["bs"])
    assert (earlier.id, earlier.mode, earlier.power_w) == ("far", old.mode, old.power_w)
    assert earlier.until - router.effective_at == timedelta(hours=4)
    assert (is_valid(ssp), ssp.status().delivery.hold_newest) == (True, 0)

    acknowledge(ssp, "far", version=1)
    assert ssp.orders("r1").earlier_orders == [earlier]
    assert "has not been published" in acknowledge(ssp, "far", version=9).ignored[0]
    acknowledge(ssp, "far")
    assert (ssp.orders("r1").earlier_orders, ssp.status().delivery.hold_newest, ssp.status().pending) == ([], 1, False)


@pytest.mark.parametrize("then", ["acknowledges", "lapses"])
def test_a_newcomer_waits_until_the_donor_has_given_up_its_block(ssp, then):
    assert ssp.start(sleeping(FAR, subchannels=2)).devices[0].subchannels == 2
    ssp.report({"devices": [REMOTE]})
    ssp.work()
    assert (ssp.device_orders("far").subchannels, ssp.device_orders("remote").reason) == (1, "waiting")
    assert (ssp.status().delivery.waiting, is_valid(ssp)) == (1, True)
    ssp.wait(4 * HOUR_S - 1)
    assert [(one.id, one.unheard) for one in ssp.delivery().undelivered] == [("far", True), ("remote", True)]
    assert not ssp.device_orders("remote").served
    if then == "acknowledges":
        acknowledge(ssp, "far")
    ssp.wait(0.9 if then == "acknowledges" else 2)
    assert (ssp.device_orders("remote").served, ssp.allocation().cause) == (True, "block_freed")


def test_a_removed_meter_keeps_its_block_until_it_knows_and_its_acknowledgement_does_not_bring_it_back(ssp):
    ssp.start(sleeping(FAR, subchannels=1))
    ssp.report({"devices": [{"id": "far", "remove": True}, REMOTE]})
    ssp.work()
    assert (ssp.allocation().waiting, [one.id for one in ssp.orders("r1").earlier_orders]) == ({"remote"}, ["far"])
    acknowledge(ssp, "far")
    ssp.work()
    assert (ssp.nodes(), [device.id for device in ssp.state().devices]) == ({"remote": "r1"}, ["remote"])


@pytest.mark.parametrize("slots", [None, "auto"])
def test_the_frame_keeps_its_length_and_a_warning_says_that_a_longer_one_would_serve_more(slots):
    ssp, state = Timed(), sleeping(FAR, subchannels=1)
    state["access"]["slots"] = slots
    ssp.start(state)
    ssp.report({"devices": [REMOTE]})
    ssp.work()
    assert (ssp.allocation().slots, ssp.device_orders("remote").reason, is_valid(ssp)) == (1, "capacity", True)
    assert any("A frame of 2 slots would have room for 1 more device" in one for one in ssp.allocation().warnings)
    state = ssp.state().to_dict()
    assert "collide" in ssp.post(state | {"access": state["access"] | {"slots": 2}}).note
    ssp.work()
    assert (len(ssp.allocation().devices), [one.slots for one in ssp.orders("r1").earlier_orders]) == (2, [1])


@pytest.mark.parametrize(("delivery", "storing_s"), [("on_wake", DAY_S - HOUR_S), ("at_once", DAY_S)])
def test_a_cut_off_router_stores_until_a_reading_would_be_late(ssp, delivery, storing_s):
    before = ssp.start(sleeping(FAR, REMOTE, max_delay_s=DAY_S, order_delivery=delivery))
    assert ssp.orders("r1").store_bytes == 2 * DAY_S
    ssp.wait(1000)
    ssp.report(RECLAIM)
    for _ in range(2):
        stored = ssp.allocation()
        assert (stored.version, stored.schedule, changes_between(before, stored).new_orders) == (2, [], 0)
        assert {(one.stored_until - stored.created_at).total_seconds() for one in stored.devices} == {storing_s}
        assert ssp.device_orders("far").stored_until == ssp.orders("r1").devices[0].stored_until
        assert (ssp.device_orders("far").routes, ssp.status().delivery.stored, is_valid(ssp)) == ([], 2, True)
        ssp.wait((storing_s - 1) / 2)
        ssp.restart()
    ssp.wait(2)
    # The other has nowhere better to go.
    assert (ssp.nodes(), ssp.allocation().cause, is_valid(ssp)) == (
        {"far": "bs", "remote": "r1"},
        "storing_ended",
        True,
    )
    ssp.report(RETURN)
    ssp.work()
    assert ([one.routes[0].path for one in ssp.allocation().devices], ssp.state().stored) == ([["r1", "bs"]] * 2, [])


@pytest.mark.parametrize("delivery", ["on_wake", "at_once"])
def test_a_router_gets_a_route_for_what_it_stored_even_if_its_meters_have_gone(delivery):
    ssp = Timed()
    ssp.start(sleeping(FAR, max_delay_s=2 * HOUR_S, order_delivery=delivery))
    ssp.report(RECLAIM)
    ssp.wait(DAY_S)
    ssp.report({"devices": [{"id": "far", "gains_db": {"bs": -80}}]} | RETURN)
    ssp.work()
    router = ssp.orders("r1")
    assert (router.devices, [link.receiver for link in router.links], is_valid(ssp)) == ([], ["bs"], True)


def test_a_meter_that_cannot_wait_moves_within_its_own_block(ssp):
    [old, _] = ssp.start(sleeping(FAR, REMOTE | {"max_delay_s": DAY_S})).devices
    ssp.report(RECLAIM)
    new = ssp.device_orders("far")
    assert (new.node, new.first_subchannel, ssp.device_orders("remote").node) == ("bs", old.first_subchannel, "r1")
    assert ([one.id for one in ssp.orders("r1").earlier_orders], is_valid(ssp)) == (["far"], True)


def test_a_router_that_loses_its_only_channel_or_its_relay_stores():
    ssp, state = Timed(), sleeping(FAR, max_delay_s=DAY_S)
    ssp.start(state | {"band": {"channels": on_channels()["band"]["channels"][:1]}})
    ssp.report({"band": {"channels": [LOST | {"nodes": ["r1"]}]}})
    assert (ssp.allocation().changes.new_orders, ssp.status().delivery.stored) == (0, 1)

    ssp, beyond = Timed(), {"id": "r2", "role": "router", "position": at(2500)}
    ssp.start(state | {"nodes": [*state["nodes"], beyond], "devices": [FAR | {"gains_db": {"r2": -100, "bs": -135}}]})
    ssp.report({"nodes": [{"id": "r1", "up": False}]})
    ssp.work()
    assert (ssp.nodes(), ssp.status().delivery.stored, is_valid(ssp)) == ({"far": "r2"}, 1, True)


def test_the_verifier_refuses_false_claims_about_storing_and_earlier_orders():
    ssp = Timed()
    ssp.start(sleeping(FAR, REMOTE | {"max_delay_s": DAY_S}))
    ssp.report(RECLAIM)
    state, valid = ssp.state(), ssp.allocation()
    (far, remote), [earlier] = valid.devices, valid.earlier_orders

    def rules(state=state, **changes):
        return {violation.rule for violation in verify(state, valid.model_copy(update=changes)).violations}

    later = remote.model_copy(update={"stored_until": remote.stored_until + timedelta(seconds=1)})
    assert rules(devices=[far, later]) == {"stored"}
    assert "stored" in rules(state.model_copy(update={"stored": []}))
    assert rules(earlier_orders=[earlier.model_copy(update={"id": "remote"})]) == {"overlap"}
    assert rules(store_bytes={"r1": 1}) == {"store_bytes"}


@pytest.mark.parametrize("delivery", ["on_wake", "at_once"])
@pytest.mark.parametrize("battery_j", [5000, 0])
def test_battery_figures_follow_a_report_with_no_new_version(ssp, delivery, battery_j):
    days = ssp.start(sleeping(FAR, order_delivery=delivery)).devices[0].battery_days
    ssp.report({"devices": [{"id": "far", "battery_j": battery_j}]})
    ssp.work()
    expected = pytest.approx(days * battery_j / FAR["battery_j"])
    assert (ssp.device_orders("far").battery_days, ssp.allocation().summary.batteries.first_days) == (
        expected,
        expected,
    )
    assert (ssp.allocation().version, ssp.device_orders("far").changed_version, is_valid(ssp)) == (1, 1, True)


def test_a_state_that_is_posted_again_is_solved_steadily_where_nobody_sleeps():
    ssp, whole = Timed(), district(1, 64, 3, slots=2, order_delivery="at_once")
    ssp.start(whole | {"devices": whole["devices"][:60]})
    assert ssp.start(ssp.state().to_dict()).version == 1
    assert ssp.start(whole).changes.new_orders <= 12
    assert is_valid(ssp)


@pytest.mark.slow
def test_ten_thousand_acknowledgements_start_no_solve(ssp):
    ssp.start(sleeping(FAR))
    for size in (100, 10_000):
        receipt = acknowledge(ssp, "far", *map(str, range(size)))
        assert (ssp.next_work_at(), ssp.allocation().state_revision) == (math.inf, receipt.revision)
    assert (ssp.status().delivery.hold_newest, ssp.status().devices) == (1, 1)


@pytest.mark.parametrize("seed", few_quick(range(6), quick=1))
def test_in_any_order_of_events_no_two_meters_share_a_block_and_nobody_is_on_a_reclaimed_band(seed):
    play_at_random(seed)


def play_at_random(seed, steps=45):
    rng, ssp = random.Random(seed), Timed(gap=0.05)
    whole = district(
        seed, 24, 3, slots=2, switch_delay_s=rng.choice([0, 0, 30]), max_delay_s=rng.choice([0, 4 * HOUR_S])
    )
    whole["access"]["subchannels"] = rng.choice([9, 14, 30])
    for device in whole["devices"]:
        device["report_interval_s"] = HOUR_S
    if seed % 2:
        whole["band"] = on_channels()["band"]
    routers = [node["id"] for node in whole["nodes"] if node["role"] == "router"]
    ssp.start(whole | {"devices": whole["devices"][:16]})
    ssp.wait(30)
    meters, is_reclaimed, lost_channels, all_woke_at = Meters(ssp), False, set(), ssp.now

    for _ in range(steps):
        match rng.choice(
            ["band", "channel", "router", "join", "leave", "fade", "post", "pause", "restart", "wake", "wake"]
        ):
            case "band":
                is_reclaimed = not is_reclaimed
                ssp.report({"band": {"reclaimed": is_reclaimed}})
            case "channel" if seed % 2:
                lost_channels ^= {name := rng.choice(["21", "22", "23"])}
                ssp.report({"band": {"channels": [{"id": name, "reclaimed": name in lost_channels}]}})
            case "router":
                ssp.report({"nodes": [{"id": rng.choice(routers), "up": rng.random() < 0.5}]})
            case "join":
                ssp.report({"devices": rng.sample(whole["devices"], 3)})
            case "leave":
                ssp.report({"devices": [{"id": rng.choice(whole["devices"])["id"], "remove": True}]})
            case "fade":
                moved = rng.choice(whole["devices"]) | {"position": at(rng.uniform(0, 3900), rng.uniform(0, 3900))}
                ssp.report({"devices": [moved]})
            case "post":
                ssp.post(ssp.state().to_dict() | {"devices": rng.sample(whole["devices"], rng.randint(12, 24))})
            case "pause":
                ssp.set_paused(rng.random() < 0.3)
            case "restart":
                ssp.restart()
            case "wake":
                names = rng.sample(meters.everyone(), 8)
                meters.wake(names, hears=lambda: rng.random() < 0.8, is_heard=lambda: rng.random() < 0.6)
        in_force = ssp.allocation(in_force=True)
        assert not (is_reclaimed and in_force.schedule)
        assert not lost_channels & {send.channel for entry in in_force.schedule for send in entry.sends or ()}
        if rng.random() < 0.7:
            ssp.wait(rng.choice([1, 60, HOUR_S / 2]))
        # Every meter hears a reply before its order lapses. Its acknowledgement may still be lost.
        if ssp.now - all_woke_at > 3 * HOUR_S:
            meters.wake(meters.everyone(), is_heard=lambda: rng.random() < 0.6)
            all_woke_at = ssp.now
        assert (meters.counts["collisions"], meters.counts["not listened for"]) == (0, 0)

    ssp.set_paused(False)
    # A meter that was removed before it ever woke cannot acknowledge, so its order has to lapse.
    for _ in range(8):
        ssp.wait(HOUR_S)
        meters.wake(meters.everyone())
    ssp.wait(31)
    state, plan = ssp.state(), ssp.allocation()
    assert (meters.counts["collisions"], plan.waiting, ssp.status().delivery.unheard) == (0, set(), 0)
    assert value_if_it_holds(state, plan) is not None
    assert len(plan.devices) >= len(solve(state, gap=0.05).devices)


def test_a_nodes_token_may_acknowledge_and_its_orders_tag_follows_the_earlier_orders(controller):
    site = Site(*controller)
    site.start(sleeping(FAR))
    network, path = site.network, f"{site.network.path}/allocation/nodes/r1"
    network.report(devices=[{"id": "far", "gains_db": {"bs": -90, "r1": -139}}])
    site.settle()
    tags = [network.http.get(route).headers["ETag"] for route in (path, f"{network.path}/state")]
    token = network.http.post(f"{network.path}/tokens", json={"node": "r1"}).json()["token"]
    report = {"devices": [{"id": "far", "applied_version": 2}]}
    assert network.http.post(
        f"{network.path}/reports", json=report, headers={"Authorization": f"Bearer {token}"}
    ).is_success
    assert network.http.get(path, headers={"If-None-Match": tags[0]}).json()["earlier_orders"] == []
    assert network.http.get(f"{network.path}/state").headers["ETag"] == tags[1]
    network.http.delete(network.path)
    assert controller[1].client.keys("ssp:net:n:*") == []
