"""The packet simulator against cases worked by hand and against ns-3, and the planner against the simulator."""

import csv
import json
import math

import numpy as np
import pytest

from ssp_simulator.lorawan.air import Air
from ssp_simulator.lorawan.gateways import Arrivals, received
from ssp_simulator.lorawan.lora import CAPTURE_DB, airtime_s
from ssp_simulator.lorawan.site import Site
from ssp_solver import NetworkState, solve
from tests.support.lorawan import meter, random_lorawan, two_gateways
from tests.support.networks import ROOT

CASES = ROOT / "tests" / "cases" / "lorawan"
AT_SF7_FLOOR_DB = -117 - 7.5 - 16


def air_of(state, seed=1):
    return Air(Site(NetworkState.parse(state)), seed)


def all_on(air, *order):
    return np.tile(order, (len(air.site.everyone), 1))


def fates(*frames, demodulators=8, table="goursaud"):
    """Each frame is its channel, spreading factor, start, end and SNR, at one node."""
    columns, count = map(np.array, zip(*frames, strict=True)), len(frames)
    arrivals = Arrivals(np.zeros(count, dtype=int), np.arange(count), *columns, np.ones(count, dtype=bool))
    return received(arrivals, np.array([demodulators]), CAPTURE_DB[table]).tolist()


def test_twenty_bytes_take_the_published_airtimes():
    assert np.round(1000 * airtime_s(np.arange(7, 13), np.array(20))).tolist() == [72, 134, 247, 453, 987, 1810]


def test_a_frame_must_reach_its_floor_and_clear_each_frame_that_overlaps_it():
    assert fates((0, 7, 0, 1, -7.5), (0, 7, 1, 2, -7.6), (0, 12, 2, 3, -20)) == [True, False, True]
    assert fates((0, 7, 0, 1, 6), (0, 7, 0.9, 2, 0), (1, 7, 0.95, 2, 0)) == [True, False, True]
    assert fates((0, 7, 0, 1, 5), (0, 7, 0.9, 2, 0)) == [False, False]
    assert fates((0, 7, 0, 1, 5), (0, 7, 0.9, 2, 0), table="croce") == [True, False]
    assert fates((0, 12, 0, 9, -15), (0, 7, 1, 2, 0), (0, 7, 3, 4, 22)) == [False, True, True]
    assert fates((0, 7, 0, 1, -5), (0, 7, 0.5, 2, -9)) == [False, False]


def test_only_a_frame_that_got_a_demodulator_keeps_one_busy():
    frames = (0, 7, 0, 2, 0), (1, 7, 1, 9, 0), (2, 7, 2.5, 9, -30), (3, 7, 3, 4, 0), (4, 7, 3.5, 5, 0)
    assert fates(*frames, demodulators=1) == [True, False, False, True, False]


@pytest.mark.parametrize(
    ("gains_db", "more", "transmissions", "expected"),
    [
        ({"bs": AT_SF7_FLOOR_DB}, {}, 1, 0.5),
        ({"bs": AT_SF7_FLOOR_DB + 3}, {}, 1, 0.841),
        ({"bs": AT_SF7_FLOOR_DB}, {}, 3, 0.875),
        ({"bs": AT_SF7_FLOOR_DB, "r1": AT_SF7_FLOOR_DB}, {}, 1, 0.75),
        ({"bs": -100, "r1": -100}, {"loss": 0.3}, 2, 0.91),
    ],
)
def test_a_lone_meter_delivers_what_fading_and_loss_leave(gains_db, more, transmissions, expected):
    air = air_of(two_gateways(meter("m", **gains_db) | more))
    assert air.delivery(all_on(air, 7, 0, transmissions), 20_000 * 3600) == pytest.approx([expected], abs=0.01)


def test_a_router_with_no_way_to_a_base_station_delivers_nothing():
    air = air_of(two_gateways(meter("m", r1=-100)) | {"band": None})
    assert air.delivery(all_on(air, 7, 0, 1), 360_000) == [0]


def test_equal_meters_on_one_channel_follow_pure_aloha_whether_played_or_sampled():
    air = air_of(two_gateways(*(meter(f"m{u}", 20, 60, bs=-100) for u in range(200)), channels=1, fading_db=0))
    orders, expected, everyone = all_on(air, 7, 0, 1), math.exp(-2 * 199 * 0.0719 / 60), air.site.everyone
    assert air.delivery(orders, 12_000).mean() == pytest.approx(expected, abs=0.01)
    samples = [air.sample(orders, everyone, np.full(200, n), 60 * n).arrived for n in range(200)]
    assert np.mean(samples) == pytest.approx(expected, abs=0.015)


def test_draws_do_not_depend_on_orders_or_on_how_time_is_cut():
    air = air_of(two_gateways(meter("a", bs=-100, r1=-105), meter("b", 20, 600, bs=-110)))
    loud, other = air.play(all_on(air, 7, 0, 1), 0, 36_000), air.play(np.array([[9, 2, 3], [7, 0, 0]]), 7200, 36_000)
    own = (loud.device == 0) & (loud.number >= 2)
    assert other.at_s[other.device == 0].tolist() == loud.at_s[own].tolist()
    assert other.snr_db[other.device == 0] == pytest.approx(loud.snr_db[own] - 4)


@pytest.mark.parametrize(
    ("column", "order", "within"),
    [("arrived", None, 0.01), ("arrived_all_at_sf9", (9, 0, 1), 0.04), ("arrived_all_at_sf12", (12, 0, 1), 0.04)],
)
def test_it_agrees_with_ns3_which_forgives_short_overlaps(column, order, within):
    air = air_of((CASES / "jam-600.json").read_text())
    rows = list(csv.DictReader((CASES / "jam-600.ns3.csv").read_text().splitlines()))
    listed = [[int(row[name]) for name in ("spreading_factor", "tx_power_index", "transmissions")] for row in rows]
    ours = air.delivery(all_on(air, *order) if order else np.array(listed), 6000)
    assert -within < ours.mean() - np.mean([float(row[column]) for row in rows]) < 0.005


@pytest.mark.parametrize("rejection", ["goursaud", "croce"])
def test_the_served_deliver_within_a_point_of_the_promise(rejection):
    state = json.loads((CASES / "jam-600.json").read_text())
    state["access"]["lorawan"]["rejection"] = rejection
    air = air_of(state)
    plan = solve(air.site.state)
    delivery = dict(zip(air.site.device_ids, air.delivery(air.site.orders_in(plan), 18_000), strict=True))
    played = np.array([delivery[one.id] for one in plan.devices])
    assert played.mean() == pytest.approx(np.mean([one.delivery for one in plan.devices]), abs=0.01)
    assert (played < 0.9).mean() < 0.01


@pytest.mark.parametrize("seed", range(10))
def test_the_planners_orders_are_lawful_by_the_simulators_own_reckoning(seed):
    site = Site(NetworkState.parse(random_lorawan(seed)))
    free = np.flatnonzero(site.takes_orders)
    orders = site.orders_in(solve(site.state))[free]
    assert site.lawful(free, orders).tolist() == orders.tolist()
