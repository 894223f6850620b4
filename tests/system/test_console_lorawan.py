"""A LoRaWAN network in the console, in Chromium."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.lorawan import meter, two_gateways
from tests.support.service import ssp

pytestmark = pytest.mark.system
MARKUP = "<img src=x onerror=alert(1)>"


def test_a_lorawan_network_shows_its_orders_and_nothing_of_slots(page, server, network):
    state = two_gateways()
    network.post(state | {"devices": [*state["devices"], meter(MARKUP, bs=-155)]})
    network.settled()
    page.goto(f"{server.url}/#{network.name}")
    expect(page.locator("#why")).to_contain_text("No order would serve 1 device")
    expect(page.locator("#headline")).to_contain_text("by a statistical model")
    expect(page.locator("#devices tr", has_text=MARKUP)).to_contain_text(re.compile("too few readings arrive.*SF12"))
    page.locator("#devices").get_by_role("button", name="far", exact=True).click()
    expect(page.locator("#why")).to_contain_text("far has the order SF7")
    page.get_by_text("Its history").click()
    network.report(devices=[{"id": "far", "gains_db": {"r1": -135}}])
    expect(page.locator("#device-versions")).to_contain_text(re.compile("served on SF7.*→"))
    page.locator("[name=fate]").select_option("down")
    page.locator("#what-if").get_by_role("button", name="Solve").click()
    expect(page.locator("#outcome")).to_contain_text("Delivery")
    assert not re.search("NaN|undefined|null|[Ss]lot|ub-channel|Handover", page.locator("main").inner_text())
    told = ssp("history", network.name, "--device", "far", "--url", server.url).stdout
    assert "far was served on SF7, power index 7, 1 transmission" in told

    page.locator("#export summary").click()
    with page.expect_download() as saving:
        page.get_by_text("Devices, as CSV").click()
    assert Path(saving.value.path()).read_text().splitlines()[-1].split(",")[1:3] == ["0", "12"]


def test_the_worst_meter_leads_with_what_was_measured_and_what_the_bridge_would_change(page, server, network):
    def uplink(name, counter):
        at = (datetime.now(UTC) - timedelta(hours=50 - counter)).isoformat()
        heard = {"received": {"bs": {"snr_db": 2}}, "observed": True}
        return {"id": name, "at": at, "counter": counter, "data_rate": 0} | heard

    network.post(two_gateways(meter("good", bs=-128), meter("lossy", bs=-128)))
    network.report(uplinks=[uplink("good", k) for k in range(7)] + [uplink("lossy", k) for k in (0, 1, 3, 4)])
    assert network.get("/measured-delivery")["devices"] == [
        {"id": "lossy", "readings": 5, "delivery": 0.8},
        {"id": "good", "readings": 7, "delivery": 1},
    ]
    page.goto(f"{server.url}/#{network.name}")
    expect(page.locator("#devices [name=device]")).to_have_text(["lossy", "good"])
    expect(page.locator("#devices tr", has_text="lossy")).to_contain_text("80.0% of 5")
    expect(page.locator("#devices tr", has_text="good")).to_contain_text(re.compile(r"bridge would change SF12\s→"))
    expect(page.locator("#factor-key")).to_contain_text("SF")
    page.locator("summary", has_text="Forecast").click()
    page.locator("[name=days]").fill("1")
    page.get_by_role("button", name="Run the forecast").click()
    expect(page.locator("#forecast th")).to_have_text(
        ["", "The plan", "ChirpStack's default rule", "Base stations alone"]
    )


def test_a_meter_that_refused_its_order_is_not_shown_as_only_watched(page, server, network):
    def report(counter, **outcomes):
        heard = {"at": datetime.now(UTC).isoformat(), "counter": counter, "received": {"bs": {"snr_db": 2}}}
        own = {name: {"order_outcome": one, "observed": one != "applied"} for name, one in outcomes.items()}
        network.report(uplinks=[{"id": name, "data_rate": 0} | heard | fields for name, fields in own.items()])

    network.post(two_gateways(meter("stubborn", bs=-128), meter("watched", bs=-128)))
    report(0, stubborn="waiting", watched=None)
    page.goto(f"{server.url}/#{network.name}")
    expect(row := page.locator("#devices tr", has_text="stubborn")).to_contain_text("waits to be taken")
    report(1, stubborn="refused")
    expect(row).to_contain_text("order not taken: the meter refused it")
    expect(page.locator("#headline")).to_contain_text("Orders applied0 of 11 not takenOnly watched1")
    report(2, stubborn="applied")
    expect(page.locator("#headline")).to_contain_text("Orders applied1 of 1by the bridge")
