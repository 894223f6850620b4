import pytest

from ssp_service.intake.sizes import check_pairs, check_size
from ssp_service.settings import Limits
from ssp_solver import InputError, NetworkState, Placement, place, solve
from tests.support.networks import at, relay
from tests.support.service import eventually


def site(x_m):
    return {"id": f"s{x_m}", "role": "candidate", "position": at(x_m)}


def town(*sites):
    return {
        "nodes": [{"id": "bs", "role": "base_station", "position": at(0)}, *map(site, sites)],
        "devices": [{"id": "m", "position": at(1600), "radio": "lte-m", "traffic_bps": 1, "battery_j": 18_000}],
        "band": {"bandwidth": {"kind": "fixed", "hz": 2e6}},
        "policy": {"objective": "battery"},
    }


def test_a_placement_on_a_grid_gives_positions_and_the_state_as_built(server):
    posted = server.http.post("/v1/placements", json={"state": town(), "budget": 1, "grid_m": 500})
    path = posted.headers["Location"]
    assert (posted.status_code, path) == (202, f"/v1/placements/{posted.json()['id']}")
    placement = Placement.parse(eventually(lambda: server.http.get(path).json().get("placement")))
    built = NetworkState.parse(server.http.get(f"{path}/state").json())
    (router,) = [node for node in built.nodes if node.role == "router"]
    assert [(site.id, site.position) for site in placement.sites] == [(router.id, router.position)]
    assert solve(built).objective.value == pytest.approx(placement.value, rel=0.01)
    as_solve = path.replace("placements", "solves")
    assert [server.http.request(method, as_solve).status_code for method in ("GET", "DELETE")] == [404, 404]
    assert (server.http.delete(path).status_code, server.http.get(path).status_code) == (204, 404)


def test_a_placement_takes_the_aims_of_the_library(server):
    aims, state = {"survive_failure": True, "visit_cost": 50, "years": 10, "min_life_years": 0.1}, town(1400, 1500)
    path = server.http.post("/v1/placements", json={"state": state} | aims).headers["Location"]
    found = Placement.parse(eventually(lambda: server.http.get(path).json().get("placement")))
    expected = place(NetworkState.parse(state), None, **aims)
    assert (found.chosen, found.model_fields_set) == (expected.chosen, expected.to_dict().keys())


def test_the_state_of_a_placement_that_waits_is_not_there_yet(controller):
    http = controller[0].http
    path = http.post("/v1/placements", json={"state": town(1500), "serve_all": True}).headers["Location"]
    answer = http.get(f"{path}/state")
    assert (answer.status_code, answer.json()["status"], http.delete(path).status_code) == (202, "queued", 204)


@pytest.mark.parametrize(
    ("body", "field", "mend"),
    [
        ({"state": town(), "budget": 1}, "state.nodes", "grid_m"),
        ({"budget": 0.5}, "budget", "Raise it"),
        ({}, "budget", "serve_all"),
        ({"budget": 1, "serve_all": True}, "serve_all", "Remove one"),
        ({"visit_cost": 1}, "years", "how many years"),
        ({"visit_cost": 1, "years": 5, "serve_all": True}, "serve_all", "Remove it"),
        ({"budget": 1, "grid_m": 0.01}, "grid_m", "Try"),
        ({"budget": 1, "time_limit_s": 601}, "time_limit_s", "--max-solve-s"),
    ],
)
def test_a_hopeless_placement_is_refused_at_once(server, body, field, mend):
    answer = server.http.post("/v1/placements", json={"state": town(1500)} | body)
    assert (answer.status_code, f'"field":"{field}"' in answer.text, mend in answer.text) == (422, True, True)


def test_candidates_have_limits_of_their_own():
    check_size(town(*range(5000)), Limits(nodes=1))
    with pytest.raises(InputError, match="5,001 candidates"):
        check_size({"state": town(*range(5001))}, Limits())
    with pytest.raises(InputError, match="3 pairs"):
        check_pairs(NetworkState.parse(town(1, 2)), Limits(devices=1, nodes=2))


def test_a_live_network_keeps_its_candidates_off_the_air(network):
    state = relay()
    built = sorted(node["id"] for node in state["nodes"])
    state["nodes"] += [{"id": f"s{k}", "role": "candidate"} for k in range(1001)]
    network.post(state)
    network.allocation()
    assert NetworkState.parse(network.get("/state")) == NetworkState.parse(state)
    network.report(
        devices=[{"id": state["devices"][0]["id"], "gains_db": {"s0": -60}}], nodes=[{"id": "s0", "applied_version": 1}]
    )
    assert network.get("/state")["devices"][0]["gains_db"]["s0"] == -60
    status = network.get()
    assert (status["nodes"], status["lagging_nodes"], status["applied_versions"]) == (len(built), built, {})
    answer = network.http.get(f"{network.path}/allocation/nodes/s0")
    assert (answer.status_code, "is a candidate" in answer.text) == (404, True)
