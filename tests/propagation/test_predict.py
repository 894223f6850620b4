"""Prediction from a state to a state, on generated ground and surveys."""

import json
import math
from statistics import NormalDist

import numpy as np
import pytest

from ssp_propagation import access, links, predict
from ssp_solver import InputError, NetworkState, solve, verify
from ssp_solver.insight.chance import chance_of_any, chances
from tests.support.ground import position, ridge, write_geotiff

BASE = {"id": "bs", "role": "base_station", "position": {"x_m": 0, "y_m": 0}}


def at(name, x_m, y_m=0, **more):
    return {"id": name, "position": {"x_m": x_m, "y_m": y_m}, **more}


def state_of(devices, *nodes, **more):
    return NetworkState.parse({"nodes": [BASE, *nodes], "devices": devices, **more})


def true_db(distance_m):
    return -140 - 30 * math.log10(distance_m / 1000)


def drive(noise_db=3, **more):
    rng = np.random.default_rng(1)
    places = rng.uniform(-1500, 1500, (150, 2)).tolist()
    gains = [{"bs": true_db(math.hypot(*xy)) + rng.normal(0, noise_db)} for xy in places]
    return state_of([at(f"p{i}", *xy, gains_db=gains[i], **more) for i, xy in enumerate(places)])


def gains(found, u=0):
    return found.state.devices[u].predicted_gains


@pytest.mark.slow
def test_a_survey_gives_its_own_law_and_its_own_noise():
    found = predict(state_of([at("d", 800)]), drive())
    assert gains(found)["bs"].gain_db == pytest.approx(true_db(800), abs=1.5)
    assert gains(found)["bs"].sigma_db == pytest.approx(3, abs=0.8)
    assert found.accuracy.error_db == pytest.approx(3, abs=0.5)
    assert 0.85 <= found.accuracy.reached <= 0.95
    assert found.warnings == []


@pytest.mark.slow
def test_a_device_far_from_the_survey_gets_a_warning():
    found = predict(state_of([at("near", 800), at("far", 20_000)]), drive())
    assert "Extrapolating for 1 of 2 gains, among them every gain of 1 device" in found.warnings[0]


def test_antennas_and_extra_loss_come_out_of_readings_and_go_into_predictions():
    devices = [at("plain", 800), at("pit", 800, antenna_dbi=2, extra_loss_db=20)]
    found = predict(state_of(devices), drive(antenna_dbi=5))
    assert gains(found)["bs"].gain_db == pytest.approx(true_db(800) - 5, abs=1.5)
    assert gains(found, 1)["bs"].gain_db == pytest.approx(gains(found)["bs"].gain_db - 18, abs=0.11)


def test_a_survey_at_another_frequency_is_shifted():
    survey = NetworkState.parse(drive().to_dict() | {"access": {"frequency_hz": 450e6}})
    found = predict(state_of([at("d", 800)], access={"frequency_hz": 900e6}), survey)
    assert gains(found)["bs"].gain_db == pytest.approx(true_db(800) - 6, abs=1.5)
    assert "-6.0 dB" in found.warnings[0]


def test_a_built_node_that_did_not_hear_a_device_gets_no_prediction():
    devices = [at("surveyed", 300, gains_db={"bs": -110}), at("new", 400), {"id": "unplaced"}]
    found = predict(state_of(devices, at("r", 500, role="router"), at("c", 600, role="candidate")))
    assert [set(gains(found, u) or ()) for u in range(3)] == [{"c"}, {"bs", "r", "c"}, set()]
    assert found.state.devices[0].gains_db == {"bs": -110}
    assert "1 device with no position: unplaced" in found.warnings[-1]


def test_without_clutter_a_short_high_path_is_free_space():
    state = state_of([at("d", 1000, height_m=50)], access={"frequency_hz": 1e9})
    assert gains(predict(state, clutter_m=0))["bs"].gain_db == pytest.approx(-92.45, abs=0.1)


def test_a_link_over_a_ridge_is_far_weaker_than_its_twin_on_the_plain(tmp_path):
    places = {"bs": (-1000, 0), "over": (1000, 0), "beside": (-1000, 2000)}
    nodes = [
        {"id": name, "role": "base_station" if name == "bs" else "router", "position": position(*xy).to_dict()}
        for name, xy in places.items()
    ]
    state = NetworkState.parse({"nodes": nodes, "devices": []})
    found = predict(state, terrain=[write_geotiff(tmp_path / "ridge.tif", ridge())])
    link = {one.receiver: one for one in found.state.mesh.links if one.sender == "bs"}
    assert link["over"].gain_db < link["beside"].gain_db - 20
    assert link["over"].sigma_db > 0


