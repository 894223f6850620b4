"""Statements of the console that could be untrue: about the network shown, its version, and answers to questions."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.networks import CHANNEL, at, relay
from tests.support.service import Server, eventually
from tests.support.sleepers import FAR, METER, RECLAIM, sleeping

pytestmark = pytest.mark.system
BS, R1 = relay()["nodes"]
R7 = {"id": "r7", "role": "router", "position": at(-900)}
LIMITED = {"channels": [CHANNEL | {"max_power_dbm": {"bs": 30, "r1": 20}}]}


@pytest.fixture
def patch(server, network):
    return lambda **parts: server.http.patch(f"{network.path}/state", json=parts).raise_for_status()


@pytest.fixture
def other(server, network):
    other = server.network(f"o{network.name}", relay())
    yield other
    server.http.delete(other.path)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def pick(page, name):
    page.locator("#search").fill(name)
    page.locator("#search").press("Enter")


def says(page, selector, words):
    expect(page.locator(selector)).to_contain_text(words)


def edit(page, change):
    page.get_by_text("Edit the network").click()
    page.locator("[name=change]").select_option(change)


def test_back_returns_to_the_first_network_and_no_answer_comes_along(page, show, network, other):
    show(relay())
    page.locator("#network").focus()
    page.locator("#network").select_option(other.name)
    says(page, "#why", "Bottleneck")
    page.locator("[name=fate]").select_option("down")
    press(page, "Solve")
    expect(page.locator("#other")).to_be_visible()
    page.locator("#network").focus()
    page.go_back()
    expect(page.locator("#network")).to_have_value(network.name)
    press(page, "Pause")
    eventually(lambda: network.get()["paused"])
    assert not other.get()["paused"]
    expect(page.locator("#outcome")).to_be_empty()
    expect(page.locator("#other")).to_be_hidden()


def test_signing_in_outlasts_an_outage_and_a_read_only_token_gets_no_action(page, tmp_path):
    page.expected = "Failed to load resource"
    with Server("--data-dir", tmp_path, token="the-operators-own-token") as server:
        network = server.network("n", relay())
        token = server.http.post(f"{network.path}/tokens", json={"read_only": True}).json()["token"]
        page.goto(server.url)
        page.locator("#token").fill(token)
        page.route("**/v1/**", lambda route: route.abort())
        page.keyboard.press("Enter")
        says(page, "#login-error", "cannot be reached")
        page.unroute("**/v1/**")
        says(page, "#headline", "every device")
        says(page, "#rights", "A read-only token for n: here it can look and export")
        pick(page, "r1")
        expect(page.locator(":is(#pause, #delete, #add, #what-if, .panel, [name=assess]):visible")).to_have_count(0)
        expect(page.locator("#export")).to_be_visible()
        page.close()


def test_a_failed_request_says_when_the_controller_is_back_and_a_drawing_error_is_no_lost_connection(page, show):
    page.expected = "Failed to load resource|no ink"
    page.add_init_script("CanvasRenderingContext2D.prototype.fillRect = () => { throw new Error('no ink'); }")
    show(relay())
    says(page, "#draw-error", "could not draw the slots")
    expect(page.locator("#connection")).to_have_text("live")
    page.route("**/v1/**", lambda route: route.abort())
    page.locator("[name=fate]").select_option("down")
    press(page, "Solve")
    says(page, "#outcome", "The controller cannot be reached.")
    page.unroute("**/v1/**")
    expect(page.locator("#outcome")).to_have_text("The controller is back. Try again.")


def test_a_node_that_is_down_is_named_and_listed_first(page, show, network):
    show(relay())
    says(page, "#headline", "served by base stations alone")
    network.report(nodes=[{"id": "r1", "up": False}])
    says(page, "#notices", "r1 is down.")
    expect(page.locator("#nodes tr").nth(1)).to_contain_text("r1routerdown0")


def test_devices_that_were_all_set_aside_are_not_every_device(page, show, patch):
    show(relay())
    patch(policy={"device_ttl_s": 1})
    says(page, "#headline", "Served02 set aside")


def test_a_pause_shows_orders_that_need_a_lost_router_as_cut_off(page, show, network, patch):
    show(relay())
    press(page, "Pause")
    says(page, "#held", "Publication is paused")
    network.report(nodes=[{"id": "r1", "up": False}])
    pick(page, "far")
    says(page, "#why", "r1 is down, so this order does not work")
    patch(nodes=[{"id": "r1", "remove": True}])
    says(page, "#notices", "r1 was removed, but the orders shown still use it.")
    says(page, "#why", "r1 was removed, so this order does not work")
    says(page, "#headline", "Served21 cut off")
    expect(page.locator("#unserved-key")).to_be_hidden()


def test_an_answer_keeps_its_question_and_says_when_its_state_has_gone(page, show, patch):
    show(relay(nodes=[BS, R1, R7]))
    press(page, "Solve")
    says(page, "#outcome", "Nothing is changed yet")
    page.locator("[name=router]").select_option("r7")
    page.locator("[name=fate]").select_option("down")
    press(page, "Solve")
    says(page, "#other", "What if r7 is down, at version 1")
    patch(nodes=[R7 | {"id": "r9", "position": at(0, 900)}])
    says(page, "#what-if .age", "This answer is for version 1, and the network has been edited since.")
    expect(page.locator("[name=router]")).to_have_value("r7")
    expect(page.locator("#other")).to_be_hidden()
    page.locator("[name=router]").select_option("r1")
    expect(page.locator("#outcome, #what-if .age")).to_have_text(["", ""])


def test_a_reclaim_is_blamed_for_what_it_does_to_meters(page, show, network):
    hourly = METER | {"id": "hourly", "gains_db": {"r1": -100}, "max_delay_s": 3600}
    show(sleeping(hourly, FAR | {"gains_db": {"r1": -100, "bs": -175}}))
    network.report(**RECLAIM)
    says(page, "#notices", "The readings of 1 device are stored at 1 cut-off router. They can wait until")
    says(page, "#devices", "unserved: no way to a base station")
    pick(page, "hourly")
    says(page, "#why", re.compile(r"can wait until (.{23}); from (?!\1)\d"))
    page.get_by_text("Its history").click()
    says(page, "#device-versions", "with no route: its router keeps its readings")
    pick(page, "far")
    says(page, "#why", "far is not served. It is cut off")


def test_a_reclaimed_band_is_not_one_channel(page, show, network):
    show(relay(band=LIMITED))
    network.report(band={"channels": [{"id": "21", "reclaimed": True}]})
    says(page, "#headline", "1 channel reclaimed")
    network.report(**RECLAIM)
    says(page, "#headline", "Bandreclaimedby its primary user")


def test_an_expired_band_is_not_a_reclaimed_one(page, show, patch):
    show(relay(band=LIMITED))
    patch(policy={"band_ttl_s": 1})
    says(page, "#headline", "Bandexpired")
    says(page, "#channels", "the band has expired")
    says(page, "#why", "The band has expired, as no band report came in time")
    expect(page.locator("#headline, #channels, #why").filter(has_text=re.compile("[Rr]eclaimed"))).to_have_count(0)


def test_a_new_router_is_warned_of_having_no_channel_and_reports_do_not_stop_apply(page, show, network):
    show(relay(band=LIMITED))
    edit(page, "add")
    page.locator("#edit input[name=name]").fill("r9")
    press(page, "Preview changes")
    says(page, "#edit", "No channel has a power limit for r9")
    page.locator("[name=limits]").select_option("r1")
    press(page, "Preview changes")
    says(page, "#edit", "The power limits are copied")
    network.report(devices=[{"id": "far", "gains_db": {"r1": -93}}])
    press(page, "Apply")
    says(page, "#nodes", "r9")
    pick(page, "r9")
    says(page, "#why", "Channels allowed: 21 up to 20 dBm")


def test_a_node_is_drained_and_a_missing_meter_replaced(page, show, network):
    show(relay(devices=[FAR | {"report_interval_s": 0.2, "gains_db": {"r1": -90, "bs": -100}}]))
    network.report(devices=[{"id": "far", "battery_j": 19_000}])
    says(page, "#notices", "1 device is missing")
    says(page, "#devices", "missing: last heard at")
    edit(page, "replace")
    page.locator("[name=replaces]").fill("far")
    page.locator("#edit input[name=name]").fill("fresh")
    for button in ("Preview changes", "Apply"):
        press(page, button)
    says(page, "#versions", "fresh replaced far")
    page.locator("[name=change]").select_option("drain")
    page.locator("#edit select[name=node]").select_option("r1")
    for button in ("Preview changes", "Apply"):
        press(page, button)
    says(page, "#notices", "r1 is drained, and can be switched off.")


def test_anybodys_job_can_be_cancelled(page, show, server):
    show(relay())
    scenario = {"days": 3650, "reclaims_per_day": 5}
    job = server.http.post("/v1/forecasts", json={"state": sleeping(FAR), "scenario": scenario}).raise_for_status()
    page.locator("#jobs tr", has_text="forecast").get_by_role("button", name="Cancel").click()
    expect(page.locator("#jobs-card")).to_be_hidden()
    assert server.http.get(job.headers["Location"]).status_code == 404


def test_part_of_an_id_lists_every_match(page, show):
    show(relay(devices=[{"id": f"pump-{k}", "position": at(50)} for k in range(14)]))
    pick(page, "ump")
    says(page, "#why", "14 devices with “ump”")
    page.locator("#why").get_by_role("button", name="and 2 more").click()
    page.locator("#all").get_by_role("button", name="pump-13").click()
    expect(page.locator("#search")).to_have_value("pump-13")


def test_the_map_the_menu_and_the_focus_stay_where_they_are(page, show, network):
    show(relay(band=LIMITED))
    size = page.locator("#map").bounding_box()
    pick(page, "far")
    says(page, "#why", "far sends")
    assert page.locator("#map").bounding_box() == size
    page.locator("#go-to").get_by_role("button", name="Channels").press("Enter")
    page.keyboard.press("Tab")
    expect(page.locator("#channels [name=channel]")).to_be_focused()
    page.locator("#schedule button").focus()
    network.report(devices=[{"id": "new", "position": at(20)}])
    says(page, "#headline", "Version 2")
    expect(page.locator("#schedule button")).to_be_focused()
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.locator("#export").evaluate("menu => menu.open = true")
        assert page.locator("#export div").evaluate("menu => menu.scrollWidth <= menu.clientWidth")
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_band_that_is_back_is_told_from_the_version_that_lacks_it(page, show, network):
    routers = [R7 | {"id": f"k{k}", "position": at(-900, 9 * k)} for k in range(11)]
    show(relay(nodes=[BS, R1, *routers]))
    network.report(**RECLAIM)
    page.locator("#notices").get_by_role("button", name="and 2 more").click()
    expect(page.locator("#nodes tr", has_text="no band")).to_have_count(12)
    press(page, "Pause")
    says(page, "#held", "Publication is paused")
    network.report(band={"reclaimed": False})
    says(page, "#headline", "Bandbackbut not in this version")
    says(page, "#why", "The band is back, but this version was planned without it.")


def test_forecasts_and_placements_go_with_their_question_or_their_network(page, show, patch, other):
    show(relay(nodes=[BS, R1 | {"role": "candidate"}], devices=[METER | {"id": "far", "position": at(950)}]))
    page.locator("summary", has_text="Forecast").click()
    page.locator("[name=days]").fill("1")
    for button in ("Run the forecast", "Place"):
        press(page, button)
    says(page, "#forecast", "Never served")
    says(page, "#sites", "Proven gap")
    patch(nodes=[R7])
    expect(page.locator(".age", has_text="edited since")).to_have_count(2)
    page.locator("[name=budget]").fill("2")
    expect(page.locator("#sites")).to_be_empty()
    page.locator("#network").select_option(other.name)
    expect(page.locator("#forecast .outcome")).to_be_empty()


def test_a_phone_shows_batteries_without_an_empty_column(page, show):
    page.set_viewport_size({"width": 390, "height": 800})
    meters = [METER | {"id": f"m{k}", "position": at(90)} for k in range(3)]
    show(relay(devices=[*meters, {"id": "deaf", "gains_db": {}}], access={"radio": "lte-m"}))
    page.locator("#device-filter").fill("m1")
    expect(page.locator("#devices th").nth(2)).to_have_text("Battery")
    assert page.locator("#devices .battery").evaluate("cell => cell.getBoundingClientRect().right") < 370
