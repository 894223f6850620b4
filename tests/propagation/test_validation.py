import numpy as np
import pytest

from ssp_propagation.kriging import learn
from ssp_propagation.validation import cross_validate
from tests.support.surveys import FREQUENCY_HZ, survey


def validated(readings, reliability=0.9):
    return cross_validate(readings, learn(readings, FREQUENCY_HZ), reliability)


@pytest.mark.parametrize("reliability", [0.5, 0.9])
@pytest.mark.slow
def test_the_error_of_pure_noise_is_the_noise_and_the_planned_level_is_reached(reliability):
    found = validated(survey(0, places=70, place_db=0, path_db=0, receiver_db=0, noise_db=5), reliability)
    assert found.readings == 210
    assert found.square_m == pytest.approx(2000 / 8, rel=0.05)
    assert found.error_db == pytest.approx(5, rel=0.15)
    assert found.reached == pytest.approx(reliability, abs=0.05)


@pytest.mark.slow
def test_repeated_readings_do_not_flatter_the_error():
    readings = survey(1, receivers=1)
    assert validated(readings[np.arange(100).repeat(5)]).error_db == pytest.approx(
        validated(readings).error_db, rel=1e-3
    )


def test_unknown_offsets_show_only_at_held_out_receivers():
    found = validated(survey(2, places=20, receivers=10, place_db=0, path_db=0, receiver_db=12))
    assert found.error_db < 4
    assert found.receiver_error_db > 8
    assert found.receiver_reached >= 0.75


def test_two_receivers_are_too_few_to_hold_one_out():
    found = validated(survey(3, places=20, receivers=2))
    assert (found.receiver_error_db, found.receiver_reached) == (None, None)


@pytest.mark.parametrize(("places", "receivers"), [(1, 1), (10, 1), (2, 30)])
def test_a_survey_of_few_readings_or_places_has_no_validation(places, receivers):
    assert validated(survey(4, places=places, receivers=receivers)) is None


@pytest.mark.slow
def test_the_error_is_the_median_of_splits_that_a_remote_reading_does_not_spoil():
    readings = survey(5, places=60, receivers=1)
    alone = validated(readings)
    assert len(set(alone.split_errors_db)) == 5
    assert alone.error_db == np.median(alone.split_errors_db)
    readings.devices.xy_m[0] = 60_000
    readings.gain_db[0] -= 50
    stretched = validated(readings)
    assert stretched.square_m < 1000
    assert stretched.error_db < 1.5 * alone.error_db
