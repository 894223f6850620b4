"""Reports that are answered without a solve, in virtual time. Here every network counts as a large one."""

import random
from dataclasses import replace

import pytest
from pydantic_core import from_json

from ssp_documents.changes import changes_between
from ssp_service.control import ledger
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.orders.splitting import split
from ssp_service.planning import jobs
from ssp_service.planning.ledger import Totals
from ssp_service.records import Records
from ssp_solver import solve, verify
from ssp_solver.insight.summary import summarise
from ssp_solver.radio.objective import relative_gap
from ssp_solver.verifier.holding import value_if_it_holds
from tests.support.networks import at, measured, random_network, relay, with_channels, with_mesh_modes, with_radios
from tests.support.promises import Checked
from tests.support.virtual import Timed

SEEDS = 12
NEWCOMER = {"id": "new", "gains_db": {"r1": -90}, "traffic_bps": 9}


@pytest.fixture
def solves(monkeypatch):
    """The revisions that were answered by a whole round."""
    revisions, plan = [], jobs.plan
    monkeypatch.setattr(jobs, "plan", lambda *job: (revisions.append(job[1].revision), plan(*job))[1])
    return revisions


@pytest.fixture
def large(ssp):
    ssp._planning = replace(ssp._planning, large_from=0)
    return ssp


def meters(**policy):
    state = measured("air/meters-60")
    return state | {"policy": state["policy"] | policy}


def tell(ssp, *devices):
    ssp.report({"devices": list(devices)})
    ssp.work()
    return ssp.allocation()


def fade(ssp, name, db):
    node = ssp.device_orders(name).node
    gain_db = next(device.gains_db[node] for device in ssp.state().devices if device.id == name)
    return tell(ssp, {"id": name, "gains_db": {node: gain_db - db}})


def relayed(allocation):
    return next(device.id for device in allocation.devices if device.is_relayed)


def assert_stored_as_a_solve_would(ssp):
    """Each node's and device's own orders, and the summary, are those of the whole allocation."""
    state, allocation = ssp.state(), ssp.allocation()
    (orders,), whole = ssp._records.run(("HGETALL", "ssp:net:virtual:orders")), StoredAllocation(Records(list), "")
    whole.drop()
    split(whole, allocation.to_dict(), [node.id for node in state.nodes])
    for field, text in whole.orders.all().items():
        assert field == "groups" or from_json(orders[field]) == from_json(text), field
    alone = {"served_by_base_stations_alone", "gain_over_base_stations", "batteries_with_base_stations_alone"}
    stored, fresh = (one.model_dump(exclude=alone) for one in (allocation.summary, summarise(state, *[allocation] * 2)))
    assert stored.pop("batteries") == pytest.approx(fresh.pop("batteries"))
    assert stored.pop("airtime_by_channel") == pytest.approx(fresh.pop("airtime_by_channel"))
    assert stored == pytest.approx(fresh)


def test_a_report_that_breaks_no_order_is_answered_with_no_solve_and_no_version(large, solves):
    name = relayed(large.start(meters()))
    after = fade(large, name, 0.01)
    assert (after.version, after.state_revision, large.status().pending, solves) == (1, 2, False, [1])


def test_a_report_that_comes_between_the_first_plan_and_its_ledger_needs_no_solve(large, solves, monkeypatch):
    def report_first(*arguments):
        large.report({"devices": [{"id": "far", "weight": 1.01}]})
        add(*arguments)

    add = large._store.ledgers.add_to_round
    monkeypatch.setattr(large._store.ledgers, "add_to_round", report_first)
    assert (large.start(relay()).state_revision, solves) == (2, [1])


def test_a_broken_order_is_replaced_and_no_other(large, solves):
    before = large.start(meters())
    after = fade(large, name := relayed(before), 12)
    assert (after.version, after.cause, after.changes.new_orders, solves) == (2, "report", 1, [1])
    assert verify(large.state(), after)
    assert [large.device_orders(one.id).changed_version for one in after.devices].count(2) == 1
    assert large.device_orders(name).node in after.nodes
    assert [order.id for order in large.history(name).entries[0].orders] == [name]
    assert_stored_as_a_solve_would(large)


