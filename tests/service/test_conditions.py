"""Preconditions and HEAD, by RFC 9110."""

import httpx
import pytest

from ssp_client import Controller, ControllerError
from ssp_solver import NetworkState
from tests.support.networks import relay

SOON, LATER = "2998-01-01T00:00:00Z", "2999-01-01T00:00:00Z"


@pytest.fixture
def ask(network):
    """Sends a request about the state, and gives its status."""

    def send(method, body=None, route="/state", **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return network.http.request(method, network.path + route, json=body, headers=headers).status_code

    return send


def read(network):
    answer = network.http.get(f"{network.path}/state")
    return answer.json(), answer.headers["etag"], answer.headers["ssp-edit-tag"]


def test_a_state_that_was_read_before_a_renewal_cannot_undo_it(network, ask):
    network.post(relay())
    network.report(band={"expires_at": {"r1": SOON}})
    state, etag, _ = read(network)
    network.report(band={"expires_at": {"r1": LATER}})
    assert (ask("POST", state, if_match=etag), ask("GET", if_none_match=etag)) == (412, 200)
    state, etag, _ = read(network)
    assert (state["band"]["expires_at"], ask("POST", state, if_match=etag)) == ({"r1": LATER}, 202)
    state["band"]["expires_at"]["r1"] = SOON
    assert ask("POST", state, if_match=read(network)[1]) == 202


def test_if_none_match_creates_a_network_and_overwrites_none(network, ask):
    assert [ask("POST", relay(), if_none_match="*") for _ in range(2)] == [202, 412]
    etag = read(network)[1]
    assert [ask("PATCH", {}, if_none_match=tag) for tag in ("*", f"W/{etag}", '"other"')] == [412, 412, 202]
    assert (ask("DELETE", route="", if_none_match="*"), network.get()["revision"]) == (412, 2)


def test_a_stale_tag_deletes_nothing(network, ask):
    network.post(relay())
    etag = read(network)[1]
    assert ask("GET", if_none_match=etag) == 304
    network.report(nodes=[{"id": "r1", "up": False}])
    assert (ask("DELETE", route="", if_match=etag), ask("GET", if_match=etag)) == (412, 412)
    assert [ask("DELETE", route="", if_match=tag) for tag in (read(network)[1], "*")] == [204, 404]


def test_only_an_operators_edits_change_the_edit_tag(network, ask):
    network.post(relay())
    state, _, tag = read(network)
    network.report(devices=[{"id": "far", "gains_db": {"r1": -91}}])
    assert ask("POST", state, if_match=tag) == 412
    assert [ask("PATCH", {}, if_match=tag) for _ in range(2)] == [202, 412]
    tag = read(network)[2]
    network.post(relay())
    assert ask("PATCH", {}, if_match=tag) == 412


def test_a_tag_that_a_proxy_has_weakened_is_named_as_the_cause(network):
    network.post(relay())
    refused = network.http.patch(f"{network.path}/state", json={}, headers={"If-Match": f"W/{read(network)[1]}"})
    assert (refused.status_code, "proxy that compresses" in refused.json()["detail"]) == (412, True)


@pytest.mark.parametrize("route", ["", "/state", "/allocation", "/allocation/nodes/r1", "/events", "/nothing"])
def test_head_has_the_headers_of_get(server, network, route):
    network.post(relay())
    network.settled()
    with httpx.Client(base_url=server.url, trust_env=False) as http:
        head = http.head(network.path + route)
        with http.stream("GET", network.path + route) as get:
            names = ("content-type", "etag")
            assert (head.status_code, *map(head.headers.get, names)) == (get.status_code, *map(get.headers.get, names))


def test_the_client_can_create_a_network_without_replacing_one(server, network):
    with Controller(server.url, network.name) as client:
        assert client.create(NetworkState.parse(relay())) == 1
        with pytest.raises(ControllerError, match="exists"):
            client.create(NetworkState.parse(relay()))
