"""Patches, ETags, early switches and the history, through the API, the client and the command line."""

import json
import shutil

import pytest

from ssp_client import Controller, ControllerError
from tests.support.networks import ROOT, relay
from tests.support.service import ssp
from tests.test_docs import run_blocks, unshown


def test_a_stale_if_match_gets_a_problem_and_an_acknowledgement_does_not_make_it_stale(network):
    url, http = f"{network.path}/state", network.http
    assert [http.patch(url, json={}, headers=given).status_code for given in ({}, {"If-Match": "*"})] == [404, 412]
    network.post(relay())
    etag = http.get(url).headers["etag"]
    network.report(nodes=[{"id": "r1", "applied_version": 0}])
    both = [("If-Match", '"another"'), ("If-Match", etag)]
    patched = http.patch(url, json={"devices": [{"id": "far", "battery_j": None}]}, headers=both)
    assert (patched.status_code, patched.json()) == (202, {"network": network.name, "revision": 3})
    assert patched.headers["location"].endswith("/allocation?min_revision=3")
    for stale in (etag, ""):
        refused = http.post(url, json=relay(), headers={"If-Match": stale})
        assert (refused.json()["status"], refused.headers["content-type"]) == (412, "application/problem+json")
    assert "battery_j" not in network.get("/state")["devices"][0]
    assert http.patch(url, json={"policy": {"objective": 1}}).json()["errors"][0]["field"] == "policy.objective"
    assert http.get(f"{network.path}/history?limit=1001").json()["errors"][0]["field"] == "limit"


def test_a_routers_token_reads_the_history_but_neither_patches_nor_switches(controller):
    server, _ = controller
    network = server.network("edited", relay())
    token = server.http.post(f"{network.path}/tokens", json={}).json()["token"]
    with Controller(server.url, network.name, token) as router:
        assert [entry.kind for entry in router.history().entries] == ["state_posted"]
        for call in (router.switch_now, lambda: router.patch_state({})):
            with pytest.raises(ControllerError, match="operator's token"):
                call()
    server.http.delete(network.path)


@pytest.mark.slow
def test_the_client_edits_and_switches_and_the_command_shows_it(server, network):
    network.post(relay(policy={"switch_delay_s": 600}))
    network.allocation()
    with Controller(server.url, network.name) as operator:
        assert operator.switch_now().version == operator.orders("r1", in_force=True).version == 2
        state, etag = operator.tagged_state()
        assert operator.patch_state({"band": {"reclaimed": True}}, etag).revision == 2
        with pytest.raises(ControllerError) as refusal:
            operator.post_state(state, etag)
        assert (refusal.value.status, operator.state().band.reclaimed) == (412, True)
    lines = ssp("history", network.name, "--device", "far", "--url", server.url).stdout.splitlines()
    assert [line[21:].strip().rsplit(":", 1)[0] for line in lines[1:6]] == [
        *("far now at r1", "band reclaimed", "version 3 (cause: band_reclaimed)", "far was at r1", "far now at bs")
    ]
    page = json.loads(ssp("history", network.name, "--json", "--limit", 1, "--before", 4, "--url", server.url).stdout)
    assert ([entry["cause"] for entry in page["entries"]], page["next_before"]) == (["switched_early"], 3)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("curl"), reason="the page uses curl")
def test_the_editing_page_shows_what_its_commands_print(server, tmp_path):
    page = ROOT / "docs/editing.md"
    assert unshown(page, run_blocks(page, server, tmp_path)) == []
