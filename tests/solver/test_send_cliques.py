"""The bound from cliques of sends, which proves large meshes under summed interference."""

import importlib.util
import json

import numpy as np
import pytest

from benchmarks.states import clustered, with_summed_interference
from ssp_documents.allocation import Clique
from ssp_solver import NetworkState, solve, verify
from ssp_solver.certified.prices.column_generation import ColumnGeneration
from ssp_solver.mesh.sinr import scheduler
from ssp_solver.mesh.sinr.cliques import NodeCliques
from ssp_solver.radio.network import Network
from ssp_solver.verifier.sinr import bound
from ssp_solver.verifier.sinr.cliques import clique_bound
from tests.support.every_entry import every_entry
from tests.support.exhaustive import Exhaustive
from tests.support.networks import ROOT, random_network, with_mesh_modes
from tests.support.quick import few_quick

_spec = importlib.util.spec_from_file_location("check_allocation", ROOT / "checker" / "check_allocation.py")
checker = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(checker)


def as_the_checker_reads(data, slots):
    state = json.loads(json.dumps(data), object_hook=lambda fields: {k: v for k, v in fields.items() if v is not None})
    return checker.Network(state, slots, checker.TABLES)


@pytest.fixture
def on_any_mesh(monkeypatch):
    monkeypatch.setattr(scheduler, "_MANY_LINKS", 1)
    monkeypatch.setattr(scheduler, "_MANY_SENDERS", 1)
    monkeypatch.setattr(ColumnGeneration, "_is_large_and_busy", lambda self: True)


@pytest.mark.parametrize("seed", few_quick(range(15)))
def test_no_entry_earns_more_than_the_cliques_cost_and_all_three_codes_agree(seed):
    data, rng = with_mesh_modes(random_network(seed, routers=(6, 6)), seed), np.random.default_rng(seed)
    network = Network.build(NetworkState.parse(data))
    mesh, names = network.mesh, network.node_ids
    prices = rng.uniform(0, 1, len(names)) * (rng.random(len(names)) < 0.7) + mesh.is_sink
    cliques = [Clique(price=price, around=name) for name, price in zip(names, prices, strict=True)]
    cost, _ = NodeCliques(mesh).cheapest(prices, np.arange(len(mesh.sender)))
    cheapest = np.where(mesh.connected, mesh.cheapest_tree(cost / mesh.capacity_bps)[0], 0)
    assert clique_bound(mesh, mesh.link_weights(cheapest), cliques, names) == pytest.approx(prices.sum())
    entries = every_entry(data)
    for backhaul in (cheapest, cheapest * rng.uniform(0.5, 3, len(names))):
        price = dict(zip(names, backhaul, strict=True))
        earned = [sum(bps * max(price[i] - price[j], 0) for (i, j), bps in entry.items()) for entry in entries]
        bound = clique_bound(mesh, mesh.link_weights(backhaul), cliques, names)
        assert max(earned, default=0) <= bound * (1 + 1e-9)
        with np.errstate(all="ignore"):
            theirs = as_the_checker_reads(data, 1).mesh
            drop = np.maximum(backhaul[:, None] - backhaul, 0) * (theirs.capacity_bps > 0) * mesh.connected
            listed = [clique.model_dump(exclude_none=True) for clique in cliques]
            assert checker.send_clique_bound(theirs, drop, listed) == pytest.approx(bound)


@pytest.mark.parametrize("seed", few_quick(range(12)))
def test_exhaustive_search_never_beats_a_bound_from_cliques_of_sends(seed, on_any_mesh):
    data = with_mesh_modes(random_network(seed, devices=(2, 3), routers=(2, 4), subchannels=(2, 3), slots=(1, 1)), seed)
    state, search = NetworkState.parse(data), Exhaustive(data)
    (served, best), allocation = search.best(), solve(state)
    assert (verify(state, allocation).violations, len(allocation.devices)) == ([], served)
    assert best <= allocation.objective.upper_bound + 1e-6 * max(abs(best), 10 * (allocation.objective.kind == "fair"))


@pytest.fixture(scope="module", params=[8, 1], ids=["all fit", "some are left out"])
def proven(request):
    """A clustered town whose devices fill the mesh, with its allocation."""
    data = with_summed_interference(clustered(1, routers=135, devices=120)) | {"access": {"slots": request.param}}
    return data, solve(NetworkState.parse(data), gap=0.05, time_limit_s=600)


def checked(data, allocation):
    """Run the one-file checker with no search, so that only the cliques can prove the bound."""
    plan = json.loads(allocation.model_dump_json(by_alias=True, exclude_none=True))
    with np.errstate(all="ignore"):
        return checker.check(as_the_checker_reads(data, plan["slots"]), plan, 0)


@pytest.mark.slow
def test_a_saturated_town_is_proven_by_cliques_cold_and_warm(proven):
    data, cold = proven
    state = NetworkState.parse(data)
    for allocation in (cold, solve(state, gap=0.05, time_limit_s=600, start=cold)):
        assert verify(state, allocation).violations == []
        assert (bool(allocation.prices.cliques), allocation.objective.gap <= 0.05) == (True, True)
        assert checked(data, allocation)[-1].startswith("Bound: no allocation")


TAMPERINGS = {
    "half the prices": lambda cliques: [one.model_copy(update={"price": one.price / 2}) for one in cliques],
    "one centre for all": lambda cliques: [one.model_copy(update={"around": "n0"}) for one in cliques],
    "an unknown centre": lambda cliques: [one.model_copy(update={"around": "nowhere"}) for one in cliques],
    "a rebate": lambda cliques: [Clique(price=-1e12, around="n0"), *cliques[:1]],
}


@pytest.mark.slow
@pytest.mark.parametrize("tamper", TAMPERINGS.values(), ids=TAMPERINGS)
def test_altered_cliques_prove_nothing(proven, tamper, monkeypatch):
    data, allocation = proven
    monkeypatch.setattr(bound, "_MOST_WORK", 0)
    prices = allocation.prices.model_copy(update={"cliques": tamper(allocation.prices.cliques)})
    altered = allocation.model_copy(update={"prices": prices})
    assert [found.rule for found in verify(NetworkState.parse(data), altered).violations] == ["bound"]
    with pytest.raises((checker.InvalidError, checker.NotCoveredError)):
        checked(data, altered)
