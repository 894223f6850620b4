"""What the console shows by itself: its address, notices, devices' statuses, history, grants and gains."""

import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from ssp_cli import examples
from tests.support.networks import relay
from tests.support.sleepers import NEWCOMER, RECLAIM, crowded
from tests.support.stepping import LOST, SteppedWorker, on_channels

pytestmark = pytest.mark.system
TIME = r"(\d+ \w+ (\d+ )?)?\d\d:\d\d\sUTC"


@pytest.fixture
def show(page, server, network):
    def post_and_open(state):
        network.post(state)
        page.goto(f"{server.url}/#{network.name}")
        expect(page.locator("#why")).to_contain_text("Bottleneck")

    return post_and_open


def row_of(page, device):
    return page.locator("#devices tr", has=page.get_by_role("button", name=device, exact=True))


def pick(page, name):
    page.locator("#search").fill(name)
    page.locator("#search").press("Enter")


def from_now(**span):
    return (datetime.now(UTC) + timedelta(**span)).isoformat()


def test_the_bare_address_gains_the_name_of_the_network_shown(page, server, network):
    network.post(relay())
    page.goto(server.url)
    expect(page).to_have_url(re.compile("#."))
    assert page.url == f"{server.url}/#{page.locator('#network').input_value()}"


def test_each_notice_of_a_failed_request_clears_by_itself(page, show, network):
    page.expected = "Failed to load resource"
    show(relay())
    failing = re.compile(r"(/v1/networks|/pause|/explanation|/history\?.*)$")
    page.route(failing, lambda route: route.abort())
    page.get_by_role("button", name="Pause").click()
    pick(page, "far")
    page.get_by_text("Its history").click()
    expect(page.locator("#connection")).to_have_text("connection lost")
    expect(page.locator("#action-error")).to_contain_text("That was not done")
    expect(page.locator("#why .bad")).to_be_visible()
    expect(page.locator("#device-history")).to_contain_text("could not be read")
    page.unroute(failing)
    page.evaluate("() => { const now = Date.now; Date.now = () => now() + 11_000; }")
    expect(page.locator("#connection")).to_have_text("live")
    expect(page.locator("#device-history")).to_contain_text("joined at r1")
    expect(page.locator("#why")).to_contain_text("far sends to r1")
    expect(page.locator(".bad:visible, .stale")).to_have_count(0)


def test_an_outage_is_named_first_until_it_ends(page, show, network):
    show(relay())
    network.report(nodes=[{"id": "bs", "up": False}])
    expect(page.locator("#notices li")).to_have_text([re.compile("^Every base station is down.* Bring bs back up")])
    expect(page.locator("#why")).to_have_text("Outage: Every base station is down. That cuts off 2 devices.")
    expect(row_of(page, "near")).to_contain_text("unserved: every base station is down")
    pick(page, "near")
    expect(page.locator("#why > :first-child")).to_have_text("Every base station is down. near is not served.")
    network.report(nodes=[{"id": "bs", "up": True}])
    expect(page.locator("#why")).to_contain_text("near sends to bs")
    expect(page.locator("#notices li")).to_have_count(0)


def test_a_warning_goes_with_its_cause_even_if_no_order_changes(page, show, network):
    show(relay(devices=relay()["devices"][1:], mesh={"links": [{"from": "r1", "to": "bs", "gain_db": -300}]}))
    expect(page.locator("#notices")).to_contain_text("No way to a base station from 1 router")
    network.report(links=[{"from": "r1", "to": "bs", "gain_db": -70}])
    expect(page.locator("#notices li")).to_have_count(0)


def test_a_grid_on_the_campus_shows_its_sites_and_their_assumed_channels(page, show):
    show(json.loads(examples.as_text(examples.named("campus", 1))))
    page.get_by_text("Where to build").click()
    page.locator("[name=budget]").fill("1")
    page.locator("[name=grid]").fill("1500")
    page.get_by_role("button", name="Place", exact=True).click()
    site = r"grid-\d-\d \(x [\d,]+ m, y [\d,]+ m\) serves .*Assumed: channel 21 at 20 dBm"
    expect(page.locator("#sites li")).to_have_text([re.compile(site)])
    expect(page.locator("#sites")).to_contain_text("each site needs a database answer of its own")
    page.locator("[name=aim]").select_option("all")
    page.get_by_role("button", name="Place", exact=True).click()
    expect(page.locator("#sites")).to_contain_text("No site was found that serves a further device")


