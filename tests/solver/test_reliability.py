"""Planning with predicted gains, antennas and extra loss."""

import math

import numpy as np
import pytest

from ssp_solver import InputError, NetworkState, solve, verify
from ssp_solver.insight.explanation import explain
from ssp_solver.placement.grid import with_grid
from ssp_solver.placing import place, with_routers_at
from ssp_solver.radio.network import Network, mesh_of
from ssp_solver.radio.propagation import Source, access_table, mesh_gains
from tests.support.networks import at, relay
from tests.support.predictions import Z_90, link, predicted


def db(gain):
    with np.errstate(divide="ignore"):
        return 10 * np.log10(gain)


def with_antennas(*devices, **changes):
    data = relay(devices=list(devices), **changes)
    data["nodes"][0]["antenna_dbi"], data["nodes"][1]["antenna_dbi"] = 6, 2
    return NetworkState.parse(data)


def test_a_measurement_wins_over_a_prediction_and_a_prediction_over_the_law():
    pit = {"position": at(1000), "antenna_dbi": 1, "extra_loss_db": 20}
    state = with_antennas(
        {"id": "law"} | pit,
        {"id": "predicted", "predicted_gains": predicted(r1=(-100, 10))} | pit,
        {"id": "both", "gains_db": {"r1": -90}, "predicted_gains": predicted(r1=(-100, 10), bs=(-120, 5))} | pit,
        {"id": "barred", "predicted_gains": predicted(r1=(-100, 10)), "allowed_nodes": ["bs"]},
        access={"fade_margin_db": 3},
    )
    median_db, sigma_db, source = access_table(state.devices, state.nodes, state.access)
    law_db, nothing = [-128.1 + 6 - 19, -90.5 + 2 - 19], [-math.inf] * 2
    np.testing.assert_allclose(median_db, [law_db, [-math.inf, -100], [-120, -90], nothing])
    assert sigma_db.tolist() == [[0, 0], [0, 10], [5, 0], [0, 0]]
    none, law, guess, measured = Source
    assert source.tolist() == [[law, law], [none, guess], [guess, measured], [none, none]]
    planned_db = [law_db, [-math.inf, -100 - 10 * Z_90], [-120 - 5 * Z_90, -90], nothing]
    np.testing.assert_allclose(db(Network.build(state).gain) + 3, planned_db)


def test_antennas_add_to_the_mesh_law_and_not_to_a_listed_link():
    for mesh, gain_db in ({}, db(0.025 / 900**3) + 8), ({"links": [link("r1", "bs", -100, 4)]}, -100):
        state = with_antennas(mesh=mesh)
        assert db(mesh_gains(state.nodes, state.mesh))[[0, 1], [1, 0]] == pytest.approx([gain_db] * 2)


def test_a_predicted_link_too_weak_to_rely_on_still_disturbs():
    data = relay(mesh={"links": [link("r1", "bs", -112, 12)]})
    careful, bold = (mesh_of(NetworkState.parse(data | {"policy": {"reliability": p}})) for p in (0.9, 0.5))
    assert (len(careful.sender), len(bold.sender), careful.disturbs[1, 0]) == (0, 1, True)


def test_summed_interference_counts_the_median_against_the_planned_signal():
    nodes = [{"id": name, "role": "router" if "r" in name else "base_station"} for name in ("b1", "b2", "r1", "r2")]
    links = [link("r1", "b1", -60, 5), link("r2", "b2", -60), link("r2", "b1", -80, 10)]
    mesh = {"links": links, "modes": "802.11af", "fade_margin_db": 2}
    mesh = mesh_of(NetworkState.parse(relay(nodes=nodes, devices=[], mesh=mesh)))
    sinr = mesh.sinr(np.array([mesh.link_between[2, 0], mesh.link_between[3, 1]]), np.zeros(2, dtype=int))
    assert db(sinr[0]) == pytest.approx(20 - 5 * Z_90 - 2, abs=1e-4)


@pytest.mark.parametrize("modes", [None, "802.11af"])
@pytest.mark.parametrize(("access_sigma_db", "mesh_sigma_db"), [(8, 0), (0, 8)])
def test_a_plan_for_the_median_fails_the_verifier_at_a_higher_reliability(modes, access_sigma_db, mesh_sigma_db):
    data = relay(
        devices=[{"id": "far", "predicted_gains": predicted(r1=(-110, access_sigma_db)), "traffic_bps": 50}],
        mesh={"links": [link("r1", "bs", -112, mesh_sigma_db)], "modes": modes},
    )
    careful, bold = NetworkState.parse(data), NetworkState.parse(data | {"policy": {"reliability": 0.5}})
    plan = solve(bold)
    assert (len(plan.devices), verify(bold, plan).violations, verify(careful, solve(careful)).violations) == (1, [], [])
    assert verify(careful, plan).violations


def test_an_explanation_says_where_each_gain_comes_from():
    device = {"id": "far", "gains_db": {"bs": -140}, "predicted_gains": predicted(r1=(-90, 10)), "traffic_bps": 50}
    state = NetworkState.parse(relay(devices=[device]))
    about = explain(state, solve(state), "far")
    assert [one.sentence for one in about.gains] == [
        "The gain from far to r1 is predicted: -90.0 dB, with a standard deviation of 10.0 dB. "
        "The plan takes -102.8 dB, which it reaches with a chance of 90%.",
        "The gain from r1 to bs is -104.6 dB, by the path-loss law.",
    ]
    assert [(one.node, one.source, one.sigma_db) for one in about.alternatives] == [("bs", "measured", None)]


def test_placement_goes_by_predictions_and_not_by_distance():
    sites = [{"id": name, "role": "candidate", "position": at(x_m)} for name, x_m in (("near", 990), ("hill", 500))]
    device = {"id": "d", "position": at(1000), "gains_db": {"bs": -128}, "predicted_gains": predicted(hill=(-95, 6))}
    state = NetworkState.parse(relay(nodes=[relay()["nodes"][0], *sites], devices=[device]))
    assert [site.id for site in place(state, 1).sites] == ["hill"]
    assert with_routers_at(state, ["hill", "near"]).devices == state.devices


def test_a_grid_site_gets_an_estimate_as_unsure_as_the_devices_predictions():
    # 4 dB either side of the law less 10 dB.
    gains = predicted(bs=(-128.1 - 14, 3), r1=(-90.5 - 6, 3))
    state = with_grid(
        NetworkState.parse(relay(devices=[{"id": "d", "position": at(1000), "predicted_gains": gains}])), 1000
    )
    [device] = with_routers_at(state, ["grid-1-0"]).to_dict()["devices"]
    assert device["predicted_gains"] == gains | predicted(**{"grid-1-0": (-62.9, 5)})
    assert "gains_db" not in device
    assert [site.id for site in place(state, 1).sites] == ["grid-1-0"]


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        ({"r1": -90}, "r1 is -90. Write an object"),
        ({"r1": {"gain_db": -90}}, "r1.sigma_db is missing"),
        ({"r1": {"gain_db": "-90", "sigma_db": 1}}, "r1.gain_db is .* without quotes"),
        ({"r1": {"gain_db": -90, "sigma_db": 1, "mean": 2}}, "r1.mean is not a known field"),
        (predicted(r1=(90, 1)), "r1.gain_db is 90.* write -90"),
        (predicted(r9=(-90, 1)), "r9 names the unknown node"),
    ],
)
def test_a_bad_prediction_is_named(gains, message):
    with pytest.raises(InputError, match=rf"devices\[0\].predicted_gains.{message}"):
        NetworkState.parse(relay(devices=[{"id": "d", "predicted_gains": gains}]))
