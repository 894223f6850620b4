import functools
import itertools
import random

import pytest

from ssp_documents.units import DAYS_A_YEAR
from ssp_solver import InputError, NetworkState, place, solve
from ssp_solver.placement import exact, survival
from ssp_solver.placement.limits import assumed_power_dbm, with_limits
from ssp_solver.placing import with_routers_at
from tests.solver.test_placement import METER, line
from tests.support.networks import at
from tests.support.quick import few_quick

COSTS = {"a": 1, "b": 1, "c": 1.5, "d": 2}
VISITS, LIFE = {"visit_cost": 0.15, "years": 40}, {"min_life_years": 2}


@functools.cache
def hamlet(seed):
    """One router and four candidates, some of which need a relay. Each meter is heard by two or three nodes."""
    rng, names = random.Random(seed), ["old", *COSTS]
    nodes = [{"id": "bs", "role": "base_station", "position": at(0)}]
    for name in names:
        role = {"role": "candidate", "cost": COSTS[name]} if name in COSTS else {"role": "router"}
        nodes.append({"id": name, "position": at(rng.uniform(300, 2800), rng.uniform(-900, 900))} | role)
    gains = [
        {name: rng.uniform(-146, -115) for name in rng.sample(["bs", *names], rng.randint(2, 3))} for _ in range(9)
    ]
    return NetworkState.parse(
        {
            "nodes": nodes,
            "devices": [METER | {"id": f"m{u}", "gains_db": gains_db} for u, gains_db in enumerate(gains)],
            "band": {"bandwidth": {"kind": "fixed", "hz": 2e6}},
            "policy": {"objective": "battery"},
        }
    )


@functools.cache
def lives_years(seed, routers):
    state = with_routers_at(hamlet(seed), routers)
    nodes = [node.model_copy(update={"up": node.id in (*routers, "bs")}) for node in state.nodes]
    return [device.battery_days / DAYS_A_YEAR for device in solve(state.model_copy(update={"nodes": nodes})).devices]


def rank(seed, chosen, budget, survive_failure=False, visit_cost=None, years=None, min_life_years=0):
    """Score a choice by solves alone."""

    def lasting(routers):
        return [life for life in lives_years(seed, tuple(sorted(routers))) if life >= min_life_years]

    routers, cost = {"old", *chosen}, sum(COSTS[name] for name in chosen)
    changes = sum(1 / life for life in lasting(routers))
    surviving = min(len(lasting(routers - {down})) for down in routers) if survive_failure else 0
    visits = sum((years or 0) // life for life in lasting(routers))
    loss = cost + visit_cost * visits if visit_cost else cost if budget is None else changes
    return len(lasting(routers)), surviving, -loss


@pytest.mark.parametrize(
    ("budget", "aim"),
    [
        (3.5, {"survive_failure": True}),
        (None, {"survive_failure": True}),
        (None, VISITS),
        (2, VISITS),
        (2, LIFE),
        (None, {"survive_failure": True} | VISITS | LIFE),
    ],
)
@pytest.mark.parametrize("seed", few_quick(range(3), quick=1))
def test_each_aim_matches_exhaustive_search(seed, budget, aim):
    subsets = itertools.chain(*(itertools.combinations(COSTS, size) for size in range(5)))
    best = max(rank(seed, one, budget, **aim) for one in subsets if sum(map(COSTS.get, one)) <= (budget or 99))
    found = place(hamlet(seed), budget, **aim)
    assert rank(seed, found.chosen, budget, **aim) == pytest.approx(best, rel=0.003)
    assert (found.served, found.served + len(found.unserved)) == (best[0], 9)
    if "survive_failure" in aim:
        assert (found.survival.served, found.survival.upper_bound) == (best[1], best[1])
        assert len(found.survival.stranded) == best[0] - best[1]
    if "years" in aim:
        assert found.costs.lower_bound <= found.costs.total == pytest.approx(-best[2], rel=0.003)
        assert [point.built for point in found.costs.curve if point.is_chosen] == [len(found.chosen)]


@pytest.mark.parametrize(("budget", "aim"), [(3.5, {"survive_failure": True}), (None, VISITS)])
def test_the_searches_for_large_networks_find_the_exact_answer_on_a_small_one(budget, aim, monkeypatch):
    exactly = place(hamlet(0), budget, **aim)
    monkeypatch.setattr(exact, "_MOST_PAIRS", -1)
    monkeypatch.setattr(survival, "_MOST_CHOICES", 0)
    searched = place(hamlet(0), budget, **aim)
    assert sorted(searched.chosen) == sorted(exactly.chosen)
    assert not searched.costs or searched.costs.lower_bound <= exactly.costs.total


def test_a_short_lived_device_is_not_served_and_a_mains_device_is():
    weak = {"gains_db": {"bs": -145, "s1500": -144}}
    found = place(line(weak, weak | {"battery_j": None}), 1, min_life_years=50)
    assert (found.served, found.short_lived, found.unserved, found.chosen) == (1, ["m0"], ["m0"], [])


def test_building_nothing_is_explained():
    meter = {"gains_db": {"bs": -135, "s1500": -110}}
    assert "saves as much" in place(line(meter), None, visit_cost=0.01, years=1).why_none
    assert place(line(meter), None, visit_cost=1000, years=30).why_none is None
    assert "No candidate has a way" in place(line({"position": at(9)}, sites=(90_000,)), 1).why_none


def test_a_new_site_is_planned_on_its_neighbours_lowest_limits_but_cannot_send_on_them():
    limits = {"all": {"bs": 36, "r1": 30, "r2": 33, "far": 10}, "some": {"bs": 36, "r1": 36}}
    routers = [
        {"id": name, "role": "router", "position": at(x_m)} for name, x_m in (("r1", -50), ("r2", -90), ("far", -9e3))
    ]
    channels = [
        {"id": name, "low_hz": 6e6 * k, "high_hz": 6e6 * (k + 1), "max_power_dbm": dbm}
        for k, (name, dbm) in enumerate(limits.items())
    ]
    nodes = [*line({"position": at(9)}, sites=(500,)).to_dict()["nodes"], *routers]
    state = line({"gains_db": {"s500": -110}}, nodes=nodes, band={"channels": channels})
    found = place(state, 1)
    assert (found.served, found.assumed_power_dbm) == (1, {"s500": {"all": 30}})
    assert any("database answer" in warning for warning in found.warnings)
    assert solve(built := with_routers_at(state, found.chosen)).devices == []
    assert len(solve(with_limits(built, found.assumed_power_dbm)).devices) == 1
    assert assumed_power_dbm(state.without_channel("all", ["r1"])) == {}
    assert assumed_power_dbm(with_limits(state, {"s500": {"some": 20}})) == {}


@pytest.mark.parametrize(
    ("device", "aim", "field"),
    [
        ({}, {"visit_cost": 1}, "years"),
        ({}, {"years": 1}, "visit_cost"),
        ({}, {"visit_cost": 0, "years": 1}, "visit_cost"),
        ({}, {"min_life_years": float("nan")}, "min_life_years"),
        ({"battery_j": None}, {"min_life_years": 5}, "min_life_years"),
    ],
)
def test_an_aim_that_makes_no_sense_names_its_field(device, aim, field):
    with pytest.raises(InputError) as caught:
        place(line({"position": at(9)} | device), 1, **aim)
    assert caught.value.mistakes[0].field == field
