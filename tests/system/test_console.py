import json

import pytest
from playwright.sync_api import expect

from tests.support.networks import at, relay
from tests.support.proxy import prefix_proxy
from tests.support.service import Server, eventually

pytestmark = pytest.mark.system


def picture(page):
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate("() => document.getElementById('map').toDataURL()")


def test_the_demo_is_alive(page, tmp_path):
    with Server("--data-dir", tmp_path, "--demo") as server:
        page.goto(server.url)
        expect(page.locator("#headline")).to_contain_text("Served35every device")
        expect(page.locator("#connection")).to_have_text("live")
        expect(page.locator("#headline")).to_contain_text("all have applied it")
        expect(page.locator("#why")).to_contain_text("One more sub-channel")
        page.close()


def test_a_reclaim_arrives_live(page, server, network):
    network.post(relay())
    page.goto(f"{server.url}/#{network.name}")
    expect(page.locator("#headline")).to_contain_text("600 kHz")
    network.report(band={"reclaimed": True})
    expect(page.locator("#versions")).to_contain_text("band reclaimed")
    expect(page.locator("#schedule-note")).to_have_text("No link is scheduled.")
    expect(page.locator("#headline")).to_contain_text("by its primary user")


def test_the_console_and_the_docs_work_behind_a_proxy_with_a_prefix(page, tmp_path):
    with (
        Server("--data-dir", tmp_path, "--root-path", "/radio/ssp") as server,
        prefix_proxy(server, "/radio/ssp") as url,
    ):
        network = server.network("n", relay())
        page.goto(url)
        expect(page.locator("#headline")).to_contain_text("600 kHz")
        network.report(band={"reclaimed": True})
        expect(page.locator("#versions")).to_contain_text("band reclaimed")
        page.get_by_role("link", name="API").click()
        operation = page.locator("#operations-operations-is_alive")
        operation.locator(".opblock-summary-control").click()
        operation.get_by_role("button", name="Try it out").click()
        operation.get_by_role("button", name="Execute").click()
        expect(operation.locator(".request-url")).to_contain_text(f"{url}/healthz")
        expect(operation.locator(".live-responses-table")).to_contain_text('"ok"')
        page.close()


def test_the_map_answers_the_pointer(page, server, network):
    network.post(relay(devices=[{"id": "middle", "position": at(450), "allowed_nodes": ["r1"]}]))
    page.goto(f"{server.url}/#{network.name}")
    expect(page.locator("#why")).to_contain_text("Bottleneck")
    plain = picture(page)
    page.locator("#schedule button").hover()
    expect(page.locator("#schedule-note")).to_contain_text("r1 → bs")
    assert picture(page) != plain
    page.locator("#map").click()
    expect(page.locator("#why")).to_contain_text("middle sends to r1")
    expect(page.locator("#why")).to_contain_text("allowed_nodes")
    before = picture(page)
    page.mouse.wheel(0, -400)
    eventually(lambda: picture(page) != before)


def test_a_what_if_shows_beside_the_live_allocation_and_publishes_nothing(page, server, network):
    network.post(relay())
    page.goto(f"{server.url}/#{network.name}")
    page.locator("[name=fate]").select_option("down")
    page.get_by_role("button", name="Solve").click()
    expect(page.locator("#outcome tr", has_text="Handovers")).to_contain_text("1")
    expect(page.locator("#other-map")).to_be_visible()
    page.locator("[name=fate]").select_option("moved")
    page.locator("[name=east]").fill("90000")
    page.locator("[name=band]").fill("200")
    page.get_by_role("button", name="Solve").click()
    expect(page.locator("#outcome")).to_contain_text("1.2 MHz")
    expect(page.locator("#outcome")).to_contain_text("No way to a base station from 1 router: r1")
    assert (network.get()["revision"], network.get()["version"]) == (1, 1)


def test_html_in_an_id_stays_text(page, server, network):
    name = '<img src=x onerror="alert(1)">/explanation'
    nodes = [{"id": "<b>bs</b>", "role": "base_station"}, {"id": name, "role": "router"}]
    network.post({"nodes": nodes, "devices": [{"id": name, "gains_db": {"<b>bs</b>": -90, name: -80}}]})
    page.goto(f"{server.url}/#{network.name}")
    page.locator("#search").fill(name)
    page.locator("#search").press("Enter")
    expect(page.locator("#why")).to_contain_text(f"{name} sends to <b>bs</b>")
    expect(page.locator("#notices")).to_contain_text(name)
    expect(page.locator("#devices")).to_contain_text(name)
    assert page.locator("img, #why b, #devices b").count() == 0
    page.locator("#devices").get_by_role("button", name="<b>bs</b>").click()
    expect(page.locator("#why")).to_contain_text(f"<b>bs</b> is a base station, and serves 1 device: {name}")
    assert page.locator("img, b b").count() == 0


def test_it_asks_for_a_token_offers_a_start_and_shows_a_lost_connection(page, tmp_path):
    page.expected = "Failed to load resource"
    with Server("--data-dir", tmp_path, token="the-operators-own-token") as server:
        page.goto(server.url)
        expect(page.locator("#token")).to_be_focused()
        page.keyboard.type("пароль\n")
        expect(page.locator("#login-error")).to_contain_text("only Latin letters")
        for token, outcome in (("wrong", "#login-error"), ("the-operators-own-token", "#welcome")):
            page.locator("#token").fill(token)
            page.locator("#token").press("Enter")
            expect(page.locator(outcome)).to_be_visible()
        page.get_by_role("button", name="Sign out").click()
        expect(page.locator("#connection")).to_have_text("signed out")
        assert page.evaluate("sessionStorage.length") == 0
        page.keyboard.type("the-operators-own-token\n")
        expect(page.locator("#welcome")).to_be_visible()
        file = {"name": "state.json", "mimeType": "application/json"}
        page.locator("#load-file").set_input_files(file | {"buffer": json.dumps(relay(nodes=[])).encode()})
        expect(page.locator("#welcome-error")).to_contain_text("no base station")
        page.locator("#load-example").click()
        expect(page.locator("#headline")).to_contain_text("Served35every device")
    expect(page.locator("#connection")).to_have_text("connection lost")


def test_the_api_docs_work_without_the_internet(page, server):
    page.goto(f"{server.url}/docs")
    expect(page.locator("#swagger-ui")).to_contain_text("/v1/solves")
