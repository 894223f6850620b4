import numpy as np
import pytest

from ssp_cli.examples import grid
from ssp_solver import NetworkState, solve, verify
from ssp_solver.mesh.thresholds.exact import heaviest_set
from ssp_solver.radio import clique_cover
from ssp_solver.radio.network import Network
from tests.support.networks import PAPER_MESH


def state(side, spacing_m, devices=1, **mesh):
    data = grid(1, devices, side, 1, spacing_m)
    members = [{"id": device["id"], "position": device["position"]} for device in data["devices"]]
    band = {"bandwidth": {"kind": "fixed", "hz": 1e5}}
    return NetworkState.parse(
        data | {"devices": members, "mesh": PAPER_MESH | mesh, "band": band, "access": {"noise_w_per_hz": 1e-14}}
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_by_cliques_is_never_below_the_heaviest_set(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    mesh = Network.build(state(5, rng.uniform(40, 130), interference_threshold_w=rng.choice([3.59e-7, 5e-6]))).mesh
    weights = rng.uniform(-0.5, 1, len(mesh.sender)).clip(0)
    links, exact = heaviest_set(mesh, weights, 0, 60)
    monkeypatch.setattr(clique_cover, "FEW_LINKS", 10)
    monkeypatch.setattr(clique_cover, "_PEAKS", 5)
    assert weights[list(links)].sum() == pytest.approx(exact)
    peaks, rest = clique_cover.split_off_peaks(mesh, weights)
    assert np.count_nonzero(peaks) < 5
    assert heaviest_set(mesh, peaks, 0, 60)[1] + rest >= exact * (1 - 1e-9)


def test_a_mesh_of_forty_thousand_links_that_all_conflict_is_proven():
    dense = state(14, 8, devices=60)
    allocation = solve(dense, gap=0.01, time_limit_s=600)
    assert verify(dense, allocation).violations == []
    assert allocation.links
    assert allocation.objective.gap <= 0.01
