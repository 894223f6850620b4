import itertools
import json
import random
import subprocess
import sys

import numpy as np
import pytest

from ssp_documents.units import DAYS_A_YEAR
from ssp_solver import NetworkState, Placement, assess, place, solve
from ssp_solver.lorawan.needs import Needs
from ssp_solver.lorawan.network import LorawanNetwork
from ssp_solver.lorawan.options import Options
from ssp_solver.placement import combined
from ssp_solver.placing import with_routers_at
from tests.support.lorawan import meter, random_lorawan, two_gateways
from tests.support.networks import at
from tests.support.service import eventually

AIMS = {
    "budget": {"budget": 3},
    "serve all": {"budget": None},
    "visits": {"budget": None, "visit_cost": 2, "years": 10},
    "least life": {"budget": 3, "min_life_years": 5},
    "failure": {"budget": 4, "survive_failure": True},
}


def seeds(quick, count):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(count)]


def with_sites(costs, *devices, **lorawan):
    sites = [
        {"id": name, "role": "candidate", "position": at(500, 60 * k), "cost": cost}
        for k, (name, cost) in enumerate(costs.items())
    ]
    return two_gateways(*devices, **lorawan) | {"nodes": [two_gateways()["nodes"][0], *sites]}


def at_the_edge(seed, sites=4):
    """Many of its gains are too weak for one gateway, and enough for two or three."""
    rng = random.Random(seed)
    costs = {f"s{k}": rng.choice([1, 1, 2]) for k in range(sites)}
    devices = []
    for u in range(8):
        best_db = rng.choice([-125, -140, -148, -152, -152])
        gains_db = {name: round(best_db - rng.uniform(0, 5), 1) for name in costs if rng.random() < 0.6}
        devices.append(meter(f"m{u}", bs=rng.choice([-150, -170]), **gains_db) | {"required": rng.random() < 0.1})
    return NetworkState.parse(with_sites(costs, *devices, survive=rng.choice(["none", "node"])))


