import numpy as np
import pytest
from scipy.special import ai_zeros, airy, fresnel

from ssp_propagation.diffraction import LIGHT_M_PER_S, MEDIAN_EARTH_RADIUS_M, Profiles, delta_bullington_db


def loss_db(ground_m, length_m, a_m, b_m, hz=868e6, *, along=None, clutter_m=0.0, sea=0.0, **options):
    along = np.linspace(0, 1, len(ground_m)) if along is None else np.array(along)
    profiles = Profiles(np.array([length_m]), along[:, None], np.array(ground_m, float)[:, None], clutter_m, sea)
    return delta_bullington_db(profiles, np.array([a_m]), np.array([b_m]), hz, **options)[0]


def knife_edge_db(above_ray_m, to_a_m, to_b_m):
    """Fresnel's exact loss, and the recommendation's correction to it."""
    sine, cosine = fresnel(above_ray_m * np.sqrt(2 * 868e6 / LIGHT_M_PER_S * (1 / to_a_m + 1 / to_b_m)))
    edge_db = -10 * np.log10(((0.5 - cosine) ** 2 + (0.5 - sine) ** 2) / 2)
    return edge_db + (1 - np.exp(-edge_db / 6)) * (10 + 0.02 * (to_a_m + to_b_m) / 1000)


def test_a_clear_path_loses_nothing():
    assert loss_db(np.zeros(50), 2000, 60, 60) == 0


@pytest.mark.parametrize("above_ray_m", [-3, 0, 5, 40, 150])
def test_one_knife_edge_has_fresnels_loss(above_ray_m):
    found_db = loss_db([0, 100 + above_ray_m, 0], 4000, 100, 100, along=[0, 0.25, 1], earth_radius_m=1e12)
    assert found_db == pytest.approx(knife_edge_db(above_ray_m, 1000, 3000), abs=0.25)


def test_two_edges_count_as_one_where_their_horizon_rays_cross():
    found_db = loss_db([0, 130, 0, 130, 0], 4000, 100, 100, earth_radius_m=1e12)
    assert found_db == pytest.approx(knife_edge_db(60, 2000, 2000), abs=0.25)


@pytest.mark.parametrize(("length_m", "hz"), [(50e3, 868e6), (90e3, 868e6), (90e3, 169e6)])
def test_beyond_the_horizon_of_a_smooth_earth_the_loss_is_focks(length_m, hz):
    wavenumber = 2 * np.pi * hz / LIGHT_M_PER_S
    scale = np.cbrt(wavenumber * MEDIAN_EARTH_RADIUS_M / 2)
    x, y = scale * length_m / MEDIAN_EARTH_RADIUS_M, wavenumber * np.array([30, 10]) / scale
    (zero,), _, _, (slope,) = ai_zeros(1)
    height_gains = np.abs(airy(zero + y * np.exp(1j * np.pi / 3))[0] / slope)
    field = 2 * np.sqrt(np.pi * x) * np.exp(zero * np.sin(np.pi / 3) * x) * height_gains.prod()
    assert loss_db(np.zeros(500), length_m, 30, 10, hz) == pytest.approx(-20 * np.log10(field), abs=1)


def test_low_antennas_in_sight_of_each_other_lose_about_what_two_rays_do():
    two_rays_db = -20 * np.log10(4 * np.pi * 10 * 1.5 * 868e6 / LIGHT_M_PER_S / 5000)
    assert loss_db(np.zeros(200), 5000, 10, 1.5) == pytest.approx(two_rays_db, abs=3)


def test_the_sea_favours_vertical_polarisation_at_low_frequencies():
    def over(sea, is_vertical):
        return loss_db(np.zeros(200), 60e3, 5, 5, 50e6, sea=sea, is_vertical=is_vertical)

    assert over(1, True) < over(0, True) - 10
    assert over(0.5, True) == pytest.approx((over(0, True) + over(1, True)) / 2)
    assert over(1, False) == pytest.approx(over(0, False), abs=0.1)


def test_clutter_blocks_a_path_but_does_not_lift_its_antennas():
    found_db = loss_db([0, 0, 0], 1000, 20, 20, clutter_m=35.0, earth_radius_m=1e12)
    assert found_db == pytest.approx(knife_edge_db(15, 500, 500), abs=0.25)


def test_the_loss_is_the_same_in_both_directions_and_at_any_altitude():
    random = np.random.default_rng(1)
    for _ in range(20):
        ground_m, length_m = random.normal(0, 4, 80).cumsum(), random.uniform(500, 60e3)
        there_db = loss_db(ground_m, length_m, 25, 1.5)
        assert loss_db(ground_m[::-1] + 2000, length_m, 1.5, 25) == pytest.approx(there_db, abs=1e-6)
