from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from ssp_propagation.fitting import _Block
from ssp_propagation.kriging import learn
from ssp_propagation.patches import Patch
from ssp_propagation.paths import Ends
from ssp_propagation.process import LAW_SIGMAS, Links, Scales
from ssp_propagation.readings import Readings
from ssp_propagation.validation import error_and_share
from tests.support.surveys import FREQUENCY_HZ, GAIN_1KM_DB, scattered, survey


def at(*xy_m, height_m=1.5):
    return Ends(np.array(xy_m, float), np.full(len(xy_m), height_m))


def predicted(model, readings):
    return model.predict(readings.devices, np.arange(len(readings)), readings.node, readings.diffraction_db)


def repeated_at_one_place(gains_db):
    count = len(gains_db)
    nodes = at((0, 0), (1000, 0), height_m=10.0)
    return Readings(at(*[(500, 0)] * count), np.zeros(count, int), np.array(gains_db), np.zeros(count), nodes)


@pytest.fixture(scope="module")
def small():
    readings = survey(0, places=60)
    return readings, learn(readings, FREQUENCY_HZ)


@pytest.mark.parametrize(("slope_db", "noise_db"), [(22, 2), (42, 6)])
def test_the_slope_and_the_noise_come_from_the_readings(slope_db, noise_db):
    readings = survey(1, slope_db=slope_db, noise_db=noise_db, place_db=1, path_db=0, receiver_db=0)
    model = learn(readings, FREQUENCY_HZ)
    assert model.law.slope_db == pytest.approx(slope_db, abs=3)
    assert model.law.gain_1km_db == pytest.approx(GAIN_1KM_DB, abs=2)
    assert model.noise_db == pytest.approx(noise_db, rel=0.25)


def test_the_effects_of_height_and_diffraction_come_from_the_readings():
    readings, random = survey(2, place_db=1, path_db=1), np.random.default_rng(0)
    height_m, diffraction_db = random.choice([0.3, 1.5, 6], len(readings)), random.uniform(0, 30, len(readings))
    gain_db = readings.gain_db + 14 * np.log10(height_m) - 0.4 * diffraction_db
    readings = Readings(Ends(readings.devices.xy_m, height_m), readings.node, gain_db, diffraction_db, readings.nodes)
    law = learn(readings, FREQUENCY_HZ).law
    assert law.device_height_db == pytest.approx(14, abs=1.5)
    assert law.diffraction_share == pytest.approx(0.4, abs=0.08)


@pytest.mark.slow
def test_a_survey_of_several_tiles_beats_its_law_with_honest_error_bars():
    readings = survey(3, places=600, place_db=7)
    model, unseen = learn(readings[np.arange(1260)], FREQUENCY_HZ), readings[np.arange(1260, 1800)]
    error_db, reached = error_and_share(unseen.gain_db, *predicted(model, unseen), 0.9)
    by_law_db = unseen.gain_db - model.mean_db(unseen.devices, unseen.node, unseen.diffraction_db)
    assert error_db < 0.8 * np.sqrt(np.mean(by_law_db**2))
    assert 0.85 < reached < 0.95


def test_predictions_match_the_textbook_formula(small):
    readings, model = small
    devices = scattered(np.random.default_rng(0), 4, 2000, 3)
    device, node, diffraction_db = np.array([3, 0, 0, 1, 3]), np.array([0, 2, 1, 1, 2]), np.arange(5.0)
    seen = Links.between(readings.devices, readings.nodes, readings.node, readings.diffraction_db)
    asked = Links.between(devices[device], readings.nodes, node, diffraction_db)

    def covariance(a, b):
        own = model.process.own(a, b) * (a.node[:, None] == b.node)
        return model.process.shared(a.xyz_m, b.xyz_m) + own + a.terms * LAW_SIGMAS**2 @ b.terms.T

    noise_db2 = model.noise_db**2
    weights = np.linalg.solve(covariance(seen, seen) + noise_db2 * np.eye(len(seen)), covariance(seen, asked)).T
    median_db, sigma_db = model.predict(devices, device, node, diffraction_db)
    excess_db = readings.gain_db - seen.prior_db(FREQUENCY_HZ)
    assert median_db == pytest.approx(asked.prior_db(FREQUENCY_HZ) + weights @ excess_db)
    assert (sigma_db / model.sigma_factor) ** 2 == pytest.approx(
        np.diag(covariance(asked, asked) - weights @ covariance(seen, asked)) + noise_db2
    )


