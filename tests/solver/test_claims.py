"""What an allocation claims beyond its orders: who cannot be served, how many can, and what its bound is about."""

import random

import pytest

from ssp_solver import Allocation, InputError, NetworkState, solve, verify
from ssp_solver.replanning.steady import replanned
from ssp_solver.replanning.without_mesh import without_mesh
from tests.support.exhaustive import Exhaustive
from tests.support.networks import case, case_data, measured, random_network, relay, with_mesh_modes, with_radios
from tests.support.quick import few_quick


def rules(data, allocation):
    return {one.rule for one in verify(NetworkState.parse(data), Allocation.parse(allocation)).violations}


def meters(count, **changes):
    devices = [{"id": f"m{u}", "gains_db": {"bs": -100}, "traffic_bps": 10, "battery_j": 9e3} for u in range(count)]
    return relay(devices=devices, policy={"objective": "battery"}) | changes


def serving_only(data, kept):
    """The best allocation for some of the devices, which calls the others short of capacity and proves no bound."""
    allocation = solve(
        NetworkState.parse(data | {"devices": [d for d in data["devices"] if d["id"] in kept]})
    ).to_dict()
    allocation["unserved"] = [
        {"id": device["id"], "reason": "capacity", "detail": ""}
        for device in data["devices"]
        if device["id"] not in kept
    ]
    objective = {"kind": allocation["objective"]["kind"], "value": allocation["objective"]["value"]}
    return allocation | {"method": "parametric", "prices": None, "headcount": None, "objective": objective}


def test_an_allocation_that_serves_nobody_for_no_reason_is_refused():
    data = meters(3)
    nobody = serving_only(data, []) | {
        "method": "certified",
        "prices": {"subchannel": 0, "admission": 0, "backhaul": {"r1": 0}},
        "objective": {"kind": "battery", "value": 0, "upper_bound": 0, "gap": 0},
    }
    assert rules(data, nobody) == {"capacity", "count"}


def test_a_device_that_takes_the_whole_frame_does_not_make_the_others_short_of_capacity():
    data = meters(3, access={"subchannels": 4, "slots": 1})
    hog = serving_only(data, ["m0"])
    assert hog["devices"][0]["subchannels"] == 4
    assert rules(data, hog) == {"count"}


def test_a_required_device_must_not_give_way_to_another():
    data = meters(2, access={"subchannels": 1, "slots": 1})
    allocation = serving_only(data, ["m0"])
    assert rules(data, allocation) == set()
    data["devices"][1]["required"] = True
    assert rules(data, allocation) == {"required"}


def test_a_rate_that_a_router_can_carry_is_not_out_of_reach():
    data = relay(devices=[{"id": "far", "gains_db": {"r1": -92.5}, "traffic_bps": 50}])
    allocation = serving_only(data, [])
    allocation["unserved"][0]["reason"] = "rate_unreachable"
    assert "reason" in rules(data, allocation)


def test_a_count_that_the_mesh_limits_is_proven_by_prices():
    data = relay(band={"bandwidth": {"kind": "fixed", "hz": 1000}})
    data["devices"] = [{"id": u, "gains_db": {"r1": -90}, "traffic_bps": 4000} for u in range(12)]
    state = NetworkState.parse(data)
    allocation = solve(state).to_dict()
    assert 0 < len(allocation["devices"]) == allocation["headcount"]["upper_bound"] < 12
    assert verify(state, Allocation.parse(allocation)).to_dict() == {"valid": True, "violations": []}

    allocation["headcount"]["prices"]["backhaul"]["r1"] *= 2
    assert rules(data, allocation) == {"headcount"}
    [note] = verify(state, Allocation.parse(allocation | {"headcount": None})).notes
    assert "not proven to be the most" in note
    assert note.endswith("limit is 12.")


@pytest.mark.parametrize("seed", few_quick(range(15)))
def test_exhaustive_search_never_serves_more_than_the_proven_limit(seed):
    data = random_network(100 + seed, devices=(3, 3), routers=(1, 2), subchannels=(1, 3), slots=(1, 1))
    assert Exhaustive(data).best()[0] <= solve(NetworkState.parse(data)).headcount.upper_bound