def test_sleeping_devices_say_whether_they_hold_their_order_wait_or_are_stored(page, show, network):
    show(crowded())
    expect(page.locator("#headline")).to_contain_text("Hold their order03 yet to acknowledge")
    expect(row_of(page, "far")).to_contain_text("not yet acknowledged")
    network.report(devices=[{"id": name, "applied_version": 1} for name in ("far", "patient", "hasty")])
    expect(row_of(page, "far")).to_contain_text("holds its order")
    expect(page.locator("#stored-key:visible, #waiting-key:visible")).to_have_count(0)

    network.report(**RECLAIM)
    network.report(devices=[NEWCOMER])
    expect(page.locator("#headline")).to_contain_text("Served21 unserved, 1 waiting, 1 stored")
    expect(row_of(page, "newcomer")).to_contain_text(re.compile(f"newcomerwaiting for a block, free by {TIME}"))
    expect(row_of(page, "far")).to_contain_text(re.compile(f"may use its old order until {TIME}"))
    expect(row_of(page, "patient")).to_contain_text(re.compile(f"stored until {TIME}; holds its order.*flat"))
    expect(page.locator("#notices")).to_contain_text(re.compile(f"1 cut-off router. They can wait until {TIME}"))
    expect(page.locator("#waiting-key")).to_be_visible()
    assert page.evaluate("() => { const box = devices.parentElement; return box.scrollWidth <= box.clientWidth; }")
    page.get_by_role("button", name="1 stored").click()
    expect(page.locator("#devices [name=device]")).to_have_text(["patient"])
    pick(page, "r1")
    expect(page.locator("#why")).to_contain_text("stores the readings of 1 device.It must be able to store 86,400")
    pick(page, "patient")
    expect(page.locator("#why")).to_contain_text("Its battery is flat. Its readings are stored at r1")


def test_the_history_of_the_network_and_of_one_device(page, show, network):
    show(relay())
    network.report(nodes=[{"id": "r1", "up": False}])
    rows = [r"Version 2 \(node down\): 1 handover", "node down: r1", r"Version 1 \(new state\): 2 joined", "posted"]
    expect(page.locator("#versions tr")).to_have_text([re.compile(words) for words in rows])
    pick(page, "far")
    page.get_by_text("Its history").click()
    rows = [r"r1\s→\sbs", "node down: r1", "joined at r1, slot 0"]
    expect(page.locator("#device-versions tr")).to_have_text([re.compile(words) for words in rows])
    pick(page, "r1")
    expect(page.locator("#device-history")).to_be_hidden()
    for turn in range(30):
        network.report(nodes=[{"id": "r1", "up": turn % 2 == 0}])
    expect(page.locator("#versions")).not_to_contain_text("state posted")
    page.get_by_role("button", name="Show older").click()
    expect(page.locator("#versions tr").last).to_contain_text("state posted")


def test_a_grant_is_announced_before_it_expires_and_until_it_is_renewed(page, show, network):
    def grant(**span):
        network.report(band={"expires_at": {"r1": from_now(**span)}})

    show(relay())
    grant(minutes=4)
    expect(page.locator("#notices")).to_contain_text(re.compile(f"grant of r1 expires in .*, at {TIME}"))
    expect(page.locator("#versions")).to_contain_text("(grant shortened)")
    grant(seconds=-1)
    expect(page.locator("#notices")).to_contain_text("The spectrum grant of r1 has expired. Until renewed")
    expect(page.locator("#versions")).to_contain_text("(grant expired)")
    page.locator("#notices").get_by_role("button", name="r1").click()
    expect(page.locator("#why")).to_contain_text("Its spectrum grant expired at")
    grant(hours=3.5)
    expect(page.locator("#versions")).to_contain_text("(grant renewed)")
    expect(page.locator("#headline")).to_contain_text("a grant ends in 3 h")
    expect(page.locator("#notices li")).to_have_count(0)


def test_measured_gains_are_told_from_predicted_ones(page, show, network):
    guessed = {"id": "guessed", "predicted_gains": {"r1": {"gain_db": -95, "sigma_db": 6}}}
    link = {"from": "bs", "to": "r1", "gain_db": -70, "sigma_db": 4}
    show(relay(devices=[*relay()["devices"], guessed], mesh={"links": [link]}))
    expect(row_of(page, "guessed")).to_contain_text("−95 ± 6 dB predicted")
    expect(row_of(page, "near")).to_contain_text("by the law")
    pick(page, "r1")
    expect(page.locator("#why")).to_contain_text("to bs, predicted")
    expect(page.locator("#predicted-key")).to_be_visible()
    network.report(
        devices=[{"id": "guessed", "gains_db": {"r1": -97}}], links=[{"from": "r1", "to": "bs", "gain_db": -71}]
    )
    expect(row_of(page, "guessed")).to_contain_text("−97 dB measured")
    expect(page.locator("#predicted-key")).to_be_hidden()


def test_a_cut_allocation_shows_whose_readings_are_queued(page, bare, redis):
    network = bare.network("cut", on_channels())
    SteppedWorker(redis, "cut").settle()
    network.report(band={"channels": [LOST]})
    page.goto(f"{bare.url}/#cut")
    expect(page.locator("#headline")).to_contain_text("Served21 queued")
    expect(row_of(page, "far")).to_contain_text("queued at its router until the next plan")
    pick(page, "far")
    expect(page.locator("#why")).to_contain_text("Its route has been cut, so r1 queues its readings")
    page.close()
