from statistics import NormalDist

import pytest

from ssp_solver import InputError, NetworkState, assess, solve
from ssp_solver.assessment.losses import Losses
from ssp_solver.assessment.outages import RouterDown
from ssp_solver.insight.chance import least_gain_db
from ssp_solver.radio.network import Network
from tests.support.networks import at, random_network, relay, with_channels, with_mesh_modes, with_radios
from tests.support.quick import few_quick

METER = {"traffic_bps": 50, "battery_j": 9000}


def chain(**changes):
    """bs, r1, r2 and r3 in a row, each linked only to its neighbours; and a spare router beside bs."""
    links = [("r1", "bs"), ("r2", "r1"), ("r3", "r2"), ("spare", "bs")]
    return (
        relay(
            nodes=[{"id": "bs", "role": "base_station"}, *({"id": name, "role": "router"} for name, _ in links)],
            mesh={"links": [{"from": i, "to": j, "gain_db": -60} for i, j in links]},
            devices=[
                METER | {"id": "end", "gains_db": {"r3": -90}},
                METER | {"id": "middle", "gains_db": {"r2": -90, "bs": -125}},
            ],
        )
        | changes
    )


def changes_by_device(state):
    return {one.id: 365.25 / one.battery_days if one.battery_days else 0 for one in solve(state).devices}


def without_router(data, name):
    nodes = [node | {"up": False} if str(node["id"]) == name else node for node in data["nodes"]]
    return NetworkState.parse(data | {"nodes": nodes})


def test_a_failure_strands_the_devices_of_the_routers_behind_it():
    found = assess(NetworkState.parse(chain()))
    assert {one.node: (one.stranded, one.cut_off, one.basis) for one in found.failures} == {
        "r1": (["end"], ["r2", "r3"], "solve"),
        "r2": (["end"], ["r3"], "solve"),
        "r3": (["end"], [], "solve"),
        "spare": ([], [], "unused"),
    }
    assert [one.node for one in found.failures[2:]] == ["r3", "spare"]
    now, after = changes_by_device(NetworkState.parse(chain())), changes_by_device(without_router(chain(), "r1"))
    assert found.baseline.battery_changes_per_year == pytest.approx(sum(now.values()))
    (band,) = found.channel_losses
    for loss in (found.failures[0], band):
        assert (loss.stranded, loss.served, loss.stranded_for_capacity) == (["end"], 1, 0)
        assert loss.battery_changes_per_year == pytest.approx(after["middle"], rel=0.01)
        assert loss.extra_battery_changes_per_year == pytest.approx(after["middle"] - now["middle"], rel=0.01)


@pytest.mark.parametrize("seed", few_quick([2, 3, 4, 5, 6, 8], quick=2))
def test_the_stranded_are_those_of_a_fresh_solve(seed):
    data = random_network(seed, devices=(4, 10), routers=(2, 4), subchannels=(3, 12))
    if seed % 2:
        data = with_channels(with_mesh_modes(data, seed), seed)
    if seed % 3 == 0:
        data = with_radios(data, seed, "battery")
    state = NetworkState.parse(data)
    found, now = assess(state), changes_by_device(state).keys()
    cases = [(one, without_router(data, one.node)) for one in found.failures]
    cases += [
        (c, state.without_channel(c.channel) if c.channel else state.without_band()) for c in found.channel_losses
    ]
    for loss, broken in cases:
        after = changes_by_device(broken).keys()
        assert (set(loss.stranded), loss.served) == (now - after, len(after))


def test_a_device_in_reach_is_stranded_when_the_others_need_its_room():
    devices = [{"id": u, "gains_db": {"r1": -90, "bs": -125 - u}, "min_rate_bps": 7e5} for u in range(4)]
    data = relay(devices=devices, access={"subchannels": 4}, band={"bandwidth": {"kind": "fixed", "hz": 2e7}})
    found = assess(NetworkState.parse(data))
    (failure,) = found.failures
    assert found.baseline.served == 4
    assert set(failure.stranded) == {one.id for one in solve(without_router(data, "r1")).unserved}
    assert failure.stranded_for_capacity == len(failure.stranded) > 0
    assert any("capacity" in warning for warning in found.warnings)