@pytest.mark.parametrize("seed", few_quick(range(20)))
def test_an_overloaded_network_that_is_solved_in_no_time_leaves_no_device_that_plainly_fits(seed):
    data = with_radios(random_network(seed, devices=(20, 40), subchannels=(4, 20)), seed, "efficiency")
    data, rng = with_mesh_modes(data, seed) if seed % 2 else data, random.Random(seed)
    for device in data["devices"]:
        device["required"] = rng.random() < 0.3
    state = NetworkState.parse(data)
    assert verify(state, solve(state, time_limit_s=1e-3)).violations == []


def faded(margin_db):
    """Orders for strong signals, kept when the signals have fallen by almost the whole margin."""
    data = measured("urban-35", fade_margin_db=margin_db)
    current = solve(NetworkState.parse(data), gap=0.01)
    for device in data["devices"]:
        device["gains_db"] = {node: gain - 0.95 * margin_db for node, gain in device["gains_db"].items()}
    state = NetworkState.parse(data)
    return state, replanned(state, current, gap=0.01, time_limit_s=30)


def test_a_plan_that_spends_margin_is_compared_with_plans_that_may_spend_the_same():
    state, kept = faded(20)
    strict = solve(state, gap=0.01).objective
    assert kept.margin_spent.devices
    assert strict.upper_bound < kept.objective.value < kept.objective.upper_bound
    assert kept.objective.gap > 0
    assert "fade margin" in verify(state, kept).notes[-1]

    for bound in (strict.upper_bound, kept.objective.value):
        claim = kept.objective.model_copy(update={"upper_bound": bound, "gap": 0.0})
        assert [one.rule for one in verify(state, kept.model_copy(update={"objective": claim})).violations] == ["bound"]


def test_stopping_the_relayed_devices_gives_their_true_reason():
    state = NetworkState.parse(relay())
    stopped = without_mesh(state, solve(state))
    assert [(device.id, device.reason) for device in stopped.unserved] == [("far", "no_backhaul")]
    assert stopped.association == {"far": "r1"}


def test_our_own_association_scores_as_well_as_the_free_solve():
    state = case("urban-35")
    free = solve(state)
    given = solve(state, association={device.id: device.node for device in free.devices})
    assert verify(state, given)
    assert given.objective.value == pytest.approx(free.objective.value, rel=2e-3)
    assert given.objective.gap < 0.003


@pytest.mark.parametrize("name", ["paper-10", "urban-35-fair", "air/meters-60"])
def test_a_poor_association_is_kept_and_measured_against_the_free_bound(name):
    data, state = case_data(name), case(name)
    station = next(node["id"] for node in data["nodes"] if node["role"] == "base_station")
    association = {device["id"]: station for device in data["devices"][1:]}
    free, given = solve(state), solve(state, association=association)
    assert verify(state, given).violations == []
    assert {device.node for device in given.devices if device.id in association} == {station}
    assert given.objective.upper_bound >= free.objective.value
    assert given.objective.gap > 10 * free.objective.gap
    assert given.headcount.upper_bound == len(free.devices)


def test_a_device_whose_given_node_cannot_serve_it_is_unserved_and_the_loss_is_stated():
    state = NetworkState.parse(relay(devices=[{"id": 1, "gains_db": {"bs": -90}}, {"id": 2, "gains_db": {"bs": -90}}]))
    given = solve(state, association={1: "r1"})
    assert [(device.id, device.reason) for device in given.unserved] == [("1", "no_link")]
    assert "given the node r1" in given.unserved[0].detail
    assert "a free choice of nodes serves 2" in given.warnings[0]
    assert "The proven limit is 2." in verify(state, given).notes[0]
    assert not verify(state, given.model_copy(update={"association": None}))
    assert not verify(state, given.model_copy(update={"association": {"1": "r1", "2": "r1"}}))


@pytest.mark.parametrize(
    ("association", "words"),
    [({"ghost": "bs"}, "unknown device"), ({"far": "r9"}, "unknown node"), ({"far": ["bs"]}, "association.far")],
)
def test_an_association_with_a_wrong_id_is_refused(association, words):
    with pytest.raises(InputError, match=words):
        solve(NetworkState.parse(relay()), association=association)
