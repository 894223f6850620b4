import itertools
import json
import random

import pytest

from ssp_cli.client import Controller, ControllerError
from ssp_solver import Allocation, NetworkState, verify
from tests.support.networks import at, measured, relay
from tests.support.service import nodes_of, ssp


def test_jitter_within_the_margin_moves_almost_nothing_and_a_deep_fade_is_answered(network):
    state, rng = measured("urban-35-mixed", fade_margin_db=3), random.Random(1)
    network.post(state)
    allocations = [network.allocation()]
    for _ in range(50):
        network.report(
            devices=[
                {
                    "id": device["id"],
                    "gains_db": {node: db + rng.uniform(-1, 1) for node, db in device["gains_db"].items()},
                }
                for device in state["devices"]
            ]
        )
        allocations.append(network.allocation())
    assert allocations[-1]["version"] <= 10
    for before, after in itertools.pairwise(map(nodes_of, allocations)):
        assert sum(before[name] != node for name, node in after.items()) <= 0.02 * len(after)

    victim = max(allocations[-1]["devices"], key=lambda device: device["efficiency_bits_per_j"])
    gain_db = next(device for device in state["devices"] if device["id"] == victim["id"])["gains_db"][victim["node"]]
    network.report(devices=[{"id": victim["id"], "gains_db": {victim["node"]: gain_db - 20}}])
    answer = network.allocation()
    assert answer["version"] == allocations[-1]["version"] + 1
    assert verify(NetworkState.parse(network.get("/state")), Allocation.parse(answer))


def publish(network, count):
    for _ in range(count):
        network.report(devices=[{"id": f"d{network.revision}", "position": at(20)}])
        network.allocation()


def test_events_start_with_the_current_version_and_resume_after_any_other(server, network):
    network.post(relay())
    network.allocation()
    publish(network, 2)
    with Controller(server.url, network.name) as controller:
        fresh, resumed = controller.events(), controller.events(after=1)
        assert [next(fresh).version, next(resumed).version, next(resumed).version] == [3, 2, 3]
        publish(network, 1)
        event = next(fresh)
        assert (event.version, event.cause, event.changes.joined) == (4, "report", 1)
        resumed.close()
        network.http.delete(network.path)
        with pytest.raises(ControllerError, match="no network"):
            next(fresh)


def test_history_is_bounded(network):
    network.post(relay())
    network.allocation()
    publish(network, 11)
    assert [entry["version"] for entry in network.get("/allocations")["allocations"]] == list(range(12, 2, -1))
    assert len(network.get("/allocations/3")["devices"]) == 4
    assert network.http.get(f"{network.path}/allocations/2").status_code == 404


def test_simulated_routers_never_collide_within_a_version_and_beat_base_stations_alone(server, network):
    pace = ["--duration", 10, "--interval", 0.4, "--primary-every", 14, "--failure-every", 12]
    result = ssp("simulate", "--url", server.url, "--network", network.name, *pace, "--json")
    assert (result.returncode, result.stderr) == (0, "")
    score = json.loads(result.stdout)
    assert min(score["reclaims"], score["router_failures"], score["handovers"], score["publications"]) >= 1
    assert (score["rounds"], score["collisions_within_a_version"], score["failed_requests"]) == (25, 0, 0)
    assert score["median_device_bits_per_j"] > score["base_stations_alone"]["median_device_bits_per_j"]
    assert len(network.get()["applied_versions"]) == 9
