"""The LoRaWAN planner, against figures that are worked out here."""

import csv
import itertools
import math
import random
from statistics import NormalDist, fmean

import numpy as np
import pytest

from ssp_solver import InputError, NetworkState, solve, verify
from ssp_solver.lorawan.network import LorawanNetwork
from ssp_solver.lorawan.verifier.delivery import Traffic, arrival
from tests.support.lorawan import meter, random_lorawan, two_gateways
from tests.support.networks import CASES, at, case, case_data
from tests.support.quick import few_quick

# By region: the most payload from SF7 down, the highest EIRP, the last index, and the duty cycle.
REGIONS = {
    "EU868": ([242, 242, 115, 51, 51, 51], 16, 7, 0.01),
    "US915": ([242, 125, 53, 11], 30, 14, 1),
    "AU915": ([242, 242, 115, 51, 51, 51], 30, 14, 1),
    "AS923": ([242, 242, 115, 115, 51, 51], 16, 7, 1),
    "IN865": ([242, 242, 115, 51, 51, 51], 30, 10, 1),
}


def airtime_s(factor, payload_bytes):
    blocks = math.ceil((8 * (payload_bytes + 13) - 4 * factor + 44) / (4 * (factor - 2 * (factor >= 11))))
    return (20.25 + 5 * max(blocks, 0)) * 2**factor / 125_000


def solved(data):
    state = NetworkState.parse(data)
    allocation = solve(state)
    assert verify(state, allocation).violations == []
    return allocation


def only(*devices, **lorawan):
    (entry,) = solved(two_gateways(*devices, **lorawan)).entries
    return entry


def settings(entry):
    return entry.spreading_factor, entry.tx_power_index, entry.transmissions


def test_a_lone_meter_has_the_figures_of_the_formulas():
    found = only(meter("m", bs=-138, r1=-141) | {"loss": 0.02})
    floor_db, power_dbm = -7.5 - 2.5 * (found.spreading_factor - 7), 16 - 2 * found.tx_power_index
    missed = math.prod(NormalDist(power_dbm + gain_db + 117, 3).cdf(floor_db) for gain_db in (-138, -141))
    assert found.delivery == pytest.approx(1 - (0.02 + 0.98 * missed) ** found.transmissions, abs=1e-9)
    draw_w = 3.3e-3 * np.interp(power_dbm, [10, 14, 18], [70.5, 89.3, 97.5])
    reading_j = found.transmissions * (airtime_s(found.spreading_factor, 20) * draw_w + 0.003)
    assert found.battery_days == pytest.approx(25_000 / (reading_j / 3600 + 5.3e-5) / 86_400, rel=1e-3)
    assert (found.data_rate, found.power_dbm, found.heard_by) == (12 - found.spreading_factor, power_dbm, ["bs", "r1"])


@pytest.mark.parametrize("seed", few_quick(range(300), 15))
def test_every_plan_verifies_and_no_order_is_unlawful_or_too_slow_for_its_payload(seed):
    data = random_lorawan(seed)
    lorawan, devices = data["access"]["lorawan"], {one["id"]: one for one in data["devices"]}
    most_bytes, highest_dbm, last_index, duty = REGIONS[lorawan["region"]]
    dwell_s = lorawan.get("dwell_s", 0.4 if lorawan["region"] in ("US915", "AU915", "AS923") else math.inf)
    for entry in solved(data).entries:
        if entry.spreading_factor and "fixed" not in (device := devices[entry.id]):
            frame_s = airtime_s(entry.spreading_factor, device["payload_bytes"])
            assert device["payload_bytes"] <= most_bytes[entry.spreading_factor - 7]
            assert entry.data_rate == len(most_bytes) + 6 - entry.spreading_factor
            assert frame_s <= dwell_s
            assert entry.transmissions * frame_s / device["report_interval_s"] <= lorawan.get("duty_cycle", duty)
            assert (entry.tx_power_index <= last_index, entry.transmissions in (1, 2, 3)) == (True, True)
            assert entry.power_dbm == min(highest_dbm - 2 * entry.tx_power_index, 20 if "radio" in device else 22)