def test_a_shorter_frame_saves_a_device_where_the_frame_is_free():
    devices = [{"id": u, "gains_db": {"r1": -90, "bs": -128}, "min_rate_bps": 3e5} for u in range(3)]
    data = relay(devices=devices, access={"subchannels": 12, "slots": "auto"})
    assert assess(NetworkState.parse(data)).failures[0].served == len(solve(without_router(data, "r1")).devices) == 3


def test_storing_is_not_service():
    data = chain(policy={"max_delay_s": 3600}, stored=[{"id": "end", "node": "r3", "since": "2030-01-01T00:00:00Z"}])
    assert "end" in changes_by_device(without_router(data, "r2"))
    assert {one.node: one.stranded for one in assess(NetworkState.parse(data)).failures}["r2"] == ["end"]


def test_with_no_time_the_failures_are_estimated_and_say_so():
    state = NetworkState.parse(chain())
    hurried, full = assess(state, time_limit_s=1e-6), assess(state)
    assert [one.basis for one in hurried.failures] == ["estimate"] * 3 + ["unused"]
    assert [one.stranded for one in hurried.failures] == [one.stranded for one in full.failures]
    assert any("4 failures of 5 are estimates" in warning for warning in hurried.warnings)
    with pytest.raises(InputError, match="above 0"):
        assess(state, time_limit_s=0)


def test_an_estimate_of_battery_changes_is_close_to_a_solve_where_there_is_room():
    state, outage = NetworkState.parse(chain()), RouterDown("r1")
    losses = Losses(state, solve(state))
    estimate = losses.loss(losses.estimated(outage, outage.still_connected(state, losses.network)))
    after = changes_by_device(without_router(chain(), "r1"))
    assert estimate.battery_changes_per_year == pytest.approx(after["middle"], rel=0.05)


def test_measurements_go_to_doubtful_devices_and_only_one_to_a_street():
    least_db = least_gain_db(Network.build(NetworkState.parse(relay(devices=[METER | {"id": "m"}]))))[0]
    spots = {"a": (0, 0), "b": (10, 0), "c": (20, 0), "lone": (900, 4), "sure": (2000, 40), "lost": (3000, -40)}
    devices = [
        METER | {"id": name, "position": at(x_m), "predicted_gains": {"r1": {"gain_db": least_db + db, "sigma_db": 8}}}
        for name, (x_m, db) in spots.items()
    ]
    found = assess(NetworkState.parse(relay(devices=devices)))
    assert (found.devices[0].id, found.devices[-1].id) == ("lost", "sure")
    assert {one.id: one.chance for one in found.devices} == pytest.approx(
        {name: NormalDist().cdf(db / 8) for name, (_, db) in spots.items()}, abs=1e-3
    )
    assert [(one.device, one.node, sorted(one.nearby)) for one in found.measurements] == [
        ("b", "r1", ["a", "c"]),
        ("lone", "r1", []),
    ]


@pytest.mark.parametrize(
    "changes",
    [
        {"devices": []},
        {"band": None},
        {"nodes": [{"id": "bs", "role": "base_station", "up": False}, {"id": "r1", "role": "router"}]},
        {"nodes": [{"id": "bs", "role": "base_station", "up": False}, {"id": "r1", "role": "candidate"}]},
    ],
)
def test_a_network_that_relays_nothing_loses_nothing(changes):
    found = assess(state := NetworkState.parse(relay(**changes)))
    assert (found.baseline.served, len(found.devices)) == (len(solve(state).devices), len(state.devices))
    assert all(one.basis == "unused" for one in [*found.failures, *found.channel_losses])
