"""Allocations replayed packet by packet in ns-3. `pytest -s` prints what each delivered."""

import functools
import random
import statistics

import pytest

from ssp_cli.examples import grid
from ssp_solver import NetworkState, solve
from tests.support.networks import at, case_data
from tests.support.ns3.replay import SHANNON_LOAD, replay

pytestmark = pytest.mark.system

SPACING_M = 1300
# By the number of nodes: nodes a side, base stations a side, and devices.
SIZES = {36: (6, 1, 300), 100: (10, 2, 2000)}
MESH = {
    "tx_power_w": 1,
    "antenna_gain": 0.025,
    "path_loss_exponent": 3,
    "noise_w_per_hz": 2e-20,
    "rx_threshold_w": 3e-12,
    "interference_threshold_w": 3e-13,
}


@functools.cache
def planned(nodes, **mesh):
    """A state and its allocation. One device in five takes whatever rate it gets, which fills the mesh."""
    side, base_stations_a_side, devices = SIZES[nodes]
    rng = random.Random(1)
    state = {
        "nodes": grid(1, devices, side, base_stations_a_side, SPACING_M)["nodes"],
        "devices": [
            {"id": f"d{u}", "position": at(rng.uniform(0, side * SPACING_M), rng.uniform(0, side * SPACING_M))}
            | ({"traffic_bps": rng.choice([50, 200, 1000])} if u % 5 else {"min_rate_bps": 1000})
            for u in range(devices)
        ],
        "access": {"subchannels": 100, "subchannel_hz": 180e3, "fade_margin_db": 3},
        "mesh": MESH | mesh,
        "band": {"bandwidth": {"kind": "fixed", "hz": 2.6e6}},
    }
    return state, solve(NetworkState.parse(state)).model_dump(mode="json", by_alias=True, exclude_none=True)


def replayed(title, state, allocation, **options):
    result = replay(state, allocation, **options)
    print(f"\n{title}: {result}")
    return result


@pytest.mark.parametrize(("nodes", "frame_slots"), [(36, None), (36, 200), (100, None)])
def test_a_plan_with_modes_delivers_its_traffic_while_several_links_send_at_once(nodes, frame_slots):
    state, allocation = planned(nodes, modes="802.11af", frame_slots=frame_slots)
    result = replayed(f"{nodes} nodes, 802.11af, frame_slots {frame_slots}", state, allocation)
    assert len(state["nodes"]) == nodes
    assert len(allocation["devices"]) >= 0.95 * len(state["devices"])
    assert max(len(route["path"]) - 1 for device in allocation["devices"] for route in device["routes"]) >= 3
    assert result.most_senders >= 3
    assert result.mean_senders > 1.1
    assert result.delivered >= 0.99


@pytest.mark.parametrize("nodes", SIZES)
def test_the_stricter_error_model_is_met_with_one_decibel_of_margin(nodes):
    """The modes' thresholds sit where this model loses up to one packet in ten, so it leaves a plan no slack."""
    bare = replayed(f"{nodes} nodes, NIST", *planned(nodes, modes="802.11af", frame_slots=None), mode_errors="nist")
    with_margin = planned(nodes, modes="802.11af", fade_margin_db=1)
    assert replayed(f"{nodes} nodes, NIST, 1 dB of margin", *with_margin, mode_errors="nist").delivered >= 0.99
    assert bare.delivered > 0.9


@pytest.mark.parametrize("nodes", SIZES)
def test_a_plan_with_power_control_delivers_its_traffic(nodes):
    state, allocation = planned(nodes, modes="802.11af", power_control=True)
    assert statistics.median(send["power_w"] for entry in allocation["schedule"] for send in entry["sends"]) < 1
    assert replayed(f"{nodes} nodes, power control", state, allocation).delivered >= 0.99


