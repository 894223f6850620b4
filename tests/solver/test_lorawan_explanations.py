"""Explanations of LoRaWAN orders, checked against solves of the states that they suggest."""

import math
from statistics import NormalDist

import pytest

from ssp_solver import NetworkState, solve
from ssp_solver.insight.explainers import explainer_of
from tests.support.lorawan import meter, random_lorawan, two_gateways
from tests.support.quick import few_quick


def solved(data):
    return solve(NetworkState.parse(data))


def explainer(data, allocation=None):
    return explainer_of(NetworkState.parse(data), allocation or solved(data))


def test_a_gateway_hears_what_the_link_budget_says():
    about = explainer(two_gateways(meter("m", bs=-141))).explain("m")
    (heard,), order = about.gateways, about.orders
    assert heard.snr_db == pytest.approx(order.power_dbm - 141 + 117)
    assert heard.above_floor == pytest.approx(NormalDist(heard.snr_db, 3).cdf(2 * heard.snr_db - heard.floor_db))
    assert 1 - (1 - heard.received) ** order.transmissions == pytest.approx(order.delivery)
    assert about.why == "It is the cheapest lawful order that delivers 95%."


def test_a_cheaper_order_delivers_what_it_would_if_it_were_fixed():
    about = explainer(two_gateways(meter("m", bs=-141))).explain("m")
    assert about.cheaper
    for other in about.cheaper:
        settings = other.model_dump(include={"spreading_factor", "tx_power_index", "transmissions"})
        (entry,) = solved(two_gateways(meter("m", bs=-141) | {"fixed": settings})).unserved
        assert (entry.delivery, entry.battery_days) == pytest.approx((other.delivery, other.battery_days), abs=1e-6)
        assert other.battery_days > about.orders.battery_days


def test_the_missing_decibels_are_just_enough():
    missing_db = explainer(two_gateways(meter("m", bs=-158))).explain("m").missing_db
    served = [len(solved(two_gateways(meter("m", bs=-158 + missing_db - less))).devices) for less in (0, 0.1)]
    assert served == [1, 0]


def test_no_signal_cures_a_loss():
    about = explainer(two_gateways(meter("m", bs=-100) | {"loss": 0.6})).explain("m")
    assert (about.missing_db, about.remedies[0].startswith("Cure its loss of 60%")) == (None, True)


def test_a_router_that_is_cut_off_is_shown_to_hear_in_vain():
    data = two_gateways()
    data["band"]["reclaimed"] = True
    about = explainer(data).explain("far")
    assert (about.gateways[0].node, about.gateways[0].received) == ("r1", 0)
    assert about.margins.bottleneck == "reclaimed"


@pytest.mark.parametrize(("demodulators", "channels", "bottleneck"), [(1, 64, "demodulators"), (16, 1, "collisions")])
@pytest.mark.slow
def test_a_crowd_is_limited_by_what_is_short(demodulators, channels, bottleneck):
    data = two_gateways(*(meter(f"m{u}", interval_s=30, bs=-120) for u in range(80)), channels=channels)
    data["nodes"][0]["demodulators"] = demodulators
    assert explainer(data).margins.bottleneck == bottleneck


def test_a_newer_state_is_told_apart_from_the_plan():
    about = explainer(two_gateways(meter("m", bs=-150)), solved(two_gateways(meter("m", bs=-120)))).explain("m")
    assert "By the newest state, 0.0% arrive" in about.sentence
    assert "has changed" in about.why


@pytest.mark.parametrize("seed", few_quick(range(80), 6))
def test_every_device_of_any_state_is_explained(seed):
    allocation = solved(data := random_lorawan(seed))
    found, sending = explainer(data, allocation), [one for one in allocation.entries if one.delivery is not None]
    lost = found.margins.lost_to_signal + found.margins.lost_to_collisions + found.margins.lost_to_demodulators
    assert lost == pytest.approx(math.fsum(1 - one.delivery for one in sending) / (len(sending) or 1), abs=1e-3)
    for entry in allocation.entries:
        about = found.explain(entry.id)
        assert "newest state" not in about.sentence
        assert "nan" not in about.to_json().lower()
        assert bool(about.remedies) == bool(about.unserved)
