"""Chromium, for the tests of the console."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=60_000)
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "Install Chromium, as .ci/run does."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """It fails the test on any console error, or any request that leaves the controller."""
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.problems, page.expected = [], "^$"
        page.on("console", lambda message: message.type == "error" and page.problems.append(message.text))
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        page.on(
            "request", lambda request: request.url.startswith("http://127.0.0.1") or page.problems.append(request.url)
        )
        yield page
        assert [problem for problem in page.problems if not re.search(page.expected, problem)] == []


@pytest.fixture
def show(page, server, network):
    def post_and_open(state):
        network.post(state)
        network.settled()
        page.goto(f"{server.url}/#{network.name}")
        expect(page.locator("#why")).to_contain_text("Bottleneck")

    return post_and_open