def test_a_plan_with_power_control_loses_much_of_its_traffic_six_decibels_lower():
    state, allocation = planned(36, modes="802.11af", power_control=True)
    schedule = [
        entry | {"sends": [send | {"power_w": send["power_w"] / 10**0.6} for send in entry["sends"]]}
        for entry in allocation["schedule"]
    ]
    assert replayed("36 nodes, 6 dB lower still", state, allocation | {"schedule": schedule}).delivered < 0.8


@pytest.mark.parametrize("nodes", SIZES)
def test_power_control_meets_the_stricter_error_model_with_one_decibel_of_margin(nodes):
    bare = planned(nodes, modes="802.11af", power_control=True)
    with_margin = planned(nodes, modes="802.11af", power_control=True, fade_margin_db=1)
    assert replayed(f"{nodes} nodes, power control, NIST", *bare, mode_errors="nist").delivered > 0.9
    assert replayed(f"{nodes} nodes, power control, NIST, 1 dB", *with_margin, mode_errors="nist").delivered >= 0.99


@pytest.mark.parametrize("nodes", SIZES)
def test_a_plan_on_the_papers_model_loses_much_of_its_traffic(nodes):
    assert replayed(f"{nodes} nodes, the paper's model", *planned(nodes)).delivered < 0.8


def test_the_papers_links_deliver_when_they_take_turns_so_interference_is_what_breaks_them():
    state, allocation = planned(36)
    turns = max(len(entry["links"]) for entry in allocation["schedule"])
    schedule = [
        {"start": entry["start"] + k * entry["share"] / turns, "share": entry["share"] / turns, "links": [link]}
        for entry in allocation["schedule"]
        for k, link in enumerate(entry["links"])
    ]
    routes = [route for device in allocation["devices"] for route in device["routes"]]
    lighter = [{"routes": [route | {"rate_bps": route["rate_bps"] * SHANNON_LOAD / turns} for route in routes]}]
    taking_turns = allocation | {"schedule": schedule, "devices": lighter}
    result = replayed("36 nodes, the paper's links one at a time", state, taking_turns)
    assert result.most_senders == 1
    assert result.delivered >= 0.99


def test_a_plan_with_its_modes_raised_two_steps_loses_much_of_its_traffic():
    def raised(send):
        return send | {"mode": f"mcs{min(int(send['mode'].removeprefix('mcs')) + 2, 9)}"}

    state, allocation = planned(36, modes="802.11af", frame_slots=None)
    schedule = [entry | {"sends": [raised(send) for send in entry["sends"]]} for entry in allocation["schedule"]]
    assert replayed("36 nodes, modes raised by two", state, allocation | {"schedule": schedule}).delivered < 0.8


def test_the_replay_has_no_slack_for_entries_that_are_two_percent_too_short():
    state, allocation = planned(36, modes="802.11af", frame_slots=None)
    schedule = [entry | {"share": 0.98 * entry["share"]} for entry in allocation["schedule"]]
    result = replayed("36 nodes, entries 2% short", state, allocation | {"schedule": schedule})
    assert result.delivered == pytest.approx(0.98, abs=0.005)


CHANNELS = [
    {"id": "21", "low_hz": 512e6, "high_hz": 518e6},
    {"id": "22", "low_hz": 518e6, "high_hz": 524e6},
    {"id": "narrow", "low_hz": 524e6, "high_hz": 524.6e6},
]


@functools.cache
def planned_on_channels(**mesh):
    state = case_data("air/channels-150")
    state["mesh"] = state.get("mesh", {}) | mesh
    allocation = solve(NetworkState.parse(state), gap=0.05)
    return state, allocation.model_dump(mode="json", by_alias=True, exclude_none=True)


def test_a_plan_that_uses_several_channels_at_once_delivers_its_traffic():
    state, allocation = planned_on_channels()
    result = replayed("25 nodes, channels", state, allocation)
    assert max(len({send["channel"] for send in entry["sends"]}) for entry in allocation["schedule"]) >= 3
    assert len({send["power_w"] for entry in allocation["schedule"] for send in entry["sends"]}) > 1
    assert result.delivered >= 0.99


