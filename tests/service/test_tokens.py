"""Tokens that are tied to one node, and tokens that only read."""

import httpx
import pytest

from tests.support.networks import at, relay
from tests.support.service import Network, Server

NOT_APPLIED = "reclaim in this report was not applied. Send it alone"
RECLAIM = {"band": {"reclaimed": True}}
HEARD = {"id": "far", "gains_db": {"r1": -90}}
THREE_NODES = relay(nodes=[*relay()["nodes"], {"id": "r2", "role": "router", "position": at(0, 900)}])


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(
        "--data-dir", tmp_path_factory.mktemp("tokens"), "--workers", 0, token="the-operators-token"
    ) as running:
        running.network("other", relay())
        yield running


@pytest.fixture
def holder(server, network):
    """Creates `network`, and gives it as the holder of a new token sees it."""
    network.post(THREE_NODES)
    with httpx.Client(base_url=server.url, trust_env=False, verify=False) as http:

        def issue(path=network.path, **wanted):
            issued = server.http.post(f"{path}/tokens", json=wanted)
            assert issued.status_code == 201, issued.text
            http.headers["Authorization"] = f"Bearer {issued.json()['token']}"
            return Network(http, network.name)

        yield issue


def test_a_nodes_token_leaves_the_modelled_gains_of_other_nodes(network, holder):
    holder(node="r1").report(devices=[{"id": "near", "gains_db": {"r1": -160}}])
    near = network.http.get(f"{network.path}/state").json()["devices"][1]
    assert (near["gains_db"], sorted(near["predicted_gains"])) == ({"r1": -160}, ["bs", "r1", "r2"])


def test_a_nodes_token_reports_what_that_node_observes_and_may_reclaim(network, holder):
    holder(node="r1").report(
        devices=[
            HEARD | {"traffic_bps": 60, "battery_j": 8000, "position": at(950)},
            HEARD | {"id": "new", "report_interval_s": 60},
        ],
        nodes=[{"id": "r1", "up": True, "position": at(910), "applied_version": 0}],
        links=[{"from": "r1", "to": "bs", "gain_db": -100}, {"from": "r2", "to": "r1", "gain_db": -110}],
        **RECLAIM,
    )
    state = network.get("/state")
    assert state["devices"][0]["gains_db"] == {"r1": -90, "bs": -131}
    assert (len(state["devices"]), len(state["mesh"]["links"]), network.get()["band"]) == (3, 2, "reclaimed")
    assert network.get("/tokens")["tokens"][0].items() >= {"label": "r1", "node": "r1", "read_only": False}.items()


@pytest.mark.parametrize(
    ("report", "field"),
    [
        ({"nodes": [{"id": "r1"}, {"id": "r2", "up": False}]}, "nodes[1].id"),
        ({"links": [{"from": "r2", "to": "bs", "gain_db": -90}]}, "links[0]"),
        ({"devices": [{"id": "far", "gains_db": {"r1": -90, "bs": -90}}]}, "devices[0].gains_db.bs"),
        ({"devices": [{"id": "near", "battery_j": 1}]}, "devices[0].gains_db.r1"),
        ({"devices": [{"id": "near"}]}, "devices[0].gains_db.r1"),
        ({"devices": [HEARD | {"remove": True}]}, "devices[0].remove"),
        ({"devices": [HEARD | {"allowed_nodes": []}]}, "devices[0].allowed_nodes"),
        ({"devices": [HEARD | {"weight": 1}]}, "devices[0].weight"),
        ({"devices": [HEARD | {"radio": "lte"}]}, "devices[0].radio"),
        ({"devices": [HEARD | {"required": True}]}, "devices[0].required"),
        ({"devices": [HEARD | {"wake_j": 1}]}, "devices[0].wake_j"),
        ({"band": {"reclaimed": False}}, "band.reclaimed"),
        ({"band": {}}, "band"),
        ({"band": {"samples_hz": []}}, "band"),
        ({"band": {"samples_hz": [1e6]}}, "band.samples_hz"),
    ],
)
def test_a_nodes_token_cannot_speak_for_anything_else(network, holder, report, field):
    answer = holder(node="r1").http.post(f"{network.path}/reports", json=report)
    assert (answer.status_code, [error["field"] for error in answer.json()["errors"]]) == (403, [field])
    assert answer.json()["detail"].startswith(field)
    assert answer.json()["detail"].endswith("or send it with a token for the whole network.")
    assert network.get()["revision"] == 1


