"""The ADR plugin, in QuickJS as ChirpStack runs it."""

import random
from types import SimpleNamespace

import numpy as np
import pytest

from ssp_bridge.rules.orders import PLUGIN_ID
from ssp_simulator.lorawan.rules import DefaultRule, Heard
from tests.support.chirpstack import PLUGIN, adr_request, call_plugin
from tests.support.service import ssp

NOW = 1_800_000_000


def decide(settings, order, snr_db=5, uplinks=20, **changes):
    history = [{"fCnt": n, "maxSnr": snr_db - n % 3, "txPowerIndex": settings[1]} for n in range(uplinks)]
    variables = {"ssp_order": order.replace("live", str(NOW + 1))} if order is not None else {}
    result = call_plugin("handle", adr_request(settings, history, variables, **changes), NOW)
    return result["dr"], result["txPowerIndex"], result["nbTrans"]


def test_the_command_prints_the_plugin_that_the_bridge_looks_for():
    assert (ssp("bridge", "plugin").stdout, call_plugin("id")) == (PLUGIN, PLUGIN_ID)
    assert call_plugin("name") == "SSP controller"


@pytest.mark.parametrize(
    ("settings", "order", "facts", "expected"),
    [
        pytest.param((0, 0, 1), "5,3,2,live", {}, (5, 3, 2), id="a live order"),
        pytest.param((0, 0, 1), "5,3,2,live", {"adr": False}, (0, 0, 1), id="the ADR bit is clear"),
        pytest.param((0, 0, 1), "5,3,1,live", {"uplinks": 19}, (0, 0, 1), id="the history is not full"),
        pytest.param((4, 0, 2), "5,3,1,live", {"uplinks": 1}, (4, 0, 2), id="it has just backed off"),
        pytest.param((0, 0, 1), "5,3,1,live", {"snr_db": -1.5}, (5, 3, 1), id="it just clears the floor"),
        pytest.param((0, 0, 1), "5,3,1,live", {"snr_db": -1.6}, (0, 0, 1), id="it just misses the floor"),
        pytest.param((5, 4, 1), "2,0,3,live", {"uplinks": 0}, (2, 0, 3), id="a safer order is given at once"),
        pytest.param((5, 0, 1), "3,2,1,live", {"uplinks": 0}, (3, 0, 1), id="and so is the safer part of one"),
        pytest.param((3, 5, 1), "5,0,1,live", {"snr_db": -9}, (3, 0, 1), id="more power is heard first"),
        pytest.param((0, 0, 1), "9,12,8,live", {"snr_db": 12, "maxDr": 4}, (4, 7, 3), id="above the limits"),
        pytest.param((3, 0, 1), "0,0,1,live", {"minDr": 2}, (2, 0, 1), id="below the limits"),
        pytest.param((0, 0, 1), "6,0,1,live", {"maxDr": 7}, (5, 0, 1), id="only 125 kHz"),
        pytest.param((0, 0, 1), "3,0,1,live", {"snr_db": -8, "regionCommonName": "US915"}, (0, 0, 1), id="US floor"),
    ],
)
def test_an_order_is_followed_only_as_far_as_is_safe(settings, order, facts, expected):
    assert decide(settings, order, **facts) == expected


@pytest.mark.parametrize(
    "order",
    [
        *(f"0,0,3,{NOW}", f"0,0,3,{NOW}000", "", "0,0,3", "0,0,3,live,1", "0,,3,live", "-1,0,3,live", "0,0,0,live"),
        *("0.5,0,3,live", "16,0,3,live", "0,0,3,Infinity", "0,0,3,1e12", "a,b,c,d", "0,0,3,live\n"),
    ],
)
def test_an_expired_order_and_rubbish_are_no_order(order):
    assert decide((2, 0, 1), order) == decide((2, 0, 1), None) == (5, 0, 1)


def test_with_no_order_it_agrees_with_the_simulators_default_rule():
    rng = random.Random(1)
    site = SimpleNamespace(everyone=[0], lawful=lambda _, orders: orders.clip([7, 0, 1], [12, 7, 3]))
    for _ in range(150):
        rate, index, times = settings = rng.randint(0, 5), rng.randint(0, 7), rng.randint(1, 3)
        rule, history, counter, mean_db, loss = DefaultRule(site), [], 0, rng.uniform(-20, 12), rng.random() / 3
        for _ in range(rng.choice([1, 19, 20])):
            counter, snr_db = counter + 1 + (rng.random() < loss), round(4 * rng.gauss(mean_db, 2)) / 4
            history.append({"fCnt": counter, "maxSnr": snr_db, "txPowerIndex": index})
            heard = Heard(*(np.array([one]) for one in (0, counter, 12 - rate, snr_db)))
            factor, *rest = rule.wanted(heard, np.array([[12 - rate, index, times]]))[0]
        result = call_plugin("handle", adr_request(settings, history, {}))
        assert [result["dr"], result["txPowerIndex"], result["nbTrans"]] == [12 - factor, *rest]