def test_measured_links_stay_and_pull_the_others_towards_them():
    routers = at("a", 1000, role="router"), at("b", -1000, role="router")
    plain = predict(state_of([], *routers)).state.mesh.links[0].gain_db
    measured = {"from": "a", "to": "bs", "gain_db": plain - 12}
    kept, twin, _ = predict(state_of([], *routers, mesh={"links": [measured]})).state.mesh.links
    assert kept.to_dict() == measured
    assert twin.gain_db == pytest.approx(plain - 4, abs=0.11)


def test_a_large_state_keeps_the_strongest_nodes_and_the_built_ones(monkeypatch):
    monkeypatch.setattr(access, "SMALL_PAIRS", 0)
    monkeypatch.setattr(links, "MOST_LINKS", 60)
    sites = [at(f"c{k}", 5000 + 50 * k, role="candidate") for k in range(1, 61)]
    found = predict(state_of([at("d", 5000, allowed_nodes=["c60"])], *sites))
    assert set(gains(found)) == {"bs", "c60", *(f"c{k}" for k in range(1, access.STRONGEST + 1))}
    assert len(found.state.mesh.links) == 60
    assert "Only the 60 shortest" in found.warnings[-1]


def test_a_predicted_state_solves_and_predicts_to_itself():
    state = state_of([at("d", 900)], at("r", 800, role="router"), band={"bandwidth": {"kind": "fixed", "hz": 6e6}})
    first = NetworkState.parse(predict(state).state.to_json())
    assert json.loads(predict(first).state.to_json()) == first.to_dict()
    allocation = solve(first)
    assert verify(first, allocation).valid
    assert allocation.devices[0].node == "r"


@pytest.mark.parametrize(
    ("survey", "mend"),
    [
        (state_of([at("p", 5)]), "Give its devices a position and gains_db"),
        (NetworkState.parse({"nodes": [BASE | {"position": {"lat": 1, "lon": 1}}], "devices": []}), "one kind"),
    ],
)
def test_an_unusable_survey_is_refused(survey, mend):
    with pytest.raises(InputError, match=mend):
        predict(state_of([at("d", 1)]), survey)


def test_a_device_that_is_just_served_has_the_chance_that_the_reliability_asks():
    def with_median(gain_db):
        device = {"id": "d", "traffic_bps": 1, "predicted_gains": {"bs": {"gain_db": gain_db, "sigma_db": 8}}}
        return state_of([device], access={"radio": "nrf9160", "fade_margin_db": 3})

    low, high = -200, -50
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (low, middle) if solve(with_median(middle)).devices else (middle, high)
    assert chances(with_median(high)) == pytest.approx([0.9], abs=0.002)
    assert chances(with_median(high - 8 * NormalDist().inv_cdf(0.9))) == pytest.approx([0.5], abs=0.002)


def test_two_even_chances_that_share_half_their_error_give_two_in_three():
    """Two normals with correlation ρ are both negative with probability 1/4 + asin(ρ)/2π."""
    spare_db = np.array([[0, 0], [0, -np.inf], [1, -50], [-1, -np.inf]])
    sigma_db = np.array([[5.0, 9], [5, 0], [0, 5], [0, 0]])
    assert chance_of_any(spare_db, sigma_db) == pytest.approx([2 / 3, 1 / 2, 1, 0], abs=1e-4)


def test_without_a_survey_the_error_bars_grow_with_the_loss_that_clutter_is_assumed_to_add(tmp_path):
    node, device = BASE | {"position": position(0, 0).to_dict()}, {"id": "d", "position": position(2000, 0).to_dict()}
    state, plain = (
        NetworkState.parse({"nodes": [node], "devices": [device]}),
        write_geotiff(tmp_path / "a.tif", ridge(0)),
    )
    bare, town, city = (gains(predict(state, terrain=[plain], clutter_m=m))["bs"] for m in (0, 10, 20))
    assert bare.sigma_db == 13
    assert 18 < town.sigma_db < city.sigma_db
    assert city.gain_db + 1.28 * city.sigma_db > bare.gain_db
    assert gains(predict(state, clutter_m=0))["bs"].sigma_db == 25


@pytest.mark.parametrize(
    ("more", "height_m", "warning"),
    [
        ({"access": {"frequency_hz": 27e6}}, 1, "30 MHz to 6 GHz, and these are at 27 MHz"),
        ({"mesh": {"frequency_hz": 60e9}}, 1, "30 MHz to 6 GHz, and these are at 60 GHz"),
        ({}, 0.2, "from 1 m to 3,000 m above the ground, unlike d"),
    ],
)
def test_a_prediction_outside_the_methods_limits_says_so(more, height_m, warning):
    found = predict(state_of([at("d", 500, height_m=height_m)], at("r", 900, role="router"), **more))
    assert [warning in one for one in found.warnings if "P.1812" in one] == [True]
