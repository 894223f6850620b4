import json

import httpx
import pytest

from ssp_service.store.connection import connect
from tests.support.networks import relay
from tests.support.service import Server, ssp

TOKEN = "the-operators-own-token"
LIMITS = {
    "body-mb": 0.01,
    "devices": 3,
    "nodes": 2,
    "subchannels": 100,
    "slots": 5,
    "waiting-solves": 1,
    "streams": 1,
    "networks": 3,
}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("guarded")


@pytest.fixture(scope="module")
def guarded(folder):
    flags = [f"--max-{name}={value}" for name, value in LIMITS.items()]
    with Server("--data-dir", folder, "--workers", 0, "--log-level", "debug", *flags, token=TOKEN) as running:
        for name in ("mine", "theirs"):
            running.network(name, relay())
        yield running


def test_every_route_but_health_and_docs_needs_the_token(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False) as stranger:
        for path, methods in stranger.get("/openapi.json").json()["paths"].items():
            for method in methods if path not in ("/healthz", "/readyz") else ():
                for headers in ({}, bearer(TOKEN[:-1]), bearer("ssp~mine~0~0")):
                    answer = stranger.request(method, path.format(network="mine", id="x", version=1), headers=headers)
                    assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer"), path
        assert stranger.get("/readyz").status_code == 200


def test_a_routers_token_only_reports_to_and_reads_its_own_network_until_revoked(guarded, folder):
    issued = guarded.http.post("/v1/networks/mine/tokens", json={"label": "r1"}).json()

    def status(method, path, **options):
        return guarded.http.request(method, path, headers=bearer(issued["token"]), **options).status_code

    assert (status("POST", "/v1/networks/mine/reports", json={}), status("GET", "/v1/networks/mine/state")) == (
        202,
        200,
    )
    listed = guarded.http.get("/v1/networks", headers=bearer(issued["token"])).json()["networks"]
    assert [entry["network"] for entry in listed] == ["mine"]
    for request in [
        "POST /v1/networks/theirs/reports",
        "GET /v1/networks/theirs/allocation",
        "POST /v1/networks/mine/state",
        "DELETE /v1/networks/mine",
        "PUT /v1/networks/mine/pause",
        "POST /v1/networks/mine/tokens",
        "POST /v1/solves",
        "POST /v1/verify",
        "GET /metrics",
    ]:
        assert status(*request.split(), json={}) == 403, request

    secret = issued["token"].rpartition("~")[2]
    with connect((folder / "store.url").read_text()) as client:
        stored = json.dumps(client.hgetall("ssp:net:mine:tokens"))
    assert issued["id"] in stored
    for text in (stored, guarded.output, guarded.http.get("/v1/networks/mine/tokens").text):
        assert secret not in text
        assert TOKEN not in text
    assert guarded.http.delete(f"/v1/networks/mine/tokens/{issued['id']}").status_code == 204
    assert status("GET", "/v1/networks/mine") == 401


@pytest.mark.slow
def test_another_address_needs_a_token_or_the_insecure_flag(tmp_path):
    refused = ssp("serve", "--host", "0.0.0.0", "--port", 0, "--data-dir", tmp_path)
    assert (refused.returncode, "--insecure" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "rebound.example"}, 403),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        (
            {"Content-Type": "application/json; charset=utf-8", "Host": "localhost:1", "Origin": "http://localhost:1"},
            202,
        ),
    ],
)
def test_without_a_token_a_page_from_elsewhere_cannot_drive_the_service(network, headers, status):
    assert network.http.post(f"{network.path}/state", json=relay(), headers=headers).status_code == status


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"devices": [{"id": u} for u in range(4)]}, "--max-devices"),
        ({"silent": {"devices": [{"id": u} for u in range(4)]}}, "silent.devices has 4"),
        ({"nodes": [{"id": k, "role": "base_station"} for k in range(3)]}, "--max-nodes"),
        ({"access": {"subchannels": 101}}, "--max-subchannels"),
        ({"access": {"slots": 6}}, "--max-slots"),
        ({"mesh": json.loads("[" * 17 + "]" * 17)}, "nested"),
    ],
)
def test_a_state_past_a_limit_is_refused_on_every_route(guarded, changes, words):
    state = relay(**changes)
    for path, body in [
        ("/v1/networks/mine/state", state),
        ("/v1/solves", {"state": state}),
        ("/v1/verify", {"state": state}),
    ]:
        answer = guarded.http.post(path, json=body)
        assert (answer.status_code, words in answer.json()["detail"]) == (422, True)


def test_reports_cannot_grow_a_network_past_the_limit(guarded):
    def status(*devices):
        return guarded.http.post("/v1/networks/theirs/reports", json={"devices": devices}).status_code

    assert [status({"id": 1}, {"id": 2}), status({"id": 1}), status({"id": 2})] == [422, 202, 422]
    assert status({"id": 2}, {"id": 1, "remove": True}) == 202


def test_a_body_past_the_limit_is_413_even_when_chunked(guarded):
    for content in (b" " * 20_000, iter([b" " * 1000] * 20)):
        assert guarded.http.post("/v1/networks/mine/state", content=content).status_code == 413


@pytest.mark.slow
def test_too_many_networks_solves_or_streams_are_refused(guarded):
    assert [guarded.http.post(f"/v1/networks/{name}/state", json=relay()).status_code for name in "ab"] == [202, 422]
    assert guarded.http.post("/v1/solves", json={"state": relay(), "time_limit_s": 601}).status_code == 422
    assert [guarded.http.post("/v1/solves", json={"state": relay()}).status_code for _ in range(2)] == [202, 429]
    with guarded.http.stream("GET", "/v1/networks/mine/events") as stream:
        refused = guarded.http.get("/v1/networks/mine/events")
        assert (stream.status_code, refused.status_code, refused.headers["Retry-After"]) == (200, 429, "1")
