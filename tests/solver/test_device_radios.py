import copy
import math

import pytest

from ssp_documents.radios import built_in_radio
from ssp_solver import Allocation, InputError, NetworkState, solve, verify
from ssp_solver.insight.explanation import explain
from ssp_solver.insight.summary import summarise
from ssp_solver.replanning.fallbacks import base_stations_alone
from ssp_solver.replanning.steady import replan
from tests.support.networks import case, random_network, relay, with_mesh_modes, with_radios
from tests.support.optimality import assert_as_good_as_exhaustive_search
from tests.support.quick import few_quick

OBJECTIVES = ("efficiency", "fair", "battery")
METER = {"radio": "lte-m", "traffic_bps": 0.5, "battery_j": 18_000, "report_interval_s": 3600}


def meters(*devices, **sections):
    listed = [METER | {"id": f"m{u}"} | device for u, device in enumerate(devices)]
    return NetworkState.parse(relay(devices=listed, policy={"objective": "battery"}, **sections))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", few_quick(range(20)))
def test_exhaustive_search_never_beats_the_bound_with_mixed_radios(seed, objective):
    data = random_network(seed, devices=(2, 3), routers=(1, 3), subchannels=(2, 4), slots=(1, 2))
    assert_as_good_as_exhaustive_search(with_radios(data, seed, objective))


@pytest.mark.parametrize("seed", few_quick(range(45)))
def test_a_random_network_with_mixed_radios_verifies_and_so_does_its_next_plan(seed):
    data = with_radios(random_network(seed), seed, OBJECTIVES[seed % 3])
    data = with_mesh_modes(data, seed) if seed % 2 else data
    for device in data["devices"][::4] if seed % 5 < 2 else ():
        device["required"] = True
    if seed % 4 == 0:
        data["access"] |= {"slots": "auto", "max_slots": 20}
    state = NetworkState.parse(data)
    allocation = solve(state, gap=0.02)
    assert verify(state, allocation).violations == []
    assert explain(state, allocation, (allocation.unserved or allocation.devices)[0].id).sentence
    data["access"]["fade_margin_db"] += 2
    changed = NetworkState.parse(data | {"devices": data["devices"][1:]})
    assert verify(changed, replan(changed, allocation, gap=0.02, time_limit_s=30)).violations == []


def test_an_order_is_a_mode_and_a_level_that_the_radio_has_and_no_lower_level_would_do():
    state = meters({"gains_db": {"bs": -131}}, access={"fade_margin_db": 3})
    (order,) = solve(state).devices
    mode = next(mode for mode in built_in_radio("lte-m").modes if mode.name == order.mode)
    snr_db = order.power_dbm - 30 - 131 - 3 - 10 * math.log10(mode.subchannels * 180e3 * 2e-20)
    assert order.power_dbm in built_in_radio("lte-m").powers_dbm
    assert (order.subchannels, order.rate_bps) == (mode.subchannels, mode.rate_bps)
    assert mode.snr_db <= snr_db < mode.snr_db + 1


def test_a_battery_pays_for_sleeping_and_waking_and_a_devices_own_figure_wins():
    near = {"gains_db": {"bs": -90}}
    usual, never_woken, own = solve(meters(near, near | {"report_interval_s": None}, near | {"wake_j": 1})).devices
    sending_w = 0.5 / usual.efficiency_bits_per_j
    assert usual.battery_days == pytest.approx(18_000 / (sending_w + 10e-6 + 0.105 / 3600) / 86_400)
    assert never_woken.battery_days == pytest.approx(18_000 / (sending_w + 10e-6) / 86_400)
    assert own.battery_days == pytest.approx(18_000 / (sending_w + 10e-6 + 1 / 3600) / 86_400)


def test_an_nrf9160_lasts_as_long_as_its_measured_figures_give():
    meter = {"radio": "nrf9160", "gains_db": {"bs": -148}, "battery_j": 88_000}
    usual, sealed = solve(meters(meter, meter | {"self_discharge_per_year": 0})).devices
    assert (usual.mode, usual.power_dbm) == ("mcs4-prb1-x32", 23)
    # In µW: sending 0.5 / 656.25 * (0.17 + 1.1 * 0.19953) = 296.75, sleep 100, waking 100, self-discharge 27.89.
    assert (usual.battery_days, sealed.battery_days) == pytest.approx((1941.4, 2050.4), abs=0.1)


