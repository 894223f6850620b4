"""ChirpStack's default rule, and a meter's own back-off."""

import numpy as np
import pytest

from ssp_simulator.lorawan.air import Air
from ssp_simulator.lorawan.meters import Meters
from ssp_simulator.lorawan.rules import DefaultRule, Heard, Planned, Server
from ssp_simulator.lorawan.site import Site
from ssp_simulator.lorawan.trial import Trial
from ssp_solver import NetworkState
from tests.support.lorawan import meter, two_gateways

ONE, NOBODY = np.array([0]), np.array([], dtype=int)


def site_of(device=None, **lorawan):
    return Site(NetworkState.parse(two_gateways(device or meter("m", bs=-110), **lorawan)))


def answers(order, snr_db, counters=(0,), margin_db=10, factor=None):
    """The first order that the rule sends, and the counter of the uplink that it answers."""
    server = Server(site := site_of(), DefaultRule(site, margin_db), np.array([order]))
    for counter in counters:
        _, orders = server.answer(Heard(ONE, np.array([counter]), np.array([factor or order[0]]), np.array([snr_db])))
        if len(orders):
            return tuple(orders[0]), counter
    return None


def test_each_three_decibels_raise_the_data_rate_and_then_lower_the_power():
    assert answers((12, 0, 1), -7.1) is None
    assert answers((12, 0, 1), -1) == ((9, 0, 1), 0)
    assert answers((12, 0, 1), -1, margin_db=15) == ((11, 0, 1), 0)
    assert answers((8, 1, 1), 9) == ((7, 3, 1), 0)
    assert answers((8, 1, 1), 90) == ((7, 7, 1), 0)


def test_a_weak_link_waits_for_twenty_uplinks_and_never_gets_a_slower_rate():
    assert answers((7, 5, 1), -4, range(30)) == ((7, 3, 1), 19)
    assert answers((7, 0, 1), -7, range(30)) is None


@pytest.mark.parametrize(("missed", "before", "after"), [(1, 1, 1), (2, 1, 2), (5, 1, 2), (6, 1, 3), (0, 3, 2)])
def test_transmissions_follow_the_counters_that_are_missing(missed, before, after):
    order, _ = answers((7, 0, before), 3, [*range(19), 19 + missed]) or ((7, 0, before), 0)
    assert order == (7, 0, after)


def test_a_data_rate_that_nobody_ordered_means_full_power():
    assert answers((7, 5, 1), 3, factor=8) == ((7, 0, 1), 0)


@pytest.mark.parametrize(
    ("region", "payload_bytes", "interval_s", "slowest"),
    [
        ("EU868", 20, 3600, 12),
        ("EU868", 52, 3600, 9),
        ("EU868", 20, 60, 10),
        ("US915", 11, 60, 10),
        ("AS923", 20, 60, 9),
    ],
)
def test_a_meter_starts_from_the_slowest_lawful_data_rate(region, payload_bytes, interval_s, slowest):
    site = site_of(meter("m", payload_bytes, interval_s, bs=-110), region=region)
    assert site.slowest_orders().tolist() == [[slowest, 0, 1]]


def test_a_meter_that_nobody_answers_backs_off_and_one_that_is_heard_does_not():
    unheard, heard = (Meters(site_of(), np.array([[7, 4, 1]])) for _ in range(2))
    changes = {}
    for sent in range(1, 400):
        unheard.finish_uplinks(ONE, NOBODY)
        heard.finish_uplinks(ONE, ONE)
        changes.setdefault(tuple(unheard.orders[0, :2]), sent)
    assert changes == {(7, 4): 1, (7, 0): 96, (8, 0): 128, (9, 0): 160, (10, 0): 192, (11, 0): 224, (12, 0): 256}
    assert heard.orders.tolist() == [[7, 4, 1]]


def test_an_order_reaches_a_meter_only_once_it_is_heard():
    air = Air(site_of(meter("m", bs=-144), fading_db=0))
    trial = Trial(air, Planned(np.array([[10, 0, 1]])), np.array([[7, 0, 1]]))
    trial.live(0, 160 * 3600, one_by_one=160)
    assert (trial.arrived, trial.orders) == (0, 0)
    trial.live(160 * 3600, 170 * 3600, one_by_one=10)
    assert (trial.arrived, trial.orders, trial.meters.orders.tolist()) == (10, 1, [[10, 0, 1]])


def test_a_fixed_meter_takes_no_order():
    air = Air(site_of(meter("m", bs=-100) | {"fixed": {"spreading_factor": 11}}))
    assert Trial.under_default_rule(air, 10).meters.orders.tolist() == [[11, 0, 1]]