def exhaustive(state):
    """The most served, and then the least cost, over every order of every device. It uses the verifier's model."""
    network = LorawanNetwork.build(state)
    receivers, everyone, best = network.links.strongest(network.mesh.connected), network.everyone, (0, 0)
    for orders in map(
        np.array, itertools.product(*(network.menu[network.is_lawful(u, network.menu)] for u in everyone))
    ):
        served = arrival(network, orders, *Traffic(network, orders).reception(receivers, orders)) >= network.target
        best = max(best, (served.sum(), -network.cost(everyone, orders)[served].sum()))
    return best


@pytest.mark.parametrize("seed", few_quick(range(12), 1))
def test_two_meters_that_collide_match_an_exhaustive_search(seed):
    """They report every few seconds on one channel. The dwell time and the duty cycle leave about 40 orders each."""
    rng = random.Random(seed)
    meters = [
        meter(name, 20, rng.uniform(3, 4), bs=rng.uniform(-134, -120), r1=rng.uniform(-145, -125)) for name in "ab"
    ]
    state = NetworkState.parse(two_gateways(*meters, channels=1, duty_cycle=0.075, dwell_s=0.15, delivery=0.97))
    allocation, (served, value) = solve(state), exhaustive(state)
    assert (len(allocation.devices), allocation.objective.value) == (served, pytest.approx(value))
    assert allocation.objective.upper_bound >= value - 1e-9


def test_meters_that_hardly_collide_each_get_their_cheapest_order():
    meters = [meter(f"m{n}", 12, 86_400, bs=-118 - 4 * n, r1=-150 + n) for n in range(8)]
    together = solved(two_gateways(*meters))
    assert [*map(settings, together.devices)] == [settings(only(one)) for one in meters]
    assert together.objective.gap < 1e-9


@pytest.mark.parametrize(
    ("name", "served", "changes", "gap"),
    [("light-1000", 1000, 33.42, 0.01), ("crowded-3000", 2998, 264.73, 0.03), ("jam-600", 596, 446.03, 0.1)],
)
def test_the_reference_cases_are_served_as_well_as_by_a_simpler_planner(name, served, changes, gap):
    allocation = solved(case_data(f"lorawan/{name}"))
    assert len(allocation.devices) >= served
    assert -allocation.objective.value <= 1.01 * changes
    assert allocation.objective.gap < gap


@pytest.mark.parametrize(
    ("column", "factor", "within"),
    [("arrived", None, 0.02), ("arrived_all_at_sf9", 9, 0.06), ("arrived_all_at_sf12", 12, 0.06)],
)
def test_predicted_delivery_is_near_that_of_ns3_and_not_much_more_hopeful(column, factor, within):
    data, rows = (
        case_data("lorawan/jam-600"),
        list(csv.DictReader((CASES / "lorawan/jam-600.ns3.csv").read_text().splitlines())),
    )
    for device, row in zip(data["devices"], rows, strict=True):
        listed = {name: int(row[name]) for name in ("spreading_factor", "tx_power_index", "transmissions")}
        device["fixed"] = {"spreading_factor": factor} if factor else listed
    error = fmean(one.delivery for one in solved(data).entries) - fmean(float(row[column]) for row in rows)
    assert -within < error < within / 2


@pytest.mark.parametrize(("loss", "delivery"), [(0.05, 0.95), (0.1, 0.9), (0.1, 0.99), (0.2, 0.96), (0.3, 0.91)])
def test_a_loss_that_just_meets_the_delivery_still_gives_a_true_bound(loss, delivery):
    meters = [meter(f"m{gain_db}", bs=gain_db) | {"loss": loss} for gain_db in range(-128, -100, 2)]
    assert not solved(two_gateways(*meters, delivery=delivery, fading_db=1)).unserved