def test_an_nrf9160_has_no_coverage_mode_b_and_backs_off_more_in_wide_modes():
    far = {"gains_db": {"bs": -149}}
    assert [device.id for device in solve(meters(far, far | {"radio": "nrf9160"})).unserved] == ["m1"]
    limits = {mode.name: mode.max_power_dbm for mode in built_in_radio("nrf9160").modes}
    names = ("mcs10-prb4", "mcs10-prb5", "mcs9-prb6", "mcs11-prb3", "mcs11-prb4", "mcs11-prb5")
    assert [limits[name] for name in names] == [None, 22, 22, 22, 21, 21]


def test_max_power_caps_a_radio_only_when_it_is_given():
    far = {"gains_db": {"bs": -150}}
    free, capped = solve(meters(far, far | {"max_power_w": 0.1})).devices
    assert (free.power_dbm, capped.power_dbm) > (20, 20) >= (capped.power_dbm, 20)


def test_the_summary_counts_battery_changes_with_and_without_the_mesh():
    state = meters({"gains_db": {"bs": -158, "r1": -100}}, {"gains_db": {"bs": -100}})
    allocation, alone = solve(state), base_stations_alone(state, gap=0.001, time_limit_s=30)
    summary = summarise(state, allocation, alone)
    without = summary.batteries_with_base_stations_alone
    assert summary.batteries.changes_a_year == pytest.approx(-allocation.objective.value)
    assert (without.first_to_run_out, without.first_days) == ("m0", alone.devices[0].battery_days)
    assert summary.gain_over_base_stations == pytest.approx(without.changes_a_year / summary.batteries.changes_a_year)
    assert summary.gain_over_base_stations > 2


def test_a_remedy_for_a_capped_radio_names_a_cap_that_serves_it():
    device = {"gains_db": {"bs": -140}, "max_power_w": 0.001, "min_rate_bps": 5000}
    remedies = explain(state := meters(device), solve(state), "m0").remedies
    cap_mw = float(remedies[-1].split("max_power_w of ")[1].split(" mW")[0])
    assert solve(meters(device | {"max_power_w": 1.01e-3 * cap_mw})).devices
    state = meters({"gains_db": {"bs": -300}, "min_rate_bps": 1e7})
    assert "another radio" in explain(state, solve(state), "m0").remedies[0]


def another_mode(order):
    order["mode"] = "mcs0-prb6" if order["subchannels"] != 6 else "mcs0-prb1"


def one_level_down(order):
    order.update(power_dbm=order["power_dbm"] - 1, power_w=order["power_w"] / 10**0.1)


@pytest.fixture(scope="module")
def valid():
    return solve(case("air/meters-60")).to_dict()


@pytest.mark.parametrize(
    ("rule", "tamper"),
    [
        ("mode", lambda order: order.update(mode="mcs99-prb1")),
        ("mode", lambda order: order.pop("mode")),
        ("mode", another_mode),
        ("power", lambda order: order.update(power_w=1.05 * order["power_w"])),
        ("power", lambda order: order.update(power_dbm=order["power_dbm"] + 1)),
        ("snr", one_level_down),
        ("rate", lambda order: order.update(rate_bps=1.01 * order["rate_bps"])),
        ("battery", lambda order: order.update(battery_days=2 * order["battery_days"])),
    ],
)
def test_the_verifier_catches_an_order_that_the_radio_cannot_carry_out(valid, rule, tamper):
    tamper((allocation := copy.deepcopy(valid))["devices"][0])
    assert rule in {found.rule for found in verify(case("air/meters-60"), Allocation.parse(allocation)).violations}


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"access": {"radio": "lte"}}, "access.radio"),
        ({"access": {"slots": "auto"}}, "access.slots"),
        ({"policy": {"objective": "battery"}}, "policy.objective"),
        ({"devices": [{"id": "d", "radio": "lte"}]}, "devices[0].radio"),
        ({"devices": [{"id": "d", "required": True}]}, "devices[0].required"),
    ],
)
def test_the_parametric_method_refuses_what_the_paper_lacks(changes, field):
    with pytest.raises(InputError, match="Use the certified method") as caught:
        solve(NetworkState.parse(relay(**changes)), method="parametric")
    assert caught.value.mistakes[0].field == field
