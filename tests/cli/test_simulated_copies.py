import pytest

from ssp_cli import examples
from ssp_client import ControllerError
from ssp_simulator.sandbox import sandbox_for
from ssp_solver import NetworkState
from tests.cli.test_simulated_switching import simulated
from tests.support.networks import relay
from tests.support.service import Server

pytestmark = pytest.mark.slow

STORMY = ["--duration", 1, "--interval", 0.2, "--primary-every", 2, "--failure-every", 2]


def test_a_network_that_the_simulator_did_not_create_is_left_alone_unless_it_is_told(server, network):
    network.post(relay())
    before = network.settled(), network.get(), network.get("/state")
    score = simulated(server, network, *STORMY)
    assert min(score["reclaims"], score["router_failures"], score["bits"]) > 0
    assert (network.settled(), network.get(), network.get("/state")) == before
    assert server.http.get(f"/v1/networks/{score['network']}").status_code == 404
    assert simulated(server, network, *STORMY, "--in-place")["network"] == network.name
    assert network.get("/state")["devices"] != before[2]["devices"]


def test_only_the_simulators_own_networks_need_no_copy_and_a_copy_needs_the_operator(tmp_path):
    def sandbox_of(name, token="operator-token-for-this-test", given=None):
        with sandbox_for(server.url, name, token, given, False, NetworkState.parse(examples.campus())) as (sandbox, *_):
            return sandbox.network

    with Server("--data-dir", tmp_path, token="operator-token-for-this-test") as server:
        assert [sandbox_of(name) for name in ("demo", "demo", "simulated", "simulated")] == ["demo"] * 2 + [
            "simulated"
        ] * 2
        edit = {"nodes": [{"id": "added", "role": "router"}]}
        assert server.http.patch("/v1/networks/demo/state", json=edit).is_success
        assert sandbox_of("demo") == "demo"
        server.network("demo", relay())
        assert sandbox_of("demo").startswith("demo-simulated-")
        longest = server.network("n" * 64, relay())
        assert len(sandbox_of(longest.name, given=NetworkState.parse(examples.small()))) == 64
        assert longest.get()["revision"] == 1
        token = server.http.post(f"{longest.path}/tokens", json={}).json()["token"]
        with pytest.raises(ControllerError, match="--in-place"):
            sandbox_of(longest.name, token)


def test_candidate_sites_play_no_part(server, network):
    data = relay(mesh={"links": [{"from": "pole", "to": "bs", "gain_db": -90}]})
    data["nodes"].insert(0, {"id": "pole", "role": "candidate"})
    data["devices"][0]["gains_db"]["pole"] = -60
    network.post(data)
    assert simulated(server, network, "--duration", 0.4, "--interval", 0.2)["bits"] > 0