def test_a_token_with_no_node_still_speaks_for_the_whole_network(network, holder):
    holder().report(
        devices=[{"id": "far", "remove": True}], nodes=[{"id": "r2", "up": False}], band={"samples_hz": [1]}
    )
    assert (network.get()["devices"], network.get("/tokens")["tokens"][0]["label"]) == (1, "router")


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_read_only_token_reads_and_changes_nothing(network, holder, everywhere):
    reader = holder("/v1" if everywhere else network.path, read_only=True)
    assert reader.get("/state") == network.get("/state")
    listed = {entry["network"] for entry in reader.http.get("/v1/networks").json()["networks"]}
    assert listed == ({network.name, "other"} if everywhere else {network.name})
    for path in ("/v1/networks/other/state", "/metrics"):
        assert reader.http.get(path).status_code == (200 if everywhere else 403)
    for path, methods in reader.http.get("/openapi.json").json()["paths"].items():
        for method in methods:
            if method not in ("get", "head") or any(
                word in path for word in ("tokens", "solves", "placements", "assessments")
            ):
                answer = reader.http.request(method, path.format(network=network.name, id="x"), json={})
                assert (answer.status_code, "may only read" in answer.text) == (403, True), (method, path)
    assert network.get()["revision"] == 1


@pytest.mark.slow
def test_revoking_a_service_wide_token_ends_its_reads_and_streams(server, network, holder):
    reader = holder("/v1", label="console")
    listed = server.http.get("/v1/tokens").json()["tokens"][-1]
    assert listed.items() >= {"label": "console", "network": None, "read_only": True}.items()
    with reader.http.stream("GET", f"{network.path}/events", timeout=60) as stream:
        assert [server.http.delete(f"/v1/tokens/{listed['id']}").status_code for _ in range(2)] == [204, 404]
        assert (stream.status_code, stream.read().startswith(b"retry")) == (200, True)
    assert reader.http.get(network.path).status_code == 401


@pytest.mark.parametrize(
    ("path", "wanted", "field"),
    [
        ("/v1/networks/other", {"node": "r9"}, "node"),
        ("/v1/networks/other", {"node": "r1", "read_only": True}, "node"),
        ("/v1", {"read_only": False}, "read_only"),
        ("/v1", {"node": "r1"}, "node"),
    ],
)
def test_a_token_that_makes_no_sense_is_not_issued(server, path, wanted, field):
    answer = server.http.post(f"{path}/tokens", json=wanted)
    assert (answer.status_code, answer.json()["errors"][0]["field"]) == (422, field)


def test_a_reclaim_that_is_refused_for_its_token_is_said_to_be_lost(network, holder):
    for wanted, path in [
        ({"node": "r1"}, network.path),
        ({"read_only": True}, network.path),
        ({}, "/v1/networks/other"),
    ]:
        sender, report = holder(**wanted).http, {"nodes": [{"id": "r2"}]}
        answers = [sender.post(f"{path}/reports", json=body) for body in (report | RECLAIM, report)]
        assert [(answer.status_code, NOT_APPLIED in answer.text) for answer in answers] == [(403, True), (403, False)]
    assert sender.post(f"{path}/reports", content="{").status_code == 403
    assert network.get()["band"] == "available"


def test_a_caller_can_ask_what_it_may_do(server, network, holder):
    assert server.http.get("/v1/me").json() == {"operator": True, "read_only": False}
    rights = {"operator": False, "read_only": False, "network": network.name, "node": "r1", "label": "r1"}
    assert holder(node="r1").http.get("/v1/me").json() == rights
    assert holder("/v1").http.get("/v1/me").json() == {"operator": False, "read_only": True, "label": "reader"}
