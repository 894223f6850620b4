import numpy as np
import pytest

from ssp_documents.band import Band
from ssp_documents.mesh import Mesh
from ssp_documents.state import Position
from ssp_documents.units import si
from ssp_solver import NetworkState, solve
from ssp_solver.radio.band import usable_hz
from ssp_solver.radio.propagation import distances_m, mesh_gains, range_m
from tests.support.networks import PAPER_MESH, relay


def width_hz(confidence, **law):
    return usable_hz(Band.parse({"confidence": confidence, "bandwidth": law}))


def test_each_band_law_gives_its_quantile():
    assert width_hz(0.9, kind="fixed", hz=5e6) == 5e6
    assert width_hz(0.9, kind="uniform", low_hz=1e6, high_hz=6e6) == pytest.approx(1.5e6)
    assert width_hz(0.975, kind="normal", mean_hz=5e6, std_hz=1e6) == pytest.approx(3.04e6, rel=1e-3)
    assert width_hz(0.975, kind="normal", mean_hz=1e6, std_hz=1e6) == 0
    assert width_hz(0.9, kind="samples", samples_hz=list(range(9, 0, -1))) == 1
    assert width_hz(0.9, kind="samples", samples_hz=list(range(1, 9))) == 0


def test_too_few_samples_bring_a_warning_that_says_how_many_are_needed():
    state = NetworkState.parse(relay(band={"bandwidth": {"kind": "samples", "samples_hz": [1e6] * 3}}))
    assert "at least 9 band samples" in solve(state).warnings[0]


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99])
def test_the_band_is_at_least_the_planned_width_as_often_as_promised(confidence):
    rng, draws = np.random.default_rng(1), 4000
    planned_from_samples = [
        width_hz(confidence, kind="samples", samples_hz=rng.gamma(2, 1e6, rng.integers(5, 120)).tolist())
        for _ in range(draws)
    ]
    for actual_hz, planned_hz in [
        (np.full(draws, 2e6), width_hz(confidence, kind="fixed", hz=2e6)),
        (rng.uniform(1e6, 6e6, draws), width_hz(confidence, kind="uniform", low_hz=1e6, high_hz=6e6)),
        (rng.normal(4e6, 1e6, draws), width_hz(confidence, kind="normal", mean_hz=4e6, std_hz=1e6)),
        (rng.gamma(2, 1e6, draws), planned_from_samples),
    ]:
        assert np.mean(planned_hz) > 0
        assert np.mean(actual_hz >= planned_hz) >= confidence - 3 * (confidence * (1 - confidence) / draws) ** 0.5


@pytest.mark.parametrize(("power_w", "reach_m", "interference_m"), [(1, 166.7, 234.5), (2, 209.9, 295.46)])
def test_the_ranges_are_the_papers(power_w, reach_m, interference_m):
    mesh = Mesh.parse(PAPER_MESH | {"tx_power_w": power_w})
    assert range_m(mesh, mesh.rx_threshold_w) == pytest.approx(reach_m, abs=0.1)
    assert range_m(mesh, mesh.interference_threshold_w) == pytest.approx(interference_m, abs=0.1)


def test_a_degree_of_latitude_is_111_km():
    assert distances_m([Position(lat=10, lon=179.9)], [Position(lat=11, lon=179.9)]) == pytest.approx(111_195, abs=1)


def test_a_measured_link_counts_both_ways_unless_the_reverse_is_measured_too():
    there, back = {"from": "r1", "to": "bs", "gain_db": -100}, {"from": "bs", "to": "r1", "gain_db": -110}
    for links, back_gain in ([there], 1e-10), ([there, back], 1e-11):
        state = NetworkState.parse(relay(mesh={"links": links}))
        np.testing.assert_allclose(mesh_gains(state.nodes, state.mesh), [[0, back_gain], [1e-10, 0]])


def test_a_rate_below_one_bit_a_second_takes_no_prefix():
    assert (si(0.448, "bit/s"), si(0.448, "W")) == ("0.45 bit/s", "448 mW")
