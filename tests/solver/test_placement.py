import itertools
import random

import pytest

from ssp_solver import InputError, NetworkState, place, solve, verify
from ssp_solver.placement import exact
from ssp_solver.placement.grid import with_grid
from ssp_solver.placing import with_routers_at
from ssp_solver.radio.objective import relative_gap
from ssp_solver.radio.propagation import distances_m
from tests.support.networks import at, case, random_network, with_radios
from tests.support.quick import few_quick

METER = {"radio": "lte-m", "traffic_bps": 1, "battery_j": 18_000}


def line(*devices, sites=(1500, 3000, 4500, 6000), **sections):
    """Neighbouring sites link up, and no others."""
    nodes = [{"id": f"s{x_m}", "role": "candidate", "position": at(x_m)} for x_m in sites]
    data = {
        "nodes": [{"id": "bs", "role": "base_station", "position": at(0)}, *nodes],
        "devices": [METER | {"id": f"m{u}"} | device for u, device in enumerate(devices)],
        "band": {"bandwidth": {"kind": "fixed", "hz": 2e6}},
        "policy": {"objective": "battery"},
    }
    return NetworkState.parse(data | sections)


@pytest.mark.parametrize("by_mip", [True, False])
@pytest.mark.parametrize("seed", few_quick(range(12), quick=2))
def test_trying_every_subset_never_beats_the_bound(seed, by_mip, monkeypatch):
    monkeypatch.setattr(exact, "_MOST_PAIRS", 1000 * by_mip - 1)
    rng, data = random.Random(seed), random_network(seed, devices=(3, 6), routers=(5, 5), subchannels=(4, 20))
    data = with_radios(data, seed, ("efficiency", "fair", "battery")[seed % 3])
    data["band"]["bandwidth"]["hz"] *= 100
    data["nodes"][0]["up"] = True
    cost = {node["id"]: rng.choice([1, 1, 1.5]) for node in data["nodes"][-4:]}
    for node in data["nodes"][-4:]:
        node.update(role="candidate", cost=cost[node["id"]], up=True)
    found = place(state := NetworkState.parse(data), 2.5)
    assert sum(map(cost.get, found.chosen)) == found.cost <= 2.5
    for chosen in itertools.chain(*(itertools.combinations(cost, size) for size in range(3))):
        if sum(map(cost.get, chosen)) <= 2.5:
            other = solve(with_routers_at(state, chosen), gap=0.01)
            assert len(other.devices) < found.served or other.objective.value <= found.upper_bound


@pytest.mark.slow
def test_the_reference_sites_are_placed_as_well_as_is_proven_possible():
    found = place(state := case("air/sites-120"), 12, time_limit_s=600)
    assert found.served == 398
    assert relative_gap("battery", found.value, -303.5393285356296, 0) <= 0.01
    assert (found.upper_bound >= -303.54, found.gap <= 0.01) == (True, True)
    allocation = solve(built := with_routers_at(state, found.chosen))
    assert verify(built, allocation).violations == []
    assert not any("No way" in warning for warning in allocation.warnings)
    assert [step.served for step in found.curve] == sorted(step.served for step in found.curve)
    assert (found.curve[0].cost, found.curve[-1].value) == (0, found.value)


@pytest.mark.parametrize("by_mip", [True, False])
def test_a_site_that_serves_nobody_is_built_when_another_needs_it_as_a_relay(by_mip, monkeypatch):
    monkeypatch.setattr(exact, "_MOST_PAIRS", 1000 * by_mip - 1)
    state = line({"gains_db": {"s4500": -100}}, {"gains_db": {"s6000": -300}})
    assert place(state, 2).chosen == []
    for found in (place(state, 4), place(state, None)):
        assert (sorted(found.chosen), found.cost, found.unreachable) == (["s1500", "s3000", "s4500"], 3, ["m1"])
        assert sorted((site.only_site_for, site.relays_for) for site in found.sites) == [(0, 1), (0, 1), (1, 0)]
    assert place(state, 4) == place(state, 4)


def test_solving_ignores_candidates():
    assert solve(line({"gains_db": {"s1500": -100}})).unserved[0].reason == "no_link"


def test_a_surveyed_device_gets_estimates_that_agree_with_its_survey_unless_it_names_a_candidate():
    walled_in = {"position": at(1000), "gains_db": {"bs": -148.1}}
    state = line(walled_in, walled_in | {"gains_db": {"bs": -148.1, "s6000": -160}})
    found = place(state, 1)
    first, second = with_routers_at(state, found.chosen).devices
    assert first.gains_db == {"bs": -148.1, "s1500": pytest.approx(-148.1 + 11.3)}
    assert second.gains_db == state.devices[1].gains_db
    assert "For 1 surveyed device" in found.warnings[0]


def test_a_grid_has_its_spacing_in_degrees_too_and_across_the_date_line():
    nodes = [{"id": "bs", "role": "base_station", "position": {"lat": -16.8, "lon": 179.99}}]
    state = NetworkState.parse({"nodes": nodes, "devices": [{"id": "m", "position": {"lat": -16.79, "lon": -179.99}}]})
    spots = [node.position for node in with_grid(state, 500).nodes[1:]]
    assert len(spots) == 15
    assert sorted(distances_m(spots[:1], spots)[0])[1:3] == pytest.approx([500, 500], rel=0.01)
    with pytest.raises(InputError, match="Try"):
        with_grid(state, 1)


@pytest.mark.parametrize(
    ("state", "budget", "field"),
    [
        (line({"position": at(9)}, sites=()), 1, "nodes"),
        (line({"position": at(9)}), 0.5, "budget"),
        (line({"position": at(9)}), float("nan"), "budget"),
        (line({}), 1, "devices"),
        (line({"position": at(9)}, band=None), 1, "band"),
    ],
)
def test_a_hopeless_placement_gets_a_clear_answer(state, budget, field):
    with pytest.raises(InputError) as caught:
        place(state, budget)
    assert caught.value.mistakes[0].field == field
