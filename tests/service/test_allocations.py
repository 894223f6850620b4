import json

import pytest

from ssp_api.openapi import as_yaml
from ssp_solver import Allocation, NetworkState, verify
from tests.support.networks import BAD_STATES, ROOT, case_data, random_network, relay
from tests.support.service import Server, eventually

JSON = {"Content-Type": "application/json"}


def test_a_posted_state_comes_back_as_a_verified_allocation(network):
    state = case_data("urban-35-mixed")
    assert network.post(state) == {"network": network.name, "revision": 1}
    allocation = network.allocation()
    assert verify(NetworkState.parse(state), Allocation.parse(allocation))
    assert [allocation[field] for field in ("version", "state_revision", "cause")] == [1, 1, "state"]
    assert allocation["summary"]["gain_over_base_stations"] > 1
    assert network.get() in network.http.get("/v1/networks").json()["networks"]


@pytest.mark.parametrize("seed", range(3))
def test_the_stored_state_is_the_posted_one_to_the_last_digit(network, seed):
    state = random_network(seed) | {"band": {"bandwidth": {"kind": "samples", "samples_hz": []}}}
    state["devices"] += [{"id": 'a/"b" é\\', "gains_db": {}, "allowed_nodes": []}, {"id": "007"}]
    network.post(state)
    assert NetworkState.parse(network.get("/state")).to_dict() == NetworkState.parse(state).to_dict()


def test_a_matching_etag_gets_304_until_the_allocation_changes(network):
    network.post(relay())
    network.allocation()
    known = {"If-None-Match": network.http.get(f"{network.path}/allocation").headers["ETag"]}
    assert network.http.get(f"{network.path}/allocation", headers=known).status_code == 304
    network.post(relay(devices=[]))
    assert network.allocation()["version"] == 2
    assert network.http.get(f"{network.path}/allocation", headers=known).status_code == 200


def test_a_revision_that_has_not_come_gets_202(network):
    network.post(relay())
    answer = network.http.get(f"{network.path}/allocation", params={"min_revision": 2, "wait_s": 0.1})
    assert (answer.status_code, answer.headers["Retry-After"], answer.json()["revision"]) == (202, "1", 1)


def test_nodes_and_devices_read_their_own_orders(network):
    network.post(relay(devices=[*relay()["devices"], {"id": "a/b ?#"}]))
    allocation = network.allocation()
    far, router = network.get("/allocation/devices/far"), network.get("/allocation/nodes/r1")
    assert far.items() >= (allocation["devices"][0] | {"served": True, "version": 1}).items()
    assert [router[part] for part in ("devices", "links", "schedule")] == [
        allocation["devices"][:1],
        allocation["links"],
        allocation["schedule"],
    ]
    assert network.get("/allocation/devices/a%2Fb%20%3F%23")["reason"] == "no_link"
    assert network.http.get(f"{network.path}/allocation/nodes/far").status_code == 404


def test_an_explanation_is_told_apart_from_a_device_of_that_name(network):
    network.post(relay(devices=[*relay()["devices"], {"id": "far/explanation"}]))
    network.allocation()
    assert network.get("/allocation/devices/far/explanation")["alternatives"][0]["obstacle"] == "gain"
    assert network.get("/allocation/devices/far%2Fexplanation")["reason"] == "no_link"
    assert network.get("/allocation/devices/far%2Fexplanation/explanation")["remedies"]
    assert network.get("/allocation/explanation")["one_more_subchannel"]["value"] >= 0
    assert network.http.get(f"{network.path}/allocation/devices/ghost/explanation").status_code == 404


def test_bad_input_names_the_field_and_leaves_the_state_alone(network):
    network.post(relay())
    before = network.get("/state")
    for state, field, mend in BAD_STATES:
        answer = network.http.post(f"{network.path}/state", content=json.dumps(state), headers=JSON)
        assert (answer.status_code, answer.headers["Content-Type"]) == (422, "application/problem+json")
        assert answer.json()["errors"][0]["field"] == field
        assert mend in answer.json()["detail"]
    for body, status in [("{", 400), ("", 400), (b"\xff\x00\xfe", 400), ('"{}"', 422), ('{"\\ud800": 1}', 422)]:
        assert network.http.post(f"{network.path}/state", content=body, headers=JSON).status_code == status
    assert (network.get("/state"), network.get()["revision"]) == (before, 1)