def scored(state, chosen, budget, visit_cost=0, years=0, min_life_years=0, survive_failure=False):
    built, required = with_routers_at(state, chosen), {one.id for one in state.devices if one.required}
    served = [one for one in solve(built).devices if one.battery_days >= min_life_years * DAYS_A_YEAR]
    cost, value = sum(n.cost for n in state.nodes if n.id in chosen), -sum(DAYS_A_YEAR / d.battery_days for d in served)
    left = min((one.served for one in assess(built).failures), default=len(served)) if survive_failure else 0
    visits = sum(years * DAYS_A_YEAR // one.battery_days for one in served)
    last = -visit_cost * visits - cost if visit_cost else -cost if budget is None else value
    return (sum(one.id in required for one in served), len(served), left, round(last, 8)), cost, value


def every_choice(state, aim):
    names = [node.id for node in state.nodes if node.role == "candidate"]
    choices = (chosen for size in range(len(names) + 1) for chosen in itertools.combinations(names, size))
    found = [scored(state, chosen, **aim) for chosen in choices]
    return [one for one in found if one[1] <= (aim["budget"] or np.inf)]


def check_claims(found, mine, others):
    for rank, cost, value in others:
        if rank[0] >= mine[0] and rank[1] >= mine[1]:
            assert cost > found.budget or value <= found.upper_bound + 1e-9
            assert not found.costs or -rank[3] >= found.costs.lower_bound - 1e-6
            assert not found.survival or rank[2] <= found.survival.upper_bound
            assert cost >= found.cost or f"A cost of {found.cost:g} is the least." not in found.proven
        assert rank[:2] <= mine[:2] or f"{found.served} served is the most." not in found.proven


@pytest.mark.parametrize("seed", seeds(1, 6))
@pytest.mark.parametrize("aim", [pytest.param(aim, marks=[pytest.mark.slow] * (k > 1)) for k, aim in enumerate(AIMS)])
def test_a_small_case_matches_exhaustive_search_and_its_bounds_hold_without_it(aim, seed, monkeypatch):
    state, aim = at_the_edge(seed), AIMS[aim]
    others, found = every_choice(state, aim), place(state, **aim)
    mine = scored(state, found.chosen, **aim)[0]
    assert mine == max(rank for rank, *_ in others)
    check_claims(found, mine, others)
    monkeypatch.setattr(combined, "_MOST_CHOICES", 0)
    found = place(state, **aim)
    check_claims(found, scored(state, found.chosen, **aim)[0], others)


@pytest.mark.parametrize("most_choices", [0, 100])
def test_two_gateways_are_built_for_a_device_that_neither_can_serve_alone(most_choices, monkeypatch):
    monkeypatch.setattr(combined, "_MOST_CHOICES", most_choices)
    devices = meter("pit", a=-153.5, b=-153.5), meter("lost", c=-170)
    state = NetworkState.parse(with_sites({"a": 1, "b": 1, "c": 1}, *devices))
    assert (place(state, 1).chosen, place(state, 1).unreachable) == ([], ["lost"])
    for budget in (None, 2):
        found = place(state, budget)
        assert [(one.id, one.devices, one.only_site_for) for one in found.sites] == [("a", 1, 1), ("b", 1, 1)]
        assert "1 served is the most." in found.proven


def test_a_spare_site_saves_a_device_only_if_its_order_is_heard_there():
    sites, device = {"a": 1, "b": 1}, meter("m", a=-105, b=-140)
    plain = place(NetworkState.parse(with_sites(sites, device)), 2, survive_failure=True)
    assert (plain.survival.stranded, "access.lorawan.survive" in plain.warnings[0]) == (["m"], True)
    cured = place(NetworkState.parse(with_sites(sites, device, survive="node")), 2, survive_failure=True)
    assert (sorted(cured.chosen), cured.survival.served) == (["a", "b"], 1)


@pytest.mark.parametrize("seed", seeds(10, 100))
def test_the_cheapest_order_for_a_set_of_gateways_is_the_planners(seed):
    network = LorawanNetwork.build(NetworkState.parse(random_lorawan(seed)))
    everyone, receivers = network.everyone, network.links.strongest(network.mesh.connected)
    options = Options.of(network, receivers, everyone, network.target, protects=False)
    expected = np.where(options.count, network.cost(everyone, options.at(everyone, 0 * everyone)), np.inf)
    assert Needs.of(network).least_cost(everyone, receivers.snr_db) == pytest.approx(expected)


def on_the_map():
    device = {"id": "m", "position": at(1800), "extra_loss_db": 15, "payload_bytes": 20, "report_interval_s": 600}
    return with_sites({}, device) | {"access": {"lorawan": {"region": "EU868", "delivery": 0.9}}}


def test_the_command_lays_a_grid_and_its_report_states_what_is_assumed(tmp_path):
    flags = "--grid", "600", "--visit-cost", "50", "--years", "10", "-o", "p.html", "-o", "p.csv", "-o", "built.json"
    command = [sys.executable, "-m", "ssp_cli", "place", "-", *flags]
    said = subprocess.run(command, cwd=tmp_path, input=json.dumps(on_the_map()), capture_output=True, text=True)
    assert "hears 1 device" in said.stdout, said.stderr
    assert solve(NetworkState.parse((tmp_path / "built.json").read_text())).devices[0].heard_by[0].startswith("grid-")
    page = (tmp_path / "p.html").read_text()
    assert all(words in page for words in ("EU868", "90% of", "Fading", "6.94 Wh", "sx1262", "statistical model"))
    assert not any(words in (page + said.stdout).lower() for words in ("sub-channel", "time frame", "efficiency"))


@pytest.mark.slow
def test_the_service_places_and_assesses(server):
    path = server.http.post("/v1/placements", json={"state": on_the_map(), "budget": 1, "grid_m": 600})
    path = path.headers["Location"]
    assert Placement.parse(eventually(lambda: server.http.get(path).json().get("placement"))).served == 1
    built = server.http.get(f"{path}/state").json()
    job = server.http.post("/v1/assessments", json={"state": built}).headers["Location"]
    assert "stranded_unheard" in eventually(lambda: server.http.get(job).json().get("assessment"))["failures"][0]
