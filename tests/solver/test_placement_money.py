import itertools
import math
import random

import pytest

from ssp_simulator.forecast import Scenario, forecast
from ssp_solver import InputError, NetworkState, assess, place, solve, verify
from ssp_solver.placing import with_routers_at

BAND = {"band": {"bandwidth": {"kind": "fixed", "hz": 6e6}}, "mesh": {"modes": "802.11af"}}
SLOTTED = {"access": {"radio": "lte-m"}, "policy": {"objective": "battery"}}, {"traffic_bps": 1}
LORAWAN = {"access": {"lorawan": {"region": "EU868"}}}, {"payload_bytes": 20}
CALM = {"shadowing_db": 0, "reclaims_per_day": 0, "failures_per_year": 0}
both_kinds = pytest.mark.parametrize("kind", [SLOTTED, LORAWAN], ids=["slotted", "lorawan"])


def network(kind, sites, devices):
    """`sites` are (x_m, fields), and are named c0, c1 and so on. Devices are named m0, m1 and so on."""
    settings, usual = kind
    nodes = [{"id": "bs", "role": "base_station", "position": {"x_m": 0, "y_m": 0}}]
    for k, (x_m, fields) in enumerate(sites):
        nodes.append({"id": f"c{k}", "role": "candidate", "position": {"x_m": x_m, "y_m": 10 * k}} | fields)
    usual = usual | {"report_interval_s": 900, "battery_j": 8000}
    devices = [{"id": f"m{u}"} | usual | one for u, one in enumerate(devices)]
    return NetworkState.parse(BAND | settings | {"nodes": nodes, "devices": devices})


def district(kind, seed, sites=3):
    rng = random.Random(seed)

    def site():
        fields = {"cost": rng.randint(100, 900), "yearly_cost": rng.randint(0, 60)}
        if rng.random() < 0.7:
            fields |= {"base_station_cost": rng.randint(300, 1800), "base_station_yearly_cost": rng.randint(0, 90)}
        return rng.choice([700, 1400, 40_000, 40_700]), fields

    def meter():
        heard = rng.sample(["bs", *(f"c{k}" for k in range(sites))], rng.randint(1, 2))
        battery = {"battery_j": rng.choice([0, 800, 8000]), "battery_full_j": 8000}
        return {"gains_db": {node: -rng.uniform(115, 158) for node in heard}, "required": rng.random() < 0.05} | battery

    return network(kind, [site() for _ in range(sites)], [meter() for _ in range(9)])