def test_a_newcomer_in_a_full_frame_takes_sub_channels_from_one_device(large, solves):
    before = large.start(relay(access={"slots": 1, "subchannels": 20}, policy={"steady_within": 0.3}))
    assert before.summary.subchannels_used == 20
    after = tell(large, NEWCOMER)
    assert (after.changes.joined, after.changes.new_orders, solves) == (1, 2, [1])
    assert verify(large.state(), after)
    assert_stored_as_a_solve_would(large)


def test_a_battery_report_corrects_the_figures_of_the_same_version(large, solves):
    before = large.start(meters())
    first = before.summary.batteries
    battery_j = next(one.battery_j for one in large.state().devices if one.id == first.first_to_run_out)
    after = tell(large, {"id": first.first_to_run_out, "battery_j": 0.9 * battery_j})
    assert (after.version, after.solved_revision) == (1, 2)
    assert after.summary.batteries.first_days == pytest.approx(0.9 * first.first_days)
    assert (bool(verify(large.state(), after)), solves) == (True, [1])


def test_a_part_used_battery_changes_as_often_as_a_full_one_and_a_report_asks_for_that(large):
    first = large.start(meters()).summary.batteries
    battery_j = next(one.battery_j for one in large.state().devices if one.id == first.first_to_run_out)
    update = {"id": first.first_to_run_out, "battery_j": 0.9 * battery_j}
    assert "no battery_full_j" in large.report({"devices": [update]}).note
    after = tell(large, update | {"battery_full_j": battery_j})
    assert after.summary.batteries.changes_a_year == pytest.approx(first.changes_a_year)
    assert verify(large.state(), after)
    assert large.report({"devices": [update]}).note is None


def test_a_sleeping_device_stays_in_its_block_and_is_listened_for_on_its_old_order(large, solves):
    before = large.start(meters(order_delivery="on_wake"))
    old = large.device_orders(name := relayed(before))
    after, new = fade(large, name, 12), large.device_orders(name)
    assert (new.slot, new.first_subchannel, new.changed_version, solves) == (old.slot, old.first_subchannel, 2, [1])
    assert new.subchannels <= old.subchannels
    assert [order.id for order in large.orders(old.node).earlier_orders] == [name]
    assert (after.earlier_routes, bool(verify(large.state(), after))) == (old.routes, True)


def full_of_sleepers():
    """Six meters that have acknowledged their orders, and take up the whole frame."""
    devices = [meter(f"m{n}", -118 - n) for n in range(6)]
    policy = {"order_delivery": "on_wake", "objective": "battery", "steady_within": 0.3}
    return relay(access={"radio": "lte-m", "slots": 1, "subchannels": 18}, policy=policy) | {"devices": devices}


def meter(name, gain_db=-120):
    figures = {"traffic_bps": 8, "battery_j": 20_000, "report_interval_s": 900}
    return {"id": name, "gains_db": {"r1": gain_db, "bs": gain_db - 10}} | figures


def acknowledge(ssp, *names):
    version = ssp.allocation().version
    return tell(ssp, *({"id": name, "applied_version": version} for name in names))


def shrunk(allocation):
    (order,) = allocation.earlier_orders
    return order.id


@pytest.mark.parametrize("freed_by", ["an acknowledgement", "a lapse"])
def test_a_sleeping_newcomer_waits_for_a_block_with_no_solve(large, solves, monkeypatch, freed_by):
    monkeypatch.setattr(ledger, "_REVIEW_AFTER_S", 86_400)
    assert large.start(full_of_sleepers()).summary.subchannels_used == 18
    after = tell(large, meter("new"))
    assert (after.waiting, after.changes.new_orders, large.status().delivery.waiting) == ({"new"}, 1, 1)
    assert verify(large.state(), after).violations == []
    donor = shrunk(after)

    # While it waits, other reports are still adjustments, and nobody else has to shrink.
    after = tell(large, {"id": "new", "battery_j": 19_000}, {"id": "m0", "battery_j": 19_000})
    assert (after.version, shrunk(after)) == (2, donor)
    if freed_by == "a lapse":
        large.wait(4 * 900)
    else:
        acknowledge(large, donor)
    after = large.allocation()
    assert (after.cause, after.unserved, after.earlier_orders, solves) == ("block_freed", [], [], [1])
    assert (large.status().delivery.sleeping, large.status().delivery.waiting) == (7, 0)
    assert verify(large.state(), after).violations == []
    assert_stored_as_a_solve_would(large)