def test_a_meters_antenna_is_not_added_to_its_eirp():
    placed = {"id": "m", "position": at(-5000), "payload_bytes": 20, "report_interval_s": 3600}
    assert only(placed | {"antenna_dbi": 6}) == only(placed) != only(placed | {"extra_loss_db": 6})


def test_the_same_state_gives_the_same_plan():
    assert solve(case("lorawan/jam-600")) == solve(case("lorawan/jam-600"))


def test_a_fixed_meter_keeps_its_settings_disturbs_others_and_is_warned_of():
    victim, loud = meter("victim", bs=-125), meter("loud", 51, 1, bs=-100)
    plan = solved(two_gateways(victim, loud | {"fixed": {"spreading_factor": 7, "transmissions": 2}}, channels=1))
    assert settings(plan.entries[1]) == (7, 0, 2)
    assert plan.entries[0].battery_days < only(victim).battery_days
    assert any("break the limits of EU868" in warning and "loud" in warning for warning in plan.warnings)


def test_an_observed_meter_gets_advice_and_disturbs_others_as_it_is():
    victim, loud = meter("victim", bs=-125), meter("loud", 20, 8, bs=-100)
    watched, fixed = (
        solved(two_gateways(victim, loud | {how: {"spreading_factor": 10}}, channels=1))
        for how in ("observed", "fixed")
    )
    assert (watched.entries[0], settings(watched.entries[1])) == (fixed.entries[0], (7, 7, 1))


def test_one_demodulator_loses_what_erlangs_formula_says():
    meters = [meter(f"m{n}", 20, 60, bs=-100) | {"fixed": {"spreading_factor": 7}} for n in range(100)]
    data = two_gateways(*meters, channels=96, fading_db=0)
    data["nodes"][0]["demodulators"], load = 1, 100 * airtime_s(7, 20) / 60
    assert solved(data).entries[0].delivery == pytest.approx(math.exp(-0.99 * 2 * load / 96) / (1 + load), abs=1e-4)


def test_a_meter_out_of_reach_sends_on_the_cheapest_order_near_its_best():
    found = only(meter("deep", bs=-154))
    assert (found.reason, settings(found)) == ("delivery_unreachable", (12, 0, 3))
    assert settings(only(meter("lossy", bs=-100) | {"loss": 0.5})) == (7, 7, 3)


def test_a_meter_out_of_reach_does_not_cost_another_its_service():
    edge = meter("edge", bs=-149.6)
    plan = solved(two_gateways(edge, meter("deep", 20, 15, bs=-153), channels=1, duty_cycle=1))
    assert [one.id for one in plan.devices] == ["edge"]
    assert 0.1 < plan.unserved[0].delivery < only(meter("deep", 20, 15, bs=-153), duty_cycle=1).delivery


def test_a_required_meter_is_served_before_two_others():
    meters = [meter(name, 20, 3, bs=-135) for name in "abc"]
    options = {"channels": 1, "duty_cycle": 0.03, "delivery": 0.9}
    for name in "abc":
        state = two_gateways(*(one | {"required": one["id"] == name} for one in meters), **options)
        assert name in [one.id for one in solved(state).devices]


@pytest.mark.parametrize(
    ("device", "reason"),
    [
        ({"id": "m"}, "no_link"),
        (meter("m", 242, 10, bs=-100), "rate_unreachable"),
        (meter("m", r1=-100), "no_backhaul"),
    ],
)
def test_a_meter_that_can_have_no_order_says_why(device, reason):
    (entry,) = solved(two_gateways(device) | {"band": None}).unserved
    assert (entry.reason, entry.spreading_factor) == (reason, None)


