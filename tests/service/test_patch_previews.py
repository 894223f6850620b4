"""A preview must count what the patch then publishes, and leave the store as it was."""

import pytest

from ssp_documents.changes import changes_between
from ssp_documents.patch import StatePatch
from ssp_service.live import Networks
from ssp_service.live.copies import copy_network
from ssp_service.planning.previews import preview_patch
from ssp_service.settings import Limits, Planning
from ssp_service.store.connection import Connection
from tests.support.networks import at, relay
from tests.support.service import eventually
from tests.support.sleepers import FAR, HASTY, NEWCOMER, PATIENT, RECLAIM, sleeping
from tests.support.stepping import on_channels
from tests.support.virtual import Timed

NO_R1 = {"nodes": [{"id": "r1", "remove": True}]}
FULL = sleeping(FAR, PATIENT, HASTY, subchannels=3)
FULL["access"]["slots"] = 1
REPLACE_FAR = {"devices": [{"id": "far", "remove": True}, NEWCOMER]}
CASES = {
    "a router goes": (relay(), None, NO_R1, 1, 0),
    "a router comes": (relay(), None, {"nodes": [{"id": "r2", "role": "router", "position": at(55, 40)}]}, None, 0),
    "steady orders stay": (relay(), None, {"policy": {"steady_within": 0.2, "gain_ttl_s": None}}, 0, 0),
    "a sleeper holds the only block": (FULL, None, REPLACE_FAR, 1, 1),
    "a router that stores goes": (FULL, RECLAIM, NO_R1, None, 0),
    "the band goes": (relay(), None, RECLAIM, None, 0),
    "on channels": (on_channels(), None, NO_R1, None, 0),
}


def dump(client):
    return {key: client.dump(key) for key in client.scan_iter()}


@pytest.mark.parametrize("case", CASES)
def test_a_preview_counts_what_the_patch_then_publishes(idle_redis, case):
    state, report, patch, least_orders, waiting = CASES[case]
    idle_redis.client.flushall()
    ssp, connection = Timed(idle_redis.url), Connection(idle_redis.url)
    ssp.now = float(connection.redis.time()[0])
    ssp.start(state)
    if report:
        ssp.report(report)
        ssp.work()
    before, stored = ssp.allocation(), dump(idle_redis.client)

    copy = Networks(copy_network(connection, "virtual"), Limits())
    preview = preview_patch(copy, "virtual", StatePatch.parse(patch), Planning(gap=0.01))
    assert dump(idle_redis.client) == stored

    ssp.patch_state(patch, if_match=preview.etag)
    ssp.work()
    after = ssp.allocation()
    assert preview.changes == changes_between(before, after)
    assert (preview.served, preview.waiting, len(after.waiting)) == (len(after.devices), waiting, waiting)
    assert preview.new_orders == 0 if least_orders == 0 else preview.new_orders >= (least_orders or 1)


def previewed(server, network, patch):
    path = server.http.post("/v1/patch-previews", json={"network": network, "patch": patch}).headers["Location"]
    return eventually(lambda: (job := server.http.get(path).json())["status"] in ("done", "failed") and job)


def test_a_preview_over_http_keeps_nulls_and_sees_past_a_pause(server, network):
    network.post(relay(nodes=[relay()["nodes"][0], relay()["nodes"][1] | {"up": False}]))
    network.settled()
    path, patch = f"/v1/networks/{network.name}", {"nodes": [{"id": "r1", "up": None}]}
    server.http.put(f"{path}/pause")
    preview = previewed(server, network.name, patch)["preview"]
    assert (preview["paused"], preview["changes"]["handovers"], network.get()["revision"]) == (True, 1, 1)
    server.http.delete(f"{path}/pause")
    posted = server.http.patch(f"{path}/state", json=patch, headers={"If-Match": preview["etag"]})
    assert server.http.get(f"{posted.headers['Location']}&wait_s=60").json()["changes"] == preview["changes"]

    assert "no base station" in previewed(server, network.name, {"nodes": [{"id": "bs", "remove": True}]})["error"]
    assert "nowhere" in previewed(server, "nowhere", {})["error"]
    for body in ({"network": "*", "patch": {}}, {"network": network.name, "patch": {"nodez": []}}):
        assert server.http.post("/v1/patch-previews", json=body).status_code == 422