def test_a_refused_report_says_that_its_reclaim_was_not_applied(network):
    def refusal(report, key="new", path=network.path):
        answer = network.http.post(f"{path}/reports", json=report, headers={"Idempotency-Key": key})
        return answer.status_code, answer.json()["detail"].endswith('Send it alone: {"band": {"reclaimed": true}}.')

    network.post(relay())
    network.report("used")
    bad_gain = {"devices": [{"id": "far", "gains_db": {"r1": 92}}]}
    other_kind = {"nodes": [{"id": "r1", "position": {"lat": 1, "lon": 1}}]}
    for reclaimed in (True, False):
        band = {"band": {"reclaimed": reclaimed}}
        refusals = [
            refusal(bad_gain | band),
            refusal(other_kind | band),
            refusal(band, "used"),
            refusal(band, "k" * 201),
        ]
        assert refusals == [(422, reclaimed)] * 4
        assert refusal(band, path="/v1/networks/nowhere") == (404, reclaimed)
    assert (network.get()["band"], network.get()["revision"]) == ("available", 2)


def test_a_bad_name_or_query_is_explained(server):
    assert "letters, digits" in server.http.post("/v1/networks/-x/state", json=relay()).json()["detail"]
    assert "wait_s" in server.http.get("/v1/networks/x/allocation?wait_s=soon").json()["detail"]
    assert "/docs" in server.http.get("/v2").json()["detail"]


def test_utf_16_reads_like_utf_8(network):
    answer = network.http.post(f"{network.path}/state", content=json.dumps(relay()).encode("utf-16"), headers=JSON)
    assert answer.status_code == 202
    assert len(network.allocation()["devices"]) == 2


def test_a_deleted_network_is_gone(network):
    network.post(relay())
    assert network.http.delete(network.path).status_code == 204
    for route in ("", "/state", "/allocation", "/allocations", "/events"):
        assert network.http.get(network.path + route).status_code == 404
    assert network.http.post(f"{network.path}/reports", json={}).status_code == 404


def test_a_what_if_solve_can_be_read_verified_and_deleted(server):
    path = f"/v1/solves/{server.http.post('/v1/solves', json={'state': relay(), 'gap': 0.01}).json()['id']}"
    allocation = eventually(lambda: server.http.get(path).json().get("allocation"))
    assert server.http.get(path).json()["status"] == "done"
    claim = {"state": relay(), "allocation": allocation}
    assert server.http.post("/v1/verify", json=claim).json() == {"valid": True, "violations": []}
    allocation["devices"][0]["power_w"] = 5
    assert server.http.post("/v1/verify", json=claim).json()["violations"][0]["rule"] == "power"
    assert (server.http.delete(path).status_code, server.http.get(path).status_code) == (204, 404)


def test_the_papers_method_runs_as_a_what_if_or_says_why_it_cannot(server):
    def outcome(state):
        request = {"state": state, "method": "parametric", "options": {"inner": "joint"}}
        path = server.http.post("/v1/solves", json=request).headers["Location"]
        return eventually(lambda: (solve := server.http.get(path).json())["status"] in ("done", "failed") and solve)

    assert outcome(case_data("paper-10"))["allocation"]["parametric"]["relaxed"] > 0
    assert "devices[0].traffic_bps" in outcome(relay())["error"]


@pytest.mark.slow
def test_a_location_begins_with_the_proxys_prefix(redis):
    with Server("--redis-url", redis.url, "--workers", 0, "--root-path", "/radio/ssp") as server:
        posted = server.http.post("/v1/networks/n/state", json=relay())
        assert posted.headers["Location"] == "/radio/ssp/v1/networks/n/allocation?min_revision=1"
        solve = server.http.post("/v1/solves", json={"state": relay()})
        assert solve.headers["Location"] == f"/radio/ssp/v1/solves/{solve.json()['id']}"


def test_the_service_is_healthy_and_serves_its_description(server):
    assert [server.http.get(path).status_code for path in ("/healthz", "/readyz", "/openapi.json", "/docs")] == [
        200
    ] * 4


def test_openapi_yaml_is_current():
    assert (ROOT / "openapi.yaml").read_text("utf-8") == as_yaml(), "Run make openapi"
