import csv
import itertools
import json

import pytest
from playwright.sync_api import expect

from tests.support.networks import CHANNEL, at, relay

pytestmark = pytest.mark.system
BS, R1 = relay()["nodes"]
METER = {"traffic_bps": 50, "battery_j": 9000}
ONLY_R1 = {"id": "stranded", "gains_db": {"r1": -95}} | METER
TWO_CHANNELS = {
    "channels": [
        CHANNEL | {"max_power_dbm": {"bs": 30, "r1": 20}},
        {"id": "22", "low_hz": 478e6, "high_hz": 486e6, "max_power_dbm": {"bs": 30}},
    ]
}
RECORD_LABELS = """
const { fillText, clearRect } = CanvasRenderingContext2D.prototype;
Object.assign(CanvasRenderingContext2D.prototype, {
  clearRect(...box) { this.canvas.labels = []; clearRect.apply(this, box); },
  fillText(text, x, y) {
    this.canvas.labels.push({ text, x, y, width: this.measureText(text).width });
    fillText.call(this, text, x, y);
  },
});
"""


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def saved(page, name):
    with page.expect_download() as download:
        press(page, name)
    return download.value.path().read_text()


def test_names_that_do_not_fit_give_way_to_the_base_station(page, show):
    page.add_init_script(RECORD_LABELS)
    crowd = [{"id": f"kiosk-{k}", "role": "router", "position": at(k % 4 * 9, k // 4 * 9)} for k in range(1, 12)]
    show(relay(nodes=[*crowd, R1, BS]))
    labels = page.wait_for_function("document.getElementById('map').labels").json_value()
    assert {"bs", "r1"} <= {label["text"] for label in labels}
    for a, b in itertools.combinations(sorted(labels, key=lambda label: label["x"]), 2):
        assert a["x"] + a["width"] <= b["x"] or abs(a["y"] - b["y"]) >= 12


def test_search_finds_a_node_with_its_devices_links_channels_and_lag(page, show, network):
    show(relay(band=TWO_CHANNELS))
    network.report(nodes=[{"id": "r1", "applied_version": 0}])
    page.locator("#search").fill("R1")
    page.keyboard.press("Enter")
    for words in ("r1 is a router, and serves 1 device: far", "Channels allowed: 21", "to bs", "It lags"):
        expect(page.locator("#why")).to_contain_text(words)
    press(page, "1 device")
    expect(page.locator("#devices [name=device]")).to_have_text(["far"])
    page.locator("#search").fill("r9")
    page.keyboard.press("Enter")
    expect(page.locator("#why")).to_have_text("No device or node is named r9.")


def test_the_map_answers_the_keyboard(page, show):
    show(relay(devices=[{"id": "near", "position": at(50)}]))
    page.locator("#fit").focus()
    for key in ["Tab", *["ArrowRight"] * 9, "Enter"]:
        page.keyboard.press(key)
    expect(page.locator("#why")).to_contain_text("r1 is a router")
    page.keyboard.press("Escape")
    expect(page.locator("#why")).to_contain_text("Bottleneck")


def test_the_list_leads_with_the_unserved_and_the_shortest_lives(page, show):
    meters = [METER | {"id": f"m{k}", "position": at(90), "battery_j": 9000 - 100 * k} for k in range(60)]
    # With room for every meter's best mode, their lives go by their batteries alone.
    show(relay(devices=[*meters, {"id": "deaf", "gains_db": {}}], access={"radio": "lte-m", "slots": 10}))
    expect(page.locator("#headline")).to_contain_text("Battery changes")
    press(page, "1 unserved")
    expect(page.locator("#device-filter")).to_be_focused()
    names = page.locator("#devices [name=device]")
    expect(names).to_have_text(["deaf"])
    page.locator("#device-filter").clear()
    assert names.all_inner_texts() == ["deaf", *(f"m{k}" for k in range(59, 10, -1))]
    expect(page.locator("#devices")).to_contain_text("unserved: no node hears it")
    expect(page.locator("#devices-note")).to_contain_text("Modes: mcs")
    expect(page.locator("#devices-note")).to_contain_text("Power levels: ")
    press(page, "Battery ↑")
    expect(names.first).to_have_text("m0")
    press(page, "Show more")
    expect(names).to_have_count(61)
    page.locator("#headline [name=list-by]").click()
    expect(names.first).to_have_text("m59")


def test_a_pause_says_what_it_holds_back_until_it_is_resumed(page, show, network):
    show(relay(devices=[*relay()["devices"], ONLY_R1]))
    press(page, "Pause")
    expect(page.locator("#held")).to_contain_text("Nothing is held back")
    network.report(nodes=[{"id": "r1", "up": False}])
    expect(page.locator("#held")).to_contain_text("(node down) with these changes: 1 dropped, 1 handover")
    expect(page.locator("#held")).to_contain_text("Loses 1 device: stranded")
    press(page, "Preview")
    expect(page.locator("#other")).to_have_text("Held back")
    assert network.get()["version"] == 1
    press(page, "Resume")
    expect(page.locator("#headline")).to_contain_text("1 unserved")
    expect(page.locator("#held")).to_be_hidden()
    expect(page.locator("#other")).to_be_hidden()


def test_a_pause_asks_for_no_preview_while_a_report_changes_no_order(page, show, network):
    show(relay())
    press(page, "Pause")
    network.report(devices=[relay()["devices"][0] | {"battery_j": 1000}])
    network.settled()
    for _ in range(2):
        page.wait_for_event("response", lambda answer: answer.url.endswith((network.path, "/v1/networks")))
    expect(page.locator("#held")).to_contain_text("Nothing is held back")
    assert page.problems == []


def test_it_exports_what_the_api_gives_and_a_sheet_with_no_formula(page, show, network):
    show(relay(devices=[ONLY_R1 | {"id": '=1+1,"x"'}]))
    files = []
    for name in ("State, as JSON", "Allocation, as JSON", "Devices, as CSV"):
        page.locator("#export summary").click()
        files.append(saved(page, name))
    assert [json.loads(text) for text in files[:2]] == [network.get("/state"), network.get("/allocation")]
    assert [(row["id"], row["node"]) for row in csv.DictReader(files[2].splitlines())] == [('\'=1+1,"x"', "r1")]


def test_a_mistyped_name_shows_no_network_and_deleting_asks_first(page, show, server, network):
    show(relay())
    page.goto(f"{server.url}/#ферма")
    expect(page.locator("#missing")).to_contain_text("There is no network named ферма.")
    expect(page.locator("main")).to_be_hidden()
    page.locator("#network").select_option(network.name)
    expect(page.locator("#why")).to_contain_text("Bottleneck")
    press(page, "Delete")
    press(page, "Keep it")
    assert network.get()["version"] == 1
    press(page, "Delete")
    press(page, "Delete the network")
    page.wait_for_function("(name) => location.hash !== `#${name}`", arg=network.name)
    assert server.http.get(network.path).status_code == 404


def test_a_what_if_that_loses_a_channel_leads_with_who_is_lost(page, show):
    show(relay(band=TWO_CHANNELS, devices=[*relay()["devices"], ONLY_R1]))
    page.locator("[name=lost]").select_option("21")
    press(page, "Solve")
    expect(page.locator("#outcome > :first-child")).to_have_text("Loses 1 device: stranded")
    expect(page.locator("#outcome tr", has_text="Objective")).to_contain_text("not comparable")


def test_more_battery_changes_are_worse(page, show):
    show(relay(policy={"objective": "battery"}))
    page.locator("[name=fate]").select_option("down")
    press(page, "Solve")
    expect(page.locator("#outcome > :first-child")).to_have_text("No device is lost.")
    expect(page.locator("#outcome tr", has_text="Objective")).to_contain_text("% worse")


def test_channels_show_where_they_are_allowed_used_and_reclaimed(page, show, network):
    show(relay(band=TWO_CHANNELS))
    expect(page.locator("#schedule")).to_contain_text("Channel 21")
    for words in ("470–478every node, 20 to 30 dBm", "478–4861 of 2 nodes, 30 dBm"):
        expect(page.locator("#channels")).to_contain_text(words)
    network.report(band={"channels": [{"id": "21", "reclaimed": True, "nodes": ["r1"]}]})
    expect(page.locator("#versions")).to_contain_text("channel reclaimed")
    expect(page.locator("#channels [name=node]")).to_have_text(["r1"])
    press(page, "21")
    expect(page.locator("#map-note")).to_contain_text("allowed at 1 node ◯ reclaimed at 1")


def test_a_pending_switch_is_announced(page, show, network):
    show(relay())
    network.post(relay(devices=[ONLY_R1], policy={"switch_delay_s": 60}))
    expect(page.locator("#switch")).to_contain_text("Nodes switch to version 2")
    expect(page.locator("#switch")).to_contain_text("they follow version 1")


def test_a_placement_runs_from_the_page_and_builds_nothing(page, show, network):
    sites = [{"id": name, "role": "candidate", "position": at(x_m)} for name, x_m in (("pole", 900), ("barn", -900))]
    show(relay(nodes=[BS, *sites], devices=[METER | {"id": "far", "position": at(950)}]))
    expect(page.locator("#candidates")).to_contain_text("2 candidate sites")
    page.locator("[name=budget]").fill("1")
    press(page, "Place")
    expect(page.locator("#sites")).to_contain_text("Build 1 site for 1: 1 of 1 device served")
    built = json.loads(saved(page, "Download the state as built"))
    assert [node["id"] for node in built["nodes"] if node["role"] == "router"] == ["pole"]
    assert network.get()["revision"] == 1
    page.locator("[name=aim]").select_option("cost")
    page.locator("[name=unserved_cost]").fill("0.01")
    press(page, "Place")
    expect(page.locator("#sites")).to_contain_text("The mesh does not pay")
