import json
import threading
import time
from dataclasses import replace

import pytest

from ssp_cli import examples
from ssp_simulator.program import Switch
from ssp_simulator.referee import Referee
from ssp_simulator.sandbox import Sandbox
from ssp_simulator.world import Scenario, World
from ssp_solver import NetworkState, solve
from tests.cli.test_simulated_devices import ONE
from tests.cli.test_simulator import calm, programs_for
from tests.support.networks import relay
from tests.support.service import eventually, simulated

pytestmark = pytest.mark.slow

RELAY = NetworkState.parse(relay())


class Game:
    """A referee on a clock that the test moves. Version 1 is in force, and the time is 100 s."""

    def __init__(self, state):
        self.now_s, self.truth = 100.0, calm(state)
        self.referee = Referee(state, self.truth, lambda: self.now_s)
        self.first = programs_for(solve(state), state)
        for node, program in self.first.items():
            self.referee.obey(node, Switch(program, 1))
        self.referee.advance(self.truth)

    def order(self, node, version, devices, at_s=0, vacates=False):
        self.referee.obey(node, Switch(self.first[node]._replace(version=version, devices=devices), 1, at_s, vacates))

    def until(self, now_s, **truth):
        self.now_s = now_s
        self.referee.advance(replace(self.truth, **truth))
        return self.referee.totals.reading()

    def swap_blocks(self, version, times_s, vacates=False):
        (near,), (far,) = self.first["bs"].devices, self.first["r1"].devices
        for (ours, theirs), at_s in zip([(near, far), (far, near)], times_s, strict=True):
            block = theirs.model_dump(include={"slot", "first_subchannel", "subchannels"})
            self.order(ours.node, version, [ours.model_copy(update=block)], at_s, vacates)


@pytest.mark.parametrize(
    ("late_s", "vacates", "expected"), [(0, False, (0, 0)), (0.25, False, (1, 0)), (0.25, True, (1, 1))]
)
def test_nodes_collide_for_as_long_as_they_switch_apart(late_s, vacates, expected):
    game = Game(RELAY)
    game.swap_blocks(2, [101, 101 + late_s], vacates)
    assert (game.until(100.9)["orders"], game.until(105)["orders"]) == (0, 2)
    tally = game.referee.tally
    assert (tally.collisions_between_versions, tally.collisions_forced_by_reclaims) == expected
    assert tally.collision_s == late_s


def test_an_order_costs_a_waking_and_a_downlink_and_only_a_real_change_is_one():
    game = Game(ONE)
    (order,), draw_w = game.first["bs"].devices, game.referee.outcome.draw_w[0]
    game.order("bs", 2, [order.model_copy(update={"power_w": order.power_w * (1 + 1e-14), "battery_days": 1})])
    assert game.until(1900)["orders"] == 0
    before_j = game.referee.totals.battery_j[0]
    game.order("bs", 3, [order.model_copy(update={"first_subchannel": 50})])
    game.referee.catch_up()
    assert before_j - game.referee.totals.battery_j[0] == pytest.approx(order_j := 0.06 + 0.05 * 0.05)
    reading = game.until(1900)
    assert (reading["orders"], reading["orders_per_device_hour"]) == (1, 2)
    assert (reading["order_joules"], reading["joules"]) == pytest.approx((order_j, order_j + 1800 * draw_w))


@pytest.mark.parametrize("times_s", [(101, 102), (102, 101)])
def test_a_handover_is_one_order_whichever_node_switches_first_and_a_stop_is_another(times_s):
    game = Game(ONE)
    game.order("bs", 2, [], times_s[0])
    game.order("r1", 2, [game.first["bs"].devices[0].model_copy(update={"node": "r1"})], times_s[1])
    assert game.until(103)["orders"] == 1
    for node in ("bs", "r1"):
        game.order(node, 3, [])
    assert game.until(104)["orders"] == 2


def test_a_router_that_starts_up_is_silent_until_it_has_orders_and_its_devices_are_not_told_again():
    game = Game(RELAY)
    game.until(101, alive=game.truth.alive & [True, False])
    game.until(102)
    assert "far" not in game.referee.outcome.node_of
    game.referee.obey("r1", Switch(game.first["r1"], 1))
    assert (game.until(103)["orders"], game.referee.outcome.node_of["far"]) == (0, "r1")


def test_a_switch_is_late_once_however_often_it_is_repeated_and_never_at_start_up():
    game = Game(RELAY)
    for _ in range(2):
        game.order("r1", 2, [], at_s=99)
    game.until(101, alive=game.truth.alive & [True, False])
    game.until(102)
    game.order("r1", 3, [], at_s=101.5)
    game.until(103)
    assert game.referee.tally.late_switches == 1


