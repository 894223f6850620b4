"""Sleeping devices, routers that store, and the simulator's clock."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from ssp_cli import examples
from ssp_documents.delivery import EarlierOrder
from ssp_documents.errors import InputError
from ssp_simulator.clock import Clock
from ssp_simulator.program import Switch
from ssp_simulator.referee import Referee
from ssp_simulator.sleepers import Reply
from ssp_simulator.world import Scenario
from ssp_solver import NetworkState, solve
from tests.cli.test_simulator import calm, programs_for
from tests.support.networks import relay
from tests.support.service import SSP, Process, eventually, nodes_of, simulated, ssp

METER = {"traffic_bps": 2, "battery_j": 9000, "report_interval_s": 900}
METER |= {"order_j": 0.02, "join_j": 0.5, "self_discharge_per_year": 0.02}
SPEED, START_S = 900, 100
STILL = ["--shadowing-db", 0, "--step-m", 0, "--failure-every", 0]


def two_meters(**policy):
    devices = [
        METER | {"id": "far", "gains_db": {"r1": -100, "bs": -131}},
        METER | {"id": "near", "gains_db": {"bs": -100}},
    ]
    band = {"bandwidth": {"kind": "fixed", "hz": 3e6}}
    return relay(devices=devices, access={"radio": "lte-m"}, band=band, policy={"order_delivery": "on_wake"} | policy)


def changes_a_year(allocation):
    return sum(365.25 / device.battery_days for device in allocation.devices)


class Game:
    """A referee on a clock that the test moves. Each meter wakes once in each real second."""

    def __init__(self, **policy):
        self.state, self.now_s = NetworkState.parse(two_meters(**policy)), START_S
        self.truth, self.plan = calm(self.state), solve(self.state)
        self.referee = Referee(self.state, self.truth, lambda: self.now_s, SPEED)
        self.first, self.asked = programs_for(self.plan, self.state), []
        (self.far,), self.replies = self.first["r1"].devices, {}
        for node in self.first:
            self.order(node, 1)
        self.referee.advance(self.truth)

    def order(self, node, version, **changes):
        self.referee.obey(node, Switch(self.first[node]._replace(version=version, **changes), 1))

    def move_far(self, listens_until_s=None, **changes):
        new = self.far.model_copy(update=changes)
        self.replies["far"] = Reply(2, self.plan.slots, new)
        until = datetime.fromtimestamp(listens_until_s or 0, UTC)
        earlier = EarlierOrder.of(self.far.to_dict(), self.plan.slots, self.state.sleepers()["far"], until)
        self.order("r1", 2, devices=[new], earlier_orders=[earlier] if listens_until_s else [])

    def cut_off(self):
        self.order("r1", 2, devices=[self.far.model_copy(update={"routes": []})], links=[], schedule=[])

    def fail_router(self):
        self.referee.advance(replace(self.truth, alive=self.truth.alive & [True, False]))

    def wake(self, times=1):
        for _ in range(times):
            self.now_s += 1
            self.referee.wake_sleepers(lambda name: self.asked.append(name) or self.replies.get(name))
        self.referee.catch_up()
        score = self.referee.totals.reading() | vars(self.referee.sleepers.tally)
        kept = score["bits"] + score["stored_bits"] + sum(self.referee.totals.lost_bits.values())
        assert kept == pytest.approx(score["offered_bits"])
        return score


def readings(on_time, late=0, lost=0):
    return {"sent": on_time + late + lost, "on_time": on_time, "late": late, "lost": lost}


@pytest.mark.parametrize("delivery", ["on_wake", "at_once"])
def test_left_alone_meters_use_the_batteries_that_the_plan_says(delivery):
    game = Game(order_delivery=delivery)
    score = game.wake(5)
    assert score["battery_changes_per_year"] == pytest.approx(changes_a_year(game.plan))
    assert (score["readings"], score["bits"]) == (readings(10), pytest.approx(10 * 2 * 900))
    assert (score["orders"], score["joins"], game.asked) == (0, 0, [])


def test_a_meter_is_heard_on_an_earlier_order_takes_the_new_one_in_the_reply_and_is_acknowledged():
    game = Game()
    game.move_far(listens_until_s=START_S + 4, first_subchannel=50)
    assert (game.wake(0)["orders"], game.referee.sleepers.collect(1)) == (0, {})
    score = game.wake(2)
    assert (score["orders"], score["joins"], score["readings"], game.asked) == (1, 0, readings(4), ["far"])
    assert (game.referee.sleepers.collect(1), game.referee.sleepers.collect(0)) == ({0: 2}, {0: None, 1: 1})


@pytest.mark.parametrize("listens_until_s", [None, START_S + 0.001])
def test_a_meter_that_nobody_listens_for_joins_afresh_and_sends_again(listens_until_s):
    game = Game()
    game.move_far(listens_until_s, first_subchannel=50)
    score = game.wake(2)
    assert (score["sends_not_listened_for"], score["joins"], score["orders"]) == (1, 1, 1)
    assert score["readings"] == readings(4)
    assert (score["order_joules"], score["join_joules"]) == (0.02, 0.5)
    assert score["joules"] > Game().wake(2)["joules"] + score["join_joules"] + score["order_joules"]


def test_a_meter_keeps_its_order_while_the_controller_does_not_answer():
    game = Game()
    game.fail_router()
    score = game.wake(2)
    assert (score["orders"], score["joins"], score["sends_not_listened_for"]) == (0, 2, 0)
    assert (score["readings"], game.referee.sleepers.node_of["far"]) == (readings(2, lost=2), "r1")


def test_taking_a_block_that_another_meter_holds_is_one_collision_and_spoils_both_meters_sends():
    game = Game()
    game.move_far(START_S + 4, **game.first["bs"].devices[0].model_dump(include={"slot", "first_subchannel"}))
    before, after = game.wake(), game.wake()
    assert (after["held_block_collisions"], after["readings"]["lost"] - before["readings"]["lost"]) == (1, 2)


@pytest.mark.parametrize("delivery", ["on_wake", "at_once"])
def test_stored_readings_arrive_with_the_route_and_the_oldest_are_late(delivery):
    game = Game(order_delivery=delivery, max_delay_s=1000)
    game.cut_off()
    score = game.wake(4)
    assert (score["stored_bits"], score["stored_readings"]) == (pytest.approx(4 * 1800), 2)
    game.order("r1", 3)
    score = game.wake(0)
    assert (score["readings"], score["stored_bits"], score["orders"]) == (readings(6, late=2), 0, 0)


@pytest.mark.parametrize("delivery", ["on_wake", "at_once"])
def test_a_router_that_fails_loses_what_it_stores(delivery):
    game = Game(order_delivery=delivery, max_delay_s=86_400)
    game.cut_off()
    game.wake(3)
    game.fail_router()
    assert game.wake(0)["readings"] == readings(3, lost=3)
    assert game.referee.totals.lost_bits["node_down"] == pytest.approx(3 * 1800)


def test_the_controllers_copy_has_shorter_durations_and_the_same_plan():
    data = examples.small()
    for device, interval_s in zip(data["devices"], (900, 900, 600), strict=True):
        device["report_interval_s"] = interval_s
    data["devices"][0] |= {"wake_j": 0.5, "max_delay_s": 1200}
    data["policy"] |= {"max_delay_s": 6000, "gain_ttl_s": 60_000, "node_ttl_s": 60, "switch_delay_s": 0.5}
    state = NetworkState.parse(data)
    copy = Clock(1, 600).for_controller(state)
    assert [(one.report_interval_s, copy.max_delay_s(one)) for one in copy.devices] == [(1.5, 2), (1.5, 10), (1, 10)]
    assert (copy.policy.gain_ttl_s, copy.policy.node_ttl_s, copy.policy.switch_delay_s) == (100, 3, 0.5)
    assert changes_a_year(solve(copy)) == pytest.approx(changes_a_year(solve(state)))


def test_the_speed_suits_the_meters_and_gives_the_events_their_rates():
    asleep, awake = (NetworkState.parse(two_meters(order_delivery=how)) for how in ("on_wake", "at_once"))
    assert [Clock.for_state(state, 1, None).speed for state in (asleep, awake)] == [225, 1]
    with pytest.raises(InputError, match="at most 900"):
        Clock.for_state(asleep, 1, 901)
    rates = Clock(2, 720).event_rates(asleep, Scenario(primary_every=30, failure_every=0))
    assert rates == {"reclaims_per_day": 2, "reclaim_s": 8640, "failures_per_year": 0, "repair_s": 0}


@pytest.mark.slow
def test_meters_wait_out_reclaims_at_their_router_through_a_real_controller(server, network):
    network.post(two_meters(max_delay_s=1e7))
    before = network.settled(), network.get("/state")
    score = simulated(server, network, *STILL, "--duration", 4, "--interval", 0.2, "--primary-every", 10)
    assert (score["speed"], score["reclaims"] > 0, score["readings"]["on_time"] > 0) == (1125, True, True)
    assert (score["orders"], score["joins"], score["readings"]["late"], score["held_block_collisions"]) == (0, 0, 0, 0)
    # Each meter may have woken up to once more or less than its share.
    planned = changes_a_year(solve(NetworkState.parse(two_meters())))
    assert score["battery_changes_per_year"] == pytest.approx(planned, rel=0.25)
    assert score["base_stations_alone"]["offered_bits"] == pytest.approx(2 * 2 * score["simulated_s"])
    assert (network.settled(), network.get("/state")) == before


@pytest.mark.slow
def test_meters_acknowledge_through_their_nodes_reports(server, network, tmp_path):
    state = two_meters()
    state["devices"] = [device | {"report_interval_s": 1} for device in state["devices"]]
    (path := tmp_path / "state.json").write_text(json.dumps(state))
    flags = ["--url", server.url, "--network", network.name, "--in-place", "--shadowing-db", 0, "--step-m", 0]
    pace = ["--duration", 0, "--interval", 0.2, "--primary-every", 0, "--failure-every", 0]
    with Process(*SSP, "simulate", path, *flags, *pace, "--json") as run:
        eventually(lambda: len(network.http.get(network.path).json().get("applied_versions", ())) == 2)
        network.report(devices=[{"id": "far", "allowed_nodes": ["bs"]}])
        assert nodes_of(network.allocation())["far"] == "bs"
        eventually(lambda: network.get("/delivery")["hold_newest"] == 2)
        run.stop()
        score = json.loads(run.output)
    assert (score["speed"], score["handovers"], score["orders"] > 0) == (1, 1, True)


@pytest.mark.slow
def test_a_network_is_never_sped_up_in_place(server, network):
    result = ssp("simulate", "--url", server.url, "--network", network.name, "--in-place", "--speed", 60)
    assert (result.returncode > 0, "--in-place" in result.stderr) == (True, True)