def test_a_removed_meter_keeps_its_block_until_it_acknowledges_and_takes_no_solve(large, solves):
    old = next(one for one in large.start(full_of_sleepers()).devices if one.id == "m0")
    after = tell(large, {"id": "m0", "remove": True}, meter("new"))
    assert (after.waiting, shrunk(after), after.earlier_routes) == ({"new"}, "m0", old.routes)
    assert verify(large.state(), after).violations == []
    after = acknowledge(large, "m0")
    assert (large.device_orders("new").first_subchannel, solves) == (old.first_subchannel, [1])
    assert verify(large.state(), after).violations == []
    assert_stored_as_a_solve_would(large)


def test_a_sleeping_meter_leaves_coverage_and_returns_with_no_solve(large, solves):
    large.start(full_of_sleepers())
    after = tell(large, meter("m0", -300))
    assert ([one.id for one in after.unserved], shrunk(after)) == (["m0"], "m0")
    assert verify(large.state(), after).violations == []
    after = tell(large, meter("m0"))
    assert (after.unserved, after.changes.new_orders, solves) == ([], 1, [1])
    assert verify(large.state(), after).violations == []


def test_a_meter_that_a_solve_left_waiting_is_served_by_an_adjustment(large, solves):
    large.start(full_of_sleepers())
    large.patch_state({"devices": [meter("new")]})
    large.work()
    assert (large.allocation().waiting, solves) == ({"new"}, [1, 2])
    after = acknowledge(large, *(one.id for one in large.allocation().earlier_orders))
    assert (after.unserved, solves, verify(large.state(), after).violations) == ([], [1, 2], [])


def test_a_solve_that_ends_beyond_the_tolerance_is_not_repeated_for_every_report(large, solves):
    name = relayed(large.start(meters(steady_within=1e-6)))
    assert large.allocation().objective.gap > 1e-6
    for weight in (1, 1.0000001):
        tell(large, {"id": name, "weight": weight, "required": False})
    assert solves == [1]


def test_spending_fade_margin_does_not_count_as_falling_behind_a_solve(large, solves):
    large.start(meters())
    gains_db = {one.id: one.gains_db for one in large.state().devices}
    tell(large, *({"id": u, "gains_db": {k: db - 2 for k, db in gains_db[u].items()}} for u in [*gains_db][::2]))
    (text,) = large._records.run(("HGET", "ssp:net:virtual:ledger", "sums"))
    totals = Totals.model_validate_json(text)
    assert (solves, totals.shortfall < totals.objective.gap / 2) == ([1], True)


def test_a_reclaim_still_takes_the_fallback_after_an_adjustment_has_moved_a_block():
    large = Checked(large_from=0)
    large.start(full_of_sleepers())
    donor = shrunk(tell(large, meter("new")))
    acknowledge(large, donor)
    large.report({"band": {"reclaimed": True}})
    after = large.allocation()
    assert (after.waiting, {one.node for one in after.devices}, len(after.devices)) == ({"new", donor}, {"bs"}, 5)


@pytest.mark.parametrize(
    "report",
    [
        {"nodes": [{"id": "r1", "up": False}]},
        {"devices": [NEWCOMER] * 300},
    ],
    ids=["a node", "a large report"],
)
def test_any_other_change_is_solved(large, solves, report):
    large.start(relay(access={"slots": 2}))
    large.report({"devices": [{"id": "near", "position": at(51, 40)}]})
    large.report(report)
    large.work()
    assert (solves, bool(verify(large.state(), large.allocation()))) == ([1, 3], True)


