import itertools

import numpy as np
import pytest

from ssp_cli.examples import grid
from ssp_documents.allocation import Clique
from ssp_solver import NetworkState, solve, verify
from ssp_solver.certified.prices import column_generation
from ssp_solver.insight.explanation import Explainer
from ssp_solver.mesh.clique_lp import CliqueProgram
from ssp_solver.mesh.thresholds import cliques as pools
from ssp_solver.mesh.thresholds.exact import heaviest_set
from ssp_solver.radio.network import Network
from ssp_solver.verifier.thresholds import clique_cover
from ssp_solver.verifier.thresholds.cliques import pay_for
from tests.support.networks import PAPER_MESH, random_network
from tests.support.optimality import assert_as_good_as_exhaustive_search
from tests.support.quick import few_quick


def state(side, spacing_m, devices=1, **mesh):
    data = grid(1, devices, side, 1, spacing_m)
    members = [{"id": device["id"], "position": device["position"]} for device in data["devices"]]
    band = {"bandwidth": {"kind": "fixed", "hz": 1e5}}
    return NetworkState.parse(
        data | {"devices": members, "mesh": PAPER_MESH | mesh, "band": band, "access": {"noise_w_per_hz": 1e-14}}
    )


def small_network(rng):
    """In some, a link is too weak to disturb its own receiver."""
    return Network.build(state(5, rng.uniform(40, 130), interference_threshold_w=rng.choice([3.59e-7, 5e-6])))


@pytest.mark.parametrize("seed", range(8))
def test_every_clique_of_the_method_is_one_and_the_verifier_finds_it_again(seed):
    network = small_network(rng := np.random.default_rng(seed))
    mesh, pool, everyone = network.mesh, pools.CliquePool(network.mesh), np.ones(len(network.mesh.sender), dtype=bool)
    flows_bps = {link: 0.6 * mesh.capacity_bps[link] for link in rng.choice(len(mesh.sender), 30).tolist()}
    grown = pool.overloaded(flows_bps, np.zeros(25), 0, None)
    assert grown
    for clique in [*range(25), *grown]:
        members = pool.members(slice(None), np.array([clique]))[:, 0]
        assert mesh.conflicts(np.flatnonzero(members)).all()
        total, paid = pay_for(mesh, pool.described({clique: 1.0}, everyone, network.node_ids), network.node_ids)
        assert (total, (paid > 0).tolist()) == (1, members.tolist())


@pytest.mark.parametrize("seed", range(8))
def test_the_verifier_takes_two_links_as_a_clique_exactly_if_they_conflict(seed):
    network = small_network(rng := np.random.default_rng(seed))
    mesh, names = network.mesh, network.node_ids
    for pair in itertools.combinations(rng.choice(len(mesh.sender), 25, replace=False), 2):
        links = {}
        for link in pair:
            links.setdefault(names[mesh.sender[link]], []).append(names[mesh.receiver[link]])
        assert pay_for(mesh, [Clique(price=1, links=links)], names)[0] == mesh.conflicts(np.array(pair)).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_verifiers_own_cover_is_never_below_the_heaviest_set(seed, monkeypatch):
    mesh = small_network(rng := np.random.default_rng(seed)).mesh
    weights = rng.uniform(-0.5, 1, len(mesh.sender)).clip(0)
    links, exact = heaviest_set(mesh, weights, 0, 60)
    monkeypatch.setattr(clique_cover, "FEW_LINKS", 10)
    monkeypatch.setattr(clique_cover, "_PEAKS", 5)
    assert weights[list(links)].sum() == pytest.approx(exact)
    peaks, rest = clique_cover.split_off_peaks(mesh, weights)
    assert np.count_nonzero(peaks) < 5
    assert heaviest_set(mesh, peaks, 0, 60)[1] + rest >= exact * (1 - 1e-9)


@pytest.mark.parametrize("seed", few_quick(range(24)))
def test_exhaustive_search_never_beats_a_bound_from_cliques(seed, monkeypatch):
    monkeypatch.setattr(column_generation, "_MANY_LINKS", 1)
    monkeypatch.setattr(pools, "_SPARSE", 1000 * (seed % 2))
    assert_as_good_as_exhaustive_search(random_network(seed, devices=(2, 3), routers=(2, 4), subchannels=(2, 3)))


@pytest.mark.parametrize(("side", "spacing_m"), [(14, 8), (10, 110)], ids=["all links conflict", "sparse"])
def test_a_large_mesh_is_proven_by_cliques_cold_and_warm(side, spacing_m):
    large, cold, warm = state(side, spacing_m, devices=100), [], []
    allocation = solve(large, gap=0.01, time_limit_s=600, on_progress=cold.append)
    again = solve(large, gap=0.01, time_limit_s=600, start=allocation, on_progress=warm.append)
    for found in (allocation, again):
        assert verify(large, found).violations == []
        assert (bool(found.links and found.prices.cliques), found.objective.gap <= 0.01) == (True, True)
    assert len(warm) < len(cold)
    lower = allocation.objective.model_copy(update={"upper_bound": allocation.objective.value, "gap": 0.0})
    assert "bound" in {
        found.rule for found in verify(large, allocation.model_copy(update={"objective": lower})).violations
    }


def test_a_schedule_that_overruns_is_mixed_with_flows_that_leave_room(monkeypatch):
    monkeypatch.setattr(column_generation, "_OVERRUN", 0)
    monkeypatch.setattr(column_generation, "_PATIENCE", 1)
    limit, shares = CliqueProgram.limit_cliques, []
    monkeypatch.setattr(CliqueProgram, "limit_cliques", lambda lp, share: (shares.append(share), limit(lp, share)))
    large = state(10, 110, devices=100)
    allocation = solve(large, gap=0.0005, time_limit_s=600)
    assert (len(shares), verify(large, allocation).violations) == (1, [])
    assert allocation.objective.gap <= 0.01


def test_a_solve_that_was_cut_short_gives_no_verdict_on_the_bottleneck():
    large = state(10, 110, devices=100)
    margins = Explainer(large, allocation := solve(large, time_limit_s=1e-6)).margins
    assert verify(large, allocation).violations == []
    assert (margins.bottleneck, "too rough" in margins.sentence) == ("unknown", True)