def every_choice(state, visit_cost, years, unserved_cost=None, discount=0):
    """Each way to build, priced visit by visit from a solve."""
    sites, annuity = state.nodes[1:], sum((1 + discount) ** -year for year in range(years))
    for roles in itertools.product(*("-r" + "b" * (one.base_station_cost is not None) for one in sites)):
        routers, stations = ([one for one, role in zip(sites, roles, strict=True) if role == it] for it in "rb")
        plan = solve(with_routers_at(state, [one.id for one in routers + stations], [one.id for one in stations]))
        building = sum(one.cost for one in routers) + sum(one.base_station_cost for one in stations)
        yearly = sum(one.yearly_cost for one in routers) + sum(one.base_station_yearly_cost for one in stations)
        total = building + annuity * (yearly + (unserved_cost or 0) * len(plan.unserved))
        for one in plan.devices:
            day = one.battery_days
            while day < years * 365.25:
                total += visit_cost * (1 + discount) ** -(day // 365.25)
                day += one.full_battery_days
        required = sum(state.devices[int(one.id[1:])].required for one in plan.devices)
        yield set(roles), building, (required, len(plan.devices) * (unserved_cost is None)), total


def check_against_exhaustive_search(state, budget, aims):
    found, choices = place(state, budget, **aims), list(every_choice(state, **aims))
    allowed = {"nothing": "-", "base_stations": "-b", "routers": "-r", "mix": "-rb"}
    for way in found.alternatives:
        fitting = [one for one in choices if one[0] <= set(allowed[way.kind]) and one[1] <= (budget or math.inf)]
        assert way.total == pytest.approx(-max((served, -total) for *_, served, total in fitting)[1]), way.kind
        assert sum(year.discounted for year in way.by_year) == pytest.approx(way.total)
    assert found.costs.total == found.alternatives[-1].total >= found.costs.lower_bound
    assert [way.total for way in found.alternatives if way.is_chosen] == [found.costs.total]


@pytest.mark.slow
@both_kinds
@pytest.mark.parametrize(
    ("seed", "budget", "aims"),
    [(1, None, {"unserved_cost": 60, "discount": 0.06}), (2, 1200, {"unserved_cost": 200}), (3, None, {})],
)
def test_each_alternative_matches_exhaustive_search(kind, seed, budget, aims):
    check_against_exhaustive_search(district(kind, seed), budget, {"visit_cost": 30, "years": 10} | aims)


@pytest.mark.slow
def test_exhaustive_search_is_matched_where_subchannels_run_out():
    tight = SLOTTED[0] | {"access": {"radio": "lte-m", "subchannels": 6, "slots": 1}}, SLOTTED[1]
    check_against_exhaustive_search(district(tight, 44), None, {"visit_cost": 30, "years": 5, "unserved_cost": 60})


def far_meters(count=2, **costs):
    return network(SLOTTED, [(900, {"cost": 1000} | costs)], [{"gains_db": {"c0": -110}}] * count)


def test_a_router_is_built_only_if_the_unserved_cost_more():
    cheap, dear = (place(far_meters(), None, unserved_cost=cost, years=10) for cost in (49, 51))
    assert (cheap.chosen, cheap.costs.total, cheap.costs.unserved) == ([], 980, 980)
    assert cheap.verdict.startswith("The mesh does not pay")
    assert (dear.chosen, dear.costs.total) == (["c0"], 1000)
    assert dear.verdict.startswith("The routers pay: 1,000 in all, against 1,020 for building nothing")


def test_without_a_cost_for_the_unserved_the_verdict_gives_the_one_at_which_routers_pay():
    found = place(far_meters(), None, visit_cost=1e-6, years=10)
    assert "They pay only if an unserved device costs over 50 a year." in found.verdict


def test_the_verdict_says_when_giving_up_dear_batteries_beats_building():
    state = network(SLOTTED, [(900, {"cost": 1000})], [{"gains_db": {"bs": -150, "c0": -110}}])
    found = place(state, None, visit_cost=1000, unserved_cost=10, years=3)
    assert found.chosen == ["c0"]
    assert "With nothing built, leaving unserved the 1 device" in found.verdict
    assert "bring the total to 30." in found.verdict


def test_yearly_costs_decide_between_a_router_and_a_base_station():
    state = far_meters(yearly_cost=100, base_station_cost=1500, base_station_yearly_cost=20)
    short, long = (place(state, None, unserved_cost=500, years=years, discount=0.1) for years in (5, 20))
    assert (short.base_stations, long.base_stations, long.sites[0].role) == ([], ["c0"], "base_station")
    assert short.costs.total == pytest.approx(1000 + sum(100 / 1.1**year for year in range(5)))
    assert [year.total for year in short.costs.by_year] == [1100, 100, 100, 100, 100]
    assert long.verdict.startswith("The mesh does not pay")


@both_kinds
def test_a_base_station_is_built_for_routers_that_have_no_other_way(kind):
    sites = [(40_000, {"base_station_cost": 3}), (40_700, {"base_station_cost": 3})]
    state = network(kind, sites, [{"gains_db": {"c0": -110}}, {"gains_db": {"c1": -110}}])
    found = place(state, None)
    assert (found.served, found.cost, found.base_stations) == (2, 4, found.chosen[:1])
    assert place(state, None, survive_failure=True).cost == 6


@both_kinds
def test_a_large_budget_is_not_passed_by_one_unit(kind):
    sites = [(900, {"cost": 12_500_000}), (-900, {"cost": 12_500_001})]
    found = place(network(kind, sites, [{"gains_db": {"c0": -110}}, {"gains_db": {"c1": -110}}]), 25_000_000)
    assert len(found.chosen) == 1
    assert "1 served is the most." in found.proven


@both_kinds
def test_a_higher_weight_never_costs_a_device_its_service(kind):
    devices = [{"gains_db": {f"c{k}": -110}, "weight": weight} for k, weight in enumerate([1, 50, 2])]
    found = place(network(kind, [(900, {}), (-900, {}), (500, {})], devices), 1)
    assert (found.chosen, found.gap) == (["c1"], pytest.approx(0, abs=0.01))


@both_kinds
def test_a_part_used_battery_is_changed_early_and_then_lasts_as_a_full_one(kind):
    batteries = [{}, {"battery_j": 800}, {"battery_j": 0}, {"battery_j": None}]
    state = network(kind, [], [{"gains_db": {"bs": -110}, "battery_full_j": 8000} | one for one in batteries])
    plan = solve(state)
    days = plan.devices[0].battery_days
    assert [one.battery_days for one in plan.devices] == pytest.approx([days, days / 10, 0, days])
    assert plan.objective.value == pytest.approx(-4 * 365.25 / days)
    assert assess(state).baseline.battery_changes_per_year == pytest.approx(4 * 365.25 / days)
    assert verify(state, plan)
    assert not any("battery_full_j" in warning for warning in plan.warnings)
    wrong = [one.model_copy(update={"full_battery_days": days / 2}) for one in plan.devices]
    assert not verify(state, plan.model_copy(update={"devices": wrong}))


@both_kinds
def test_batteries_that_differ_widely_ask_for_a_full_one(kind):
    state = network(kind, [], [{"gains_db": {"bs": -110}, "battery_j": joules} for joules in (800, 8000)])
    assert any("Give battery_full_j" in warning for warning in solve(state).warnings)


@pytest.mark.slow
@both_kinds
def test_visits_match_the_flat_batteries_of_a_calm_forecast(kind):
    meters = [{"gains_db": {"c0": -110 - 3 * u}, "battery_j": 40 * u, "battery_full_j": 400} for u in range(8)]
    state = network(kind, [(900, {})], meters)
    found = place(state, None, visit_cost=1, years=2)
    played = forecast(with_routers_at(state, found.chosen), Scenario(days=730.5, **CALM))
    assert played.battery_visits == found.costs.visit_count == found.costs.visits > 8


@pytest.mark.slow
@both_kinds
def test_placement_assessment_and_forecast_give_one_account(kind):
    meters = [{"predicted_gains": {"c0": {"gain_db": -db, "sigma_db": 30}}} for db in (70, 140, 230)]
    state = network(kind, [(900, {})], [*meters, {"gains_db": {"bs": -120}}])
    found = place(state, 1)
    built = with_routers_at(state, found.chosen)
    played = forecast(built, Scenario(days=2, **CALM))
    assert found.account == assess(built).account == played.account
    assert (found.account.served, found.account.likely, found.account.out_of_reach) == (2, ["m1"], ["m2"])
    assert found.curve[-1].compared_devices == 1
    assert found.curve[-1].compared_changes_a_year == pytest.approx(found.curve[0].battery_changes_a_year)


@pytest.mark.parametrize(
    ("aims", "field"),
    [
        ({"unserved_cost": 5}, "years"),
        ({"discount": 0.05}, "years"),
        ({"unserved_cost": -1, "years": 5}, "unserved_cost"),
        ({"unserved_cost": 5, "years": 5, "discount": 5}, "discount"),
        ({"unserved_cost": 5, "years": 1e6, "discount": 0.05}, "years"),
        ({"unserved_cost": 5, "years": 5, "survive_failure": True}, "survive_failure"),
    ],
)
def test_aims_that_make_no_sense_are_refused_by_name(aims, field):
    with pytest.raises(InputError) as refusal:
        place(far_meters(), None, **aims)
    assert refusal.value.mistakes[0].field == field


@pytest.mark.parametrize(
    ("scenario", "limit_s", "message"),
    [
        (Scenario(days=36_000, reclaims_per_day=1000), 600, "36,000,000 reclaims and failures"),
        (Scenario(days=36_000, runs=1000, **CALM), 600, "36,000,000 days"),
        (Scenario(), 1e-9, "time limit"),
    ],
)
def test_a_forecast_that_cannot_finish_is_refused(scenario, limit_s, message):
    with pytest.raises(InputError, match=message):
        forecast(far_meters(), scenario, time_limit_s=limit_s)
