"""Editing, the cost of failures and the forecast, in Chromium."""

import pytest
from playwright.sync_api import expect

from ssp_documents.forecast import Scenario
from ssp_documents.state import Policy
from tests.support.networks import at, relay
from tests.support.service import eventually

pytestmark = pytest.mark.system
MARKUP = "<img src=x onerror=alert(1)>"
METER = {"traffic_bps": 8, "report_interval_s": 3600, "battery_j": 9000}


@pytest.fixture
def panel(page, server, network):
    def post_and_unfold(state, name):
        network.post(state)
        network.settled()
        page.goto(f"{server.url}/#{network.name}")
        expect(page.locator("#why")).to_contain_text("Bottleneck")
        expect(form := page.locator(f"#{name}")).to_be_hidden()
        page.locator(f"details:has(> #{name}) > summary").click()
        return form

    return post_and_unfold


def press(form, name):
    form.get_by_role("button", name=name, exact=True).click()


def enter(form, **values):
    for name, value in values.items():
        control = form.locator(f"[name={name}]:is(input, select)")
        (control.select_option if control.evaluate("control => 'options' in control") else control.fill)(value)


def preview_and_apply(form):
    press(form, "Preview changes")
    press(form, "Apply")
    expect(form).to_contain_text("Applied, as revision")


def nodes(network):
    return {node["id"]: node for node in network.get("/state")["nodes"]}


def test_a_node_is_added_moved_and_removed_after_a_preview(page, panel, network):
    form = panel(relay(), "edit")
    enter(form, change="add", name="r1")
    press(form, "Preview changes")
    expect(form).to_contain_text("There is already a node r1")
    enter(form, name=MARKUP)
    page.locator("#map").click()
    clicked = at(*(float(form.locator(f"[name={name}]").input_value()) for name in ("easting", "northing")))
    preview_and_apply(form)
    assert nodes(network)[MARKUP] == {"id": MARKUP, "role": "router", "position": clicked}

    enter(form, change="move", node=MARKUP, easting="5000", northing="-70")
    preview_and_apply(form)
    assert nodes(network)[MARKUP]["position"] == at(5000, -70)

    before = network.settled()
    enter(form, change="remove", node="r1")
    press(form, "Preview changes")
    expect(form).to_contain_text("To another node1")
    shown = int(form.locator(".outcome b").inner_text().split()[0])
    assert (network.settled()["version"], "r1" in nodes(network)) == (before["version"], True)
    press(form, "Apply")
    eventually(lambda: "r1" not in nodes(network))
    changes = network.settled()["changes"]
    assert shown == sum(changes[kind] for kind in ("joined", "dropped", "handovers", "reblocked", "retuned"))


def test_a_refused_change_says_why_and_how_to_go_on(page, panel, server, network):
    page.expected = "status of (412|422)"
    form = panel(relay(policy={"gain_ttl_s": 9000}), "edit")
    enter(form, change="policy")
    for name, field in Policy.model_fields.items():
        control = form.locator(f"[name={name}]")
        assert (control.get_attribute("placeholder") or control.input_value()) == str(field.default).lower()
    enter(form, steady_within="7")
    press(form, "Preview changes")
    expect(form.locator(".bad")).to_contain_text("“Steady within (share)”")

    enter(form, steady_within="0.1", objective="fair", gain_ttl_s="")
    for way_on, gain_db in (("Preview again", -93), ("Apply anyway", -94)):
        if way_on == "Preview again":
            press(form, "Preview changes")
        expect(form).to_contain_text("would change.")
        server.http.patch(f"{network.path}/state", json={"devices": [{"id": "far", "gains_db": {"r1": gain_db}}]})
        press(form, "Apply")
        expect(form).to_contain_text("Nothing was applied")
        assert network.get("/state")["policy"] == {"gain_ttl_s": 9000}
        press(form, way_on)
    expect(form).to_contain_text("Applied, as revision")
    state = network.get("/state")
    assert (state["policy"], state["devices"][0]["gains_db"]["r1"]) == (
        {"objective": "fair", "steady_within": 0.1},
        -94,
    )


def test_failures_are_listed_worst_first_and_shown_for_the_selected_router(page, panel, network):
    routers = [*relay()["nodes"], {"id": MARKUP, "role": "router", "position": at(-900)}]
    form = panel(relay(nodes=routers, devices=[{"id": "lone", "gains_db": {MARKUP: -95}} | METER]), "failures")
    page.locator("#search").fill("r1")
    page.keyboard.press("Enter")
    press(page, "What would its failure cost?")
    expect(form.locator("td:first-child")).to_have_text([MARKUP, "r1"])
    expect(cost := page.locator("#failure-cost")).to_contain_text("no device would lose service")
    press(form, MARKUP)
    expect(cost).to_contain_text("1 device would lose service: lone")
    network.report(devices=[{"id": "new", "position": at(20)}])
    expect(cost).to_contain_text("the network has changed since")


def test_a_forecast_uses_the_rates_shown_and_stands_beside_base_stations_alone(page, panel):
    form = panel(relay(devices=[{"id": "lone", "gains_db": {"r1": -95}} | METER]), "forecast")
    enter(form, days="2", reclaims_per_day="0")
    with page.expect_request("**/v1/forecasts") as sent:
        press(form, "Run the forecast")
    assert dict(Scenario.parse(sent.value.post_data_json["scenario"])) == dict(Scenario(days=2, reclaims_per_day=0))
    expect(form.locator("tr", has_text="Never served").locator("td")).to_have_text(["Never served", "0", "1"])
    form.get_by_text("What this assumes").click()
    expect(form.get_by_text("The band is never reclaimed.")).to_be_visible()
