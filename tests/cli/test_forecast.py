import gc
import math

import pytest

from ssp_simulator.forecast import Scenario, forecast
from ssp_simulator.forecast.draws import Draws, Event
from ssp_simulator.forecast.run import Run
from ssp_solver import NetworkState, solve
from tests.support.meters import OverHttp, district
from tests.support.networks import relay
from tests.support.quick import few_quick

HOUR_S, DAY_S = 3600, 86_400
CALM = {"shadowing_db": 0, "reclaims_per_day": 0, "failures_per_year": 0}
STORMY = Scenario(days=6, reclaims_per_day=0.5, failures_per_year=15, repair_s=DAY_S, shadowing_db=6)
COSTS = {"order_j": 0.14, "join_j": 0.22, "self_discharge_per_year": 0.01}


def meters(count=20, **policy):
    state = district(2, count, 3, slots=1, **policy)
    return NetworkState.parse(state | {"devices": [device | COSTS for device in state["devices"]]})


def one_meter(**policy):
    meter = {"id": "far", "gains_db": {"r1": -100, "bs": -135}, "traffic_bps": 8, "report_interval_s": HOUR_S}
    policy = {"objective": "battery", "order_delivery": "on_wake"} | policy
    return NetworkState.parse(
        relay(devices=[meter | COSTS | {"battery_j": 2e4}], access={"radio": "lte-m"}, policy=policy)
    )


def played(state, *events, days=2):
    draws = Draws(state, Scenario(days=days, **CALM), 0)
    draws.events = [Event(HOUR_S * hour, *what) for hour, *what in events]
    return Run(state, draws).play()


@pytest.mark.parametrize("delivery", few_quick(["on_wake", "at_once"], quick=1))
def test_a_calm_year_matches_the_plan(delivery):
    state = meters(order_delivery=delivery)
    found = forecast(state, Scenario(**CALM))
    assert found.battery_changes_per_year == pytest.approx(-solve(state).objective.value, rel=0.01)
    assert (found.orders, found.joins, found.readings.late, found.readings.lost) == (0, 0, 0, 0)
    assert found.base_stations_alone.battery_changes_per_year > 2 * found.battery_changes_per_year


@pytest.mark.slow
def test_meters_that_can_wait_hardly_notice_a_four_hour_reclaim_every_other_day():
    scenario = Scenario(**CALM | {"days": 30, "reclaims_per_day": 0.5, "reclaim_s": 4 * HOUR_S})
    calm = forecast(meters(), Scenario(**CALM, days=30))
    waiting, moving = (forecast(meters(max_delay_s=delay_s), scenario) for delay_s in (DAY_S, 0))
    assert waiting.reclaims >= 8
    assert waiting.battery_changes_per_year < 1.05 * calm.battery_changes_per_year < moving.battery_changes_per_year
    assert (waiting.orders, waiting.readings.late) == (0, 0)
    assert waiting.readings.lost <= moving.readings.lost


def test_a_long_reclaim_makes_the_oldest_stored_readings_late_and_moves_the_meter_twice():
    found = played(one_meter(max_delay_s=6 * HOUR_S), (10, "reclaim"), (20, "return"))
    # It stores for five hours and sends once more on its old order. At hour 20 the first four are over six hours old.
    assert (found.readings.sent, found.readings.late, found.readings.lost, found.orders, found.joins) == (
        48,
        4,
        0,
        2,
        0,
    )
    assert (found.energy_j.orders, found.energy_j.waking) == pytest.approx((2 * 0.14, 48 * 0.105))
    assert found.energy_j.self_discharge == pytest.approx(0.01 * 2e4 * 2 / 365.25)


def test_a_router_that_fails_loses_what_it_stored_and_its_meter_joins_afresh():
    found = played(one_meter(max_delay_s=DAY_S), (10, "reclaim"), (13, "failure", "r1"))
    assert (found.readings.lost, found.readings.on_time, found.orders, found.joins) == (3 + 1, 44, 1, 1)


def test_fast_fading_loses_the_share_of_wakings_that_the_headroom_gives():
    device = {"id": "d", "gains_db": {"bs": -120}, "traffic_bps": 8, "report_interval_s": 1}
    state = NetworkState.parse(relay(devices=[device], access={"fade_margin_db": 2}))
    readings = forecast(state, Scenario(days=0.9, shadowing_db=4)).readings
    assert readings.lost / readings.sent == pytest.approx(0.5 * math.erfc(1 / math.sqrt(2)), abs=0.005)


@pytest.mark.slow
def test_the_readings_add_up_and_a_seed_repeats_exactly():
    state = meters(12, max_delay_s=2 * HOUR_S, switch_delay_s=60)
    first, again, other = (forecast(state, STORMY.model_copy(update={"seed": seed})) for seed in (1, 1, 2))
    assert first.to_dict() | {"elapsed_s": 0} == again.to_dict() | {"elapsed_s": 0}
    assert first.battery_changes_per_year != other.battery_changes_per_year
    assert min(first.readings.late, first.readings.lost, first.orders, first.joins) > 0
    for one in (first, first.base_stations_alone):
        readings = one.readings
        assert readings.sent == readings.on_time + readings.late + readings.lost
        assert readings.sent == sum(6 * DAY_S // device.report_interval_s for device in state.devices)
        assert sum(dict(one.energy_j).values()) == pytest.approx(sum(d.energy_j for d in one.devices if d.battery_days))


@pytest.mark.slow
def test_several_runs_give_intervals_around_their_mean():
    found = forecast(one_meter(), STORMY.model_copy(update={"runs": 3}))
    low, high = found.intervals["battery_changes_per_year"]
    assert low < found.battery_changes_per_year < high
    assert found.readings.sent == found.readings.on_time + found.readings.late + found.readings.lost


@pytest.mark.parametrize(
    "changes", [{"devices": []}, {"band": None}, {"devices": [{"id": "deaf", "battery_j": 0}]}, {}]
)
def test_an_odd_state_can_be_forecast(changes):
    found = forecast(NetworkState.parse(relay(**changes)), STORMY)
    assert found.readings.sent == 6 * 24 * len(relay(**changes)["devices"])


def test_a_forecast_leaves_the_garbage_collector_as_it_was():
    before, during = gc.get_threshold(), set()
    forecast(one_meter(), Scenario(days=1, **CALM), on_progress=lambda _: during.add(gc.get_threshold()[0]))
    assert (gc.get_threshold(), min(during) > before[0]) == (before, True)


class Served(OverHttp):
    """Its timers run on the real clock, so none falls due."""

    def reclaim(self):
        self.report({"band": {"reclaimed": True}})

    def next_work_at(self):
        return math.inf


@pytest.mark.slow
@pytest.mark.parametrize("max_delay_s", [0, 3 * DAY_S])
def test_a_short_forecast_agrees_with_the_real_service_under_the_same_events(network, max_delay_s):
    state = meters(max_delay_s=max_delay_s)
    draws = Draws(state, STORMY, 0)
    virtual, real = Run(state, draws).play(), Run(state, draws, Served(network)).play()
    assert (real.joins > 0, real.orders > 0) == (True, not max_delay_s)
    assert real.battery_changes_per_year == pytest.approx(virtual.battery_changes_per_year, rel=0.02)
    assert (real.orders, real.readings.on_time) == pytest.approx((virtual.orders, virtual.readings.on_time), rel=0.05)