def test_adjustments_are_followed_by_a_whole_round_that_renews_the_fallback(large, solves):
    fade(large, relayed(large.start(meters())), 12)
    large.wait(86_400)
    assert solves == [1, 3]
    fade(large, relayed(large.allocation()), 0.01)
    assert solves == [1, 3]
    large.wait(300)
    large.report({"band": {"reclaimed": True}})
    assert verify(large.state(), large.allocation())


def test_a_job_that_dies_loses_only_time(large, solves, monkeypatch):
    name = relayed(large.start(meters()))
    monkeypatch.setattr(large._store.ledgers, "commit", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fade(large, name, 12)
    large.restart()
    large.wait(60)
    assert (large.device_orders(name).changed_version, bool(verify(large.state(), large.allocation()))) == (2, True)


def some_network(seed):
    rng, data = random.Random(seed), random_network(seed, (6, 14), (1, 4), (10, 30))
    if seed % 3:
        data = with_mesh_modes(data, seed)
        data["mesh"]["power_control"] = seed % 5 == 0
    data = with_channels(data, seed) if seed % 3 == 2 else data
    data = with_radios(data, seed, rng.choice(["efficiency", "fair", "battery"])) if seed % 2 else data
    for device in data["devices"]:
        device |= {"gains_db": {node["id"]: rng.uniform(-110, -70) for node in data["nodes"]}}
        device |= {"report_interval_s": 3600, "required": rng.random() < 0.2}
    delivery = {"order_delivery": "on_wake", "max_delay_s": 7200} if seed % 4 == 0 else {}
    data["policy"] |= {"weights": "given", "steady_within": rng.choice([0.05, 0.3])} | delivery
    return data


def some_update(rng, state):
    device, nodes = rng.choice(state.devices), [node.id for node in state.nodes]
    gains_db = device.gains_db or {}
    drift_db, sleeps = rng.choice([0.1, 2, 10]), rng.choice([{}, {"report_interval_s": 3600}])
    return {"id": device.id} | rng.choice(
        [
            *[{"gains_db": {node: min(rng.gauss(db, drift_db), -1) for node, db in gains_db.items()}}] * 6,
            {"gains_db": dict.fromkeys(nodes, rng.choice([-300, -80]))},
            {"battery_j": rng.uniform(100, 9000)},
            {"traffic_bps": (device.traffic_bps or 10) * rng.uniform(0.5, 2)},
            {"weight": rng.uniform(0.5, 2)},
            {"remove": True},
            {"id": f"new-{rng.random()}", "gains_db": {rng.choice(nodes): -85}, "traffic_bps": 5} | sleeps,
        ]
    )


@pytest.mark.slow
def test_any_sequence_of_adjustments_verifies_and_is_as_good_as_a_solve(solves):
    kept = published = 0
    for seed in range(SEEDS):
        rng, ssp = random.Random(seed), Timed(large_from=0)
        ssp._planning = replace(ssp._planning, fallbacks="none")
        ssp.start(some_network(seed))
        for _ in range(12):
            before, state, solved = ssp.allocation(), ssp.state(), len(solves)
            updates = [some_update(rng, state) for _ in range(rng.choice([1, 1, 3]))]
            after, state = tell(ssp, *updates), ssp.state()
            if len(solves) > solved:
                continue
            if after.solved_revision == after.state_revision:
                assert verify(state, after).violations == [], seed
                assert_stored_as_a_solve_would(ssp)
            if after.version > before.version:
                assert after.changes == changes_between(before, after), seed
            kept, published = kept + (after.version == before.version), published + (after.version > before.version)
            best, value = solve(state, gap=0.01, start=after), value_if_it_holds(state, after)
            assert len(after.devices) + len(after.waiting) >= len(best.devices), seed
            if len(after.devices) == len(best.devices):
                weight = sum(one.weight for one in state.devices if one.id in {order.id for order in after.devices})
                shortfall = relative_gap(after.objective.kind, value, max(value, best.objective.value), weight)
                assert shortfall <= state.policy.steady_within, seed
    assert min(kept, published) >= SEEDS