def test_the_likelihoods_gradient_matches_finite_differences(small):
    _, model = small
    block, start = _Block(model.samples[np.arange(0, 180, 4)], 0.5), np.log(model.scales) + 0.3
    slopes = approx_fprime(start, lambda logs: block.cost(Scales(*np.exp(logs)))[0], 1e-6)
    assert block.cost(Scales(*np.exp(start)))[1] == pytest.approx(slopes, abs=1e-3)


def test_error_bars_are_wider_when_the_weak_side_has_the_long_tail():
    readings = survey(6, places=60, place_db=0, path_db=0, noise_db=1)
    skewed_db = np.random.default_rng(0).exponential(8, len(readings))
    fades, peaks = (
        learn(replace(readings, gain_db=readings.gain_db + sign * skewed_db), FREQUENCY_HZ) for sign in (-1, 1)
    )
    assert peaks.sigma_factor < 0.9 < 1 < fades.sigma_factor


def test_an_uncalibrated_receiver_is_corrected_for(small):
    readings, model = small
    shifted = learn(replace(readings, gain_db=readings.gain_db - 25 * (readings.node == 1)), FREQUENCY_HZ)
    asked = (readings.devices, readings.node, readings.diffraction_db)
    change_db = shifted.mean_db(*asked) - model.mean_db(*asked)
    assert change_db == pytest.approx(-25.0 * (readings.node == 1), abs=2)


def test_one_reading_moves_the_level_and_leaves_other_places_and_receivers_uncertain():
    model = learn(repeated_at_one_place([-140.0]), FREQUENCY_HZ)
    median_db, sigma_db = model.predict(at((500, 0), (0, 5000)), np.array([0, 0, 1]), np.array([0, 1, 0]), np.zeros(3))
    assert median_db[0] == pytest.approx(-140, abs=1)
    assert median_db[2] < -160
    assert sigma_db[0] < 6 < 10 < min(sigma_db[1:])


@pytest.mark.parametrize("scatter_db", [0, 8])
def test_repeats_at_one_place_do_not_make_other_places_certain(scatter_db):
    gains_db = np.random.default_rng(0).normal(-120, scatter_db, 2000)
    model = learn(repeated_at_one_place(gains_db), FREQUENCY_HZ)
    median_db, sigma_db = model.predict(at((500, 0), (0, 500)), np.arange(2), np.zeros(2, int), np.zeros(2))
    assert median_db[0] == pytest.approx(-120, abs=1)
    assert sigma_db[0] >= scatter_db
    assert sigma_db[1] > 9


def test_more_receivers_than_a_patch_holds_keep_the_nearest_readings():
    readings = survey(4, places=50, receivers=60, heard_by=3)
    model = learn(readings, FREQUENCY_HZ)
    rows = np.arange(3)
    patch = Patch(model.process, model.samples, readings.devices.xy_m[rows], most=20)
    links = Links.between(readings.devices[rows], readings.nodes, readings.node[rows], np.zeros(3))
    assert model.predict_from(patch, links)[0] == pytest.approx(predicted(model, readings[rows])[0], abs=3)


def test_a_far_place_a_tall_mast_and_a_very_short_path_are_extrapolations(small):
    readings, model = small
    inside, beside_node = readings.devices.xy_m[0], readings.nodes.xy_m[0]
    devices = Ends(np.array([inside, [2600, 1000], inside, beside_node]), np.array([1.5, 1.5, 20, 1.5]))
    assert model.extrapolates(devices, np.arange(4), np.zeros(4, int)).tolist() == [False, True, True, True]


@pytest.mark.slow
def test_the_same_survey_gives_the_same_model():
    readings = survey(5, places=140)
    assert learn(readings, FREQUENCY_HZ).scales == learn(readings, FREQUENCY_HZ).scales


def test_no_pairs_give_no_predictions(small):
    readings, model = small
    assert [len(column) for column in predicted(model, readings[np.arange(0)])] == [0, 0]


def test_an_empty_survey_is_refused(small):
    with pytest.raises(ValueError, match="no readings"):
        learn(small[0][np.arange(0)], FREQUENCY_HZ)
