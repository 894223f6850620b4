"""A LoRaWAN network in the console, in Chromium."""

import re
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
    page.locator("#what-if").get_by_role("button", name="Solve").click()
    expect(page.locator("#outcome")).to_contain_text("Delivery")
    assert not re.search("NaN|undefined|null|[Ss]lot|ub-channel|Handover", page.locator("main").inner_text())
    told = ssp("history", network.name, "--device", "far", "--url", server.url).stdout
    assert "far was served on SF7, power index 7, 1 transmission" in told

    page.locator("#export summary").click()
    with page.expect_download() as saving:
        page.get_by_text("Devices, as CSV").click()
    assert Path(saving.value.path()).read_text().splitlines()[-1].split(",")[1:3] == ["0", "12"]