def test_clocks_are_slightly_wrong_unless_they_are_asked_to_be_true():
    errors_s = World(RELAY, Scenario(), 1).clock_errors_s
    assert 0 < abs(errors_s[0] - errors_s[1]) < 0.01
    assert World(RELAY, Scenario(clock_error_s=0), 1).clock_errors_s == [0, 0]


class Counting(Sandbox):
    reads = 0

    def orders(self, *node, **wishes):
        self.reads += 1
        return super().orders(*node, **wishes)


class Router:
    """The client's follower on a real controller, with switches an hour away. The referee's clock can skip ahead."""

    def __init__(self, controller, node, ahead_s=0):
        self.node, self.switches = node, []
        orders = controller.follow_ahead(node, ahead_s, lambda switches: setattr(self, "switches", switches))
        threading.Thread(target=list, args=(orders,), daemon=True).start()
        self.hear(controller.status().version)

    def hear(self, version):
        """Wait until it knows of this version. Returns the time at which the version takes effect."""
        found = eventually(lambda: [orders for _, orders in self.switches if orders.version == version])
        return found[0].effective_at.timestamp()

    def at(self, now_s):
        referee = Referee(RELAY, calm(RELAY), lambda: now_s)
        referee.obey(self.node, *(Switch.to(orders, at_s) for at_s, orders in self.switches))
        return referee.timetable.following(self.node)


@pytest.fixture
def delayed(server, network):
    network.post(relay())
    network.allocation()
    network.post(relay(policy={"switch_delay_s": 3600, "steady_within": 0.9}))
    network.settled()
    with Counting(server.url, network.name, None) as controller:
        yield controller


def fade(network, device, node, gain_db):
    network.report(devices=[{"id": device, "gains_db": {node: gain_db}}])
    return network.allocation()["version"]


def test_a_router_that_starts_before_a_switch_follows_the_old_orders_until_its_own_clock_says(network, delayed):
    version = fade(network, "far", "r1", -125)
    router = Router(delayed, "r1", ahead_s=0.5)
    old = router.at(time.time())
    due_s = delayed.orders("r1").effective_at.timestamp()
    assert router.at(due_s - 0.51).devices == old.devices != []
    assert router.at(due_s - 0.49).version == version
    assert router.at(due_s).devices[0].power_w > old.devices[0].power_w


def test_a_router_reads_its_orders_only_when_an_event_names_it(network, delayed):
    router = Router(delayed, "r1")
    router.hear(fade(network, "far", "r1", -125))
    reads, version = delayed.reads, fade(network, "near", "bs", -125)
    assert router.at(router.hear(version)).version == version
    assert delayed.reads == reads


def test_a_pending_switch_does_not_take_a_node_back_to_a_band_that_has_expired(network, delayed):
    network.post(relay(policy={"switch_delay_s": 3600, "steady_within": 0.9, "band_ttl_s": 1800}))
    version = fade(network, "far", "r1", -125)
    router = Router(delayed, "r1")
    assert router.at(time.time()).schedule
    assert not router.at(time.time() + 1801).schedule
    switched = router.at(router.hear(version))
    assert (switched.version, switched.schedule) == (version, [])


def test_vacating_overtakes_a_pending_switch_even_on_a_slow_clock(network, delayed):
    router = Router(delayed, "r1", ahead_s=-30)
    pending_s = router.hear(fade(network, "far", "r1", -125))
    assert router.at(time.time()).links
    network.report(band={"reclaimed": True})
    router.hear(version := network.allocation()["version"])
    assert router.at(time.time()).version >= version
    assert not router.at(pending_s + 31).links


@pytest.mark.parametrize("starts_late", [False, True])
def test_a_router_makes_each_of_two_pending_switches(network, delayed, starts_late):
    router = Router(delayed, "r1")
    versions = [fade(network, "far", "r1", gain_db) for gain_db in (-125, -130)]
    times_s = [router.hear(version) for version in versions]
    router = Router(delayed, "r1") if starts_late else router
    old, first, second = (router.at(at_s).devices[0].power_w for at_s in [time.time(), *times_s])
    assert old < first < second


def test_with_a_delay_and_true_clocks_nodes_switch_without_the_collisions_that_they_have_otherwise(
    server, network, tmp_path
):
    def run(delay_s):
        state = examples.metered(examples.grid(1, 40, 2), 1)
        state["access"] |= {"slots": 1, "fade_margin_db": 0}
        state["policy"] |= {"switch_delay_s": delay_s, "steady_within": 0}
        (path := tmp_path / "state.json").write_text(json.dumps(state))
        scenario = ["--shadowing-db", 20, "--mesh-shadowing-db", 0, "--primary-every", 0, "--failure-every", 0]
        return simulated(server, network, path, *scenario, "--duration", 4, "--clock-error-ms", 0)

    together, as_they_hear = run(1), run(0)
    assert together["orders"] > together["collisions_between_versions"] == 0
    assert as_they_hear["collisions_between_versions"] > as_they_hear["collisions_forced_by_reclaims"] == 0
