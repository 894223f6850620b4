import itertools
import random

import pytest

from ssp_cli import examples
from ssp_client import Controller, ControllerError
from ssp_solver import Allocation, NetworkState, verify
from tests.support.networks import at, measured, relay
from tests.support.service import nodes_of, simulated

pytestmark = pytest.mark.slow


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
    score = simulated(server, network, *pace)
    assert min(score["reclaims"], score["router_failures"], score["handovers"], score["publications"]) >= 1
    assert (score["rounds"], score["collisions_within_a_version"], score["failed_requests"]) == (25, 0, 0)
    assert score["bits"] > score["base_stations_alone"]["bits"]
    assert score["bits"] + sum(score["lost_bits"].values()) == pytest.approx(score["offered_bits"])
    assert len(network.get()["applied_versions"]) == 9


def test_the_median_simulated_device_is_more_efficient_than_with_base_stations_alone(server, network):
    # No outages: what those cost in orders depends on how fast this machine prepares fallbacks.
    pace = ["--duration", 2, "--interval", 0.4, "--primary-every", 0, "--failure-every", 0]
    score = simulated(server, network, *pace)
    assert score["median_device_bits_per_j"] > 2 * score["base_stations_alone"]["median_device_bits_per_j"]


def test_simulated_routers_with_modes_and_a_fade_margin_deliver_nearly_everything(server, network):
    mesh = {"modes": "802.11af", "fade_margin_db": 3, "frame_slots": 6}
    band = {"bandwidth": {"kind": "fixed", "hz": 3e6}}
    network.post(examples.grid(1, 20, 4, base_stations_a_side=2) | {"mesh": mesh, "band": band})
    assert max(len(entry["links"]) for entry in network.allocation()["schedule"]) > 1
    pace = ["--duration", 4, "--interval", 0.4, "--primary-every", 0, "--failure-every", 0]
    weather = ["--shadowing-db", 0, "--step-m", 0, "--mesh-shadowing-db", 1]
    score = simulated(server, network, *pace, *weather, "--in-place")
    assert score["relayed_bits"] > 0.95 * score["offered_relayed_bits"] > 0
    assert (score["collisions_within_a_version"], score["failed_requests"]) == (0, 0)
    assert network.get("/state")["mesh"]["links"]


def test_sends_reach_their_nodes_outlast_a_fade_within_the_margin_and_end_with_a_reclaim(network):
    def faded_to(gain_db):
        network.report(links=[{"from": "r1", "to": "bs", "gain_db": gain_db}])
        return network.allocation()

    def is_valid(allocation):
        return verify(NetworkState.parse(network.get("/state")), Allocation.parse(allocation))

    # Noise is at -137 dBW, so the SNR is 21 dB, and 18 dB after the margin.
    links = [{"from": "r1", "to": "bs", "gain_db": -116}]
    mesh = {"modes": "802.11af", "fade_margin_db": 3, "frame_slots": 10, "links": links}
    network.post(relay(mesh=mesh, band={"bandwidth": {"kind": "fixed", "hz": 1e6}}))
    first = network.allocation()
    send = {"from": "r1", "to": "bs", "mode": "mcs4", "power_w": 1}
    for node in ("r1", "bs"):
        (entry,) = network.get(f"/allocation/nodes/{node}")["schedule"]
        assert (entry["share"], entry["sends"]) == (0.1, [send])

    kept = faded_to(-118.9)
    assert (kept["version"], kept["state_revision"]) == (first["version"], network.revision)
    slower = faded_to(-123)
    assert (slower["version"], slower["schedule"][0]["sends"]) == (first["version"] + 1, [send | {"mode": "mcs2"}])
    assert is_valid(slower)
    assert (slower["changes"]["handovers"], slower["changes"]["schedule_changed"]) == (0, True)
    why = network.get("/allocation/devices/far/explanation")
    assert (why["orders"], [other["node"] for other in why["alternatives"]]) == (slower["devices"][0], ["bs"])
    assert why["margins"] == network.get("/allocation/explanation")

    network.report(band={"reclaimed": True})
    assert network.get("/allocation/nodes/r1")["schedule"] == []
    fallback = network.get(f"/allocations/{slower['version'] + 1}")
    assert (fallback["cause"], fallback["links"]) == ("band_reclaimed", [])
    assert is_valid(fallback)