def test_a_plan_on_channels_delivers_its_traffic_with_power_control():
    assert replayed("25 nodes, channels, power control", *planned_on_channels(power_control=True)).delivered >= 0.99


def test_a_plan_on_channels_loses_much_of_its_traffic_with_every_send_on_one_channel():
    state, allocation = planned_on_channels()
    channels = allocation["band"]["channels"]
    assert len({channel["high_hz"] - channel["low_hz"] for channel in channels}) == 1
    schedule = [
        entry | {"sends": [send | {"channel": channels[0]["id"]} for send in entry["sends"]]}
        for entry in allocation["schedule"]
    ]
    assert replayed("25 nodes, all on one channel", state, allocation | {"schedule": schedule}).delivered < 0.8


def at_once(*sends, gains_db):
    """Replays sends of (from, to, channel, power in W) at mcs4, each offered what a whole frame carries on 6 MHz.

    The noise there is −129.2 dBW, and ns-3 needs an SINR of about 13 dB.
    """
    state = {
        "nodes": [{"id": node} for node in sorted({node for pair in gains_db for node in pair})],
        "mesh": MESH | {"links": [{"from": i, "to": j, "gain_db": gain_db} for (i, j), gain_db in gains_db.items()]},
    }
    orders = [{"from": i, "to": j, "mode": "mcs4", "channel": c, "power_w": power_w} for i, j, c, power_w in sends]
    allocation = {
        "band": {"usable_hz": 12.6e6, "channels": CHANNELS},
        "devices": [{"routes": [{"path": [i, j], "rate_bps": 10.8e6}]} for i, j, *_ in sends],
        "schedule": [{"start": 0, "share": 1, "links": [[i, j] for i, j, *_ in sends], "sends": orders}],
    }
    return replay(state, allocation, frames=2).delivered


NEIGHBOURS_DB = {("a", "A"): -105, ("b", "B"): -105, ("a", "B"): -108, ("b", "A"): -108}


def test_two_sends_collide_on_one_channel_and_pass_on_two():
    assert at_once(("a", "A", "21", 1), ("b", "B", "21", 1), gains_db=NEIGHBOURS_DB) == 0
    assert at_once(("a", "A", "21", 1), ("b", "B", "22", 1), gains_db=NEIGHBOURS_DB) > 0.999


def test_a_channel_a_tenth_as_wide_has_a_tenth_of_the_noise_and_of_the_rate():
    weak_db = {("a", "A"): -121}
    assert at_once(("a", "A", "21", 1), gains_db=weak_db) == 0
    assert at_once(("a", "A", "narrow", 1), gains_db=weak_db) == pytest.approx(0.1, abs=0.002)


def test_each_send_has_its_own_power():
    delivered = at_once(("a", "A", "21", 1), ("b", "B", "22", 0.01), gains_db=NEIGHBOURS_DB)
    assert delivered == pytest.approx(0.5, abs=0.001)


def test_senders_that_are_harmless_one_by_one_drown_a_link_together():
    others = [(f"r{k}", f"bs{k}", "21", 1) for k in range(4)]
    gains_db = {("a", "A"): -90} | {(i, j): -90 for i, j, *_ in others} | {(i, "A"): -106 for i, *_ in others}
    assert at_once(("a", "A", "21", 1), others[0], gains_db=gains_db) > 0.999
    assert at_once(("a", "A", "21", 1), *others, gains_db=gains_db) == pytest.approx(4 / 5, abs=0.001)


@pytest.mark.parametrize("second", [("a", "B"), ("b", "A"), ("b", "a")], ids=["sends twice", "hears two", "does both"])
def test_a_node_has_one_radio_even_on_two_channels(second):
    gains_db = {("a", "A"): -90, second: -90}
    assert at_once(("a", "A", "21", 1), (*second, "22", 1), gains_db=gains_db) == pytest.approx(0.5, abs=0.001)
