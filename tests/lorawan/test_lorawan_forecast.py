"""Forecasts and live simulations of a LoRaWAN network."""

import json
import subprocess
import sys
import time

import pytest

from ssp_client import Controller
from ssp_reports.views.forecast import ForecastView, rows
from ssp_simulator.forecast import Scenario, forecast
from ssp_solver import InputError, NetworkState
from tests.support.lorawan import meter, two_gateways
from tests.support.networks import ROOT
from tests.support.service import ENVIRONMENT

CALM = {"shadowing_db": 0, "reclaims_per_day": 0, "failures_per_year": 0}


@pytest.fixture(autouse=True)
def few_samples(monkeypatch):
    monkeypatch.setattr("ssp_simulator.forecast.lorawan._MOST_SAMPLES", 120)


def test_a_calm_forecast_spends_what_was_planned_and_shows_the_default_rule():
    state = NetworkState.parse(two_gateways(meter("a", bs=-132), meter("b", r1=-128), meter("c", bs=-105)))
    found = forecast(state, Scenario(days=400, adr_margin_db=15, **CALM))
    assert found.battery_changes_per_year == pytest.approx(found.planned_battery_changes_per_year, rel=1e-3)
    assert (found.orders, found.under_90_percent, found.readings.sent) == (0, 0, 3 * 400 * 24)
    assert found.default_rule.readings.sent == found.readings.sent
    assert found.default_rule.battery_changes_per_year > found.battery_changes_per_year
    assert "margin of 15 dB" in " ".join(found.assumptions)
    assert "with ChirpStack's rule" in rows(found)[1][1]
    assert "default_rule_lost" in ForecastView(state, found).sheet().columns


def test_a_reclaim_moves_a_meter_that_is_still_heard_and_loses_one_that_is_not():
    state = two_gateways(meter("heard", r1=-100, bs=-128), meter("cut off", r1=-100), meter("near", bs=-100))
    scenario = Scenario(days=40, **CALM | {"reclaims_per_day": 0.1, "reclaim_s": 2 * 86_400})
    found = forecast(NetworkState.parse(state), scenario)
    heard, cut_off, near = found.devices
    assert heard.orders > 0
    assert cut_off.lost >= 48 > near.lost
    assert heard.lost < cut_off.lost == found.default_rule.devices[1].lost


@pytest.mark.parametrize("devices", [[], [meter("unheard"), meter("too much", 242, 1, bs=-100)]])
def test_a_network_in_which_nothing_arrives_has_a_forecast(devices):
    state = NetworkState.parse(two_gateways() | {"devices": devices})
    found = forecast(state, Scenario(days=0.1, runs=2))
    assert (found.readings.on_time, found.default_rule.never_served) == (0, len(devices))
    assert ForecastView(state, found).page()


def test_a_slotted_state_refuses_the_margin_by_name():
    state = NetworkState.parse((ROOT / "tests" / "cases" / "paper-10.json").read_text())
    with pytest.raises(InputError, match="adr_margin_db is only for"):
        forecast(state, Scenario(adr_margin_db=10))


@pytest.mark.slow
def test_simulated_gateways_follow_and_acknowledge_beside_the_default_rule(server):
    command = [sys.executable, "-m", "ssp_cli", "simulate", f"--url={server.url}", "--network=lorawan", "--json"]
    refused = subprocess.run([*command, "--step-m=1"], capture_output=True, text=True, env=ENVIRONMENT)
    assert "--step-m does not apply to a LoRaWAN state" in refused.stderr
    flags = ["--duration=10", "--interval=0.5", "--primary-every=10", "--failure-every=10"]
    score = json.loads(subprocess.run([*command, *flags], capture_output=True, check=True, env=ENVIRONMENT).stdout)
    assert (score["network"], score["failed_requests"]) == ("lorawan", 0)
    assert min(score["reclaims"], score["router_failures"], score["publications"], score["orders"]) > 0
    assert score["default_rule"]["readings"]["sent"] == score["readings"]["sent"] > 2 * score["readings"]["lost"]
    with Controller(server.url, "lorawan") as controller:
        assert controller.state().devices[1].report_interval_s == 3600


@pytest.mark.slow
def test_the_service_forecasts_a_lorawan_state(server):
    job = server.http.post("/v1/forecasts", json={"state": two_gateways(), "scenario": {"days": 2}}).json()
    while job["status"] in ("queued", "running"):
        time.sleep(0.2)
        job = server.http.get(f"/v1/forecasts/{job['id']}").json()
    assert job["forecast"]["default_rule"]["readings"]["sent"] == job["forecast"]["readings"]["sent"] == 144