@pytest.mark.parametrize("survive", ["node", "band"])
def test_an_order_survives_a_loss_where_one_can(survive):
    plan = solved(two_gateways(meter("both", bs=-135, r1=-110), meter("one", r1=-110), survive=survive))
    assert (plan.unprotected, settings(plan.devices[1])) == (["one"], (7, 7, 1))
    assert settings(plan.devices[0]) == settings(only(meter("both", bs=-135)))


def test_a_failed_relay_takes_the_routers_behind_it_along():
    data = two_gateways(meter("m", r1=-110, r2=-110), survive="node")
    data["nodes"].append({"id": "r2", "role": "router"})
    behind, beside = (
        {"modes": "802.11af", "links": [{"from": "r2", "to": to, "gain_db": -100}]} for to in ("r1", "bs")
    )
    assert [solved(data | {"mesh": mesh}).unprotected for mesh in (behind, beside)] == [["m"], []]


def test_the_mesh_carries_all_that_each_router_hears_copies_included():
    plan = solved(two_gateways(meter("m", 20, 60, bs=-100, r1=-100) | {"loss": 0.1}))
    assert [(route.path, route.rate_bps) for route in plan.gateway_routes] == [
        (["r1", "bs"], pytest.approx(2 * 8 * 33 / 60))
    ]


def test_where_the_mesh_is_full_the_router_that_is_worth_least_gives_way():
    meters = [meter(f"a{n}", 20, 60, r1=-110) for n in range(10)] + [meter("chatty", 100, 25, r2=-110)]
    data = two_gateways(*meters)
    data["nodes"].append({"id": "r2", "role": "router", "position": at(-900)})
    roomy = solved(data)
    share = sum(link.flow_bps / link.capacity_bps for link in roomy.links)
    full = solved(data | {"band": {"bandwidth": {"kind": "fixed", "hz": 2e6 * share / 2}}})
    assert (roomy.overloaded, full.overloaded, full.unserved[0].id) == (None, ["r2"], "chatty")
    assert full.unserved[0].reason == "capacity"
    assert any("r2 would forward gives way" in warning for warning in full.warnings)


def test_what_is_assumed_is_said():
    data = two_gateways(meter("m", bs=-100) | {"battery_j": None})
    del data["access"]["radio"]
    assert ["assumed" in warning for warning in solved(data).warnings] == [True, True]


@pytest.mark.parametrize(
    ("section", "change", "words"),
    [
        ("access", {"slots": 3}, "access.slots means nothing"),
        ("access", {"radio": "lte-m"}, "has no tx_draw"),
        ("access", {"lorawan": {"region": "CN470"}}, "EU868"),
        ("access", {"lorawan": None}, "devices[0].payload_bytes is for LoRaWAN"),
        ("policy", {"max_delay_s": 60}, "policy.max_delay_s means nothing"),
        ("policy", {"objective": "fair"}, 'policy.objective can only be "battery"'),
        ("radios", {"own": {"tx_draw": [{"dbm": 9, "w": 1}, {"dbm": 2, "w": 1}]}}, "radios.own.tx_draw[1].dbm"),
        ("devices", {"allowed_nodes": ["bs"]}, "devices[0].allowed_nodes means nothing"),
        ("devices", {"payload_bytes": None}, "devices[0].payload_bytes is missing"),
        ("devices", {"payload_bytes": 243}, "at most 242"),
    ],
)
def test_a_field_that_cannot_apply_is_refused_by_name(section, change, words):
    data = two_gateways()
    (data["devices"][0] if section == "devices" else data.setdefault(section, {})).update(change)
    with pytest.raises(InputError) as refusal:
        NetworkState.parse(data)
    assert words in str(refusal.value)


@pytest.mark.parametrize("option", [{"method": "parametric"}, {"association": {"far": "r1"}}])
def test_an_option_of_slotted_access_is_refused_by_name(option):
    with pytest.raises(InputError, match=f"^{next(iter(option))}"):
        solve(NetworkState.parse(two_gateways()), **option)
