from dataclasses import replace

import numpy as np
import pytest

from ssp_cli import examples
from ssp_client import Controller, ControllerError
from ssp_documents.allocation import ScheduleEntry, Send, UsedChannel
from ssp_simulator.air import Air
from ssp_simulator.primary import ChannelUser
from ssp_simulator.program import Collision, Program, Switch
from ssp_simulator.referee import Referee
from ssp_simulator.sensing import ChannelSensor
from ssp_simulator.world import Scenario, World
from ssp_solver import NetworkState, solve
from tests.cli.test_simulator import CALM, calm, programs_for
from tests.support.service import free_port, simulated

CAMPUS = NetworkState.parse(examples.named("campus"))
CHANNELS = [
    {"id": "21", "low_hz": 500e6, "high_hz": 501e6},
    {"id": "22", "low_hz": 501e6, "high_hz": 502e6},
    {"id": "wide", "low_hz": 502e6, "high_hz": 512e6},
]
# Noise on 1 MHz is at -120 dBW. So at 1 W every SNR is 20 dB, and b is as loud at bs as a is.
TWO_LINKS = NetworkState.parse(
    {
        "nodes": [{"id": name, "role": "base_station" if name == "bs" else "router"} for name in ["bs", *"abx"]],
        "devices": [],
        "mesh": {
            "noise_w_per_hz": 1e-18,
            "links": [{"from": i, "to": j, "gain_db": -100} for i, j in [("a", "bs"), ("b", "x"), ("b", "bs")]],
        },
        "band": {"channels": CHANNELS},
    }
)


def sending(sender, receiver, channel, mode="mcs4", power_w=1):
    """mcs4 needs 17 dB for 1.8 bit/s/Hz, and mcs1 needs 7 dB for 0.6."""
    send = Send(sender=sender, receiver=receiver, mode=mode, power_w=power_w, channel=channel)
    entry = ScheduleEntry(start=0, share=1, links=[(sender, receiver)], sends=[send])
    return {sender: Program(1, 1, 12e6, [], [entry], channels=[UsedChannel(**edges) for edges in CHANNELS])}


def aired(programs, user=None):
    return Air(TWO_LINKS).outcome(replace(World(TWO_LINKS, CALM, 1).step(), channel_user=user), programs).mesh


def first_user(state, rounds, seed=1, **scenario):
    world = World(state, Scenario(**scenario), seed)
    return next(user for _ in range(rounds) if (user := world.step().channel_user))


def sends_of(allocation):
    return {(send["from"], send["to"], send["channel"]) for entry in allocation["schedule"] for send in entry["sends"]}


def test_a_send_disturbs_only_its_own_channel():
    together = aired(sending("a", "bs", "21") | sending("b", "x", "21"))
    assert together.collisions == {Collision(("a", "bs"), ("b", "x"), (1, 1))}
    apart = aired(sending("a", "bs", "21") | sending("b", "x", "22"))
    assert apart.carried_bps == pytest.approx({("a", "bs"): 1.8e6, ("b", "x"): 1.8e6})
    assert not apart.collisions


def test_a_node_has_one_radio_for_all_channels():
    assert not any(aired(sending("a", "bs", "21") | sending("b", "bs", "22")).carried_bps.values())


@pytest.mark.parametrize(
    ("channel", "mode", "power_w", "expected_bps"),
    [("wide", "mcs4", 1, 0), ("wide", "mcs1", 1, 6e6), ("21", "mcs4", 0.1, 0), ("21", "mcs1", 0.1, 0.6e6)],
)
def test_a_send_has_its_channels_width_and_its_ordered_power(channel, mode, power_w, expected_bps):
    assert aired(sending("a", "bs", channel, mode, power_w)).carried_bps["a", "bs"] == pytest.approx(expected_bps)


@pytest.mark.parametrize(
    ("channel", "near", "disturbs"), [("21", "a", 1), ("21", "bs", 1), ("21", "x", 0), ("22", "a", 0)]
)
def test_a_primary_user_takes_one_channel_from_the_links_with_an_end_near_it(channel, near, disturbs):
    mesh = aired(sending("a", "bs", "21"), ChannelUser(channel, near, frozenset([near])))
    assert (len(mesh.disturbing), mesh.carried_bps["a", "bs"]) == (disturbs, 0 if disturbs else pytest.approx(1.8e6))


@pytest.mark.parametrize("seed", range(3))
def test_only_nodes_within_reach_notice_a_primary_user(seed):
    user = first_user(CAMPUS, 30, seed)
    places = {node.id: complex(*node.position.east_north) for node in CAMPUS.nodes}
    assert user.near == {node for node, place in places.items() if abs(place - places[user.site]) <= 1500}
    assert 1 < len(user.near) < len(places)
    assert first_user(CAMPUS, 30, seed, primary_reach_m=0).near == {user.site}


def test_without_positions_one_router_notices():
    user = first_user(TWO_LINKS, 30)
    assert user.near == {user.site}


def test_the_referee_counts_the_links_that_disturb_the_demos_first_primary_user():
    allocation, truth = solve(CAMPUS), calm(CAMPUS)
    referee = Referee(CAMPUS, truth)
    for node, program in programs_for(allocation, CAMPUS).items():
        referee.obey(node, Switch(program, 1))
    referee.catch_up()
    np.testing.assert_allclose(referee.outcome.delivered_bps, referee.outcome.offered_bps)
    user = first_user(CAMPUS, 30)
    for _ in range(2):
        referee.advance(replace(truth, channel_user=user))
    sends = sends_of(allocation.to_dict())
    hit = {(i, j) for i, j, channel in sends if channel == user.channel and {i, j} & user.near}
    assert 0 < len(hit) < len(sends)
    assert (referee.tally.reclaims, referee.tally.disturbing_sends) == (1, len(hit))
    assert {cause for cause, bps in referee.outcome.lost_bps.items() if bps} == {"band_reclaimed"}


@pytest.mark.slow
def test_a_node_reports_a_primary_user_and_its_leaving_once_each_and_again_after_an_outage(server, network):
    def reclaimed_at():
        return [channel.reclaimed_at for channel in controller.state().channels]

    network.post(TWO_LINKS.to_dict())
    quiet, sensor = calm(TWO_LINKS), ChannelSensor("a", renews_ttl=False)
    busy = replace(quiet, channel_user=ChannelUser("22", "a", frozenset("a")))
    with Controller(f"http://127.0.0.1:{free_port()}", network.name) as absent:
        ChannelSensor("b", renews_ttl=False).report_reclaims(busy, absent)
        with pytest.raises(ControllerError):
            sensor.report_reclaims(busy, absent)
    with Controller(server.url, network.name) as controller:
        for truth, expected in [(busy, ["a"]), (busy, ["a"]), (quiet, []), (quiet, [])]:
            sensor.report_reclaims(truth, controller)
            assert reclaimed_at() == [[], expected, []]
    assert network.get()["revision"] == 3


@pytest.mark.slow
def test_the_campus_is_routed_round_a_lost_channel_and_its_devices_keep_their_orders(server, network):
    network.post(examples.named("campus"))
    network.allocation()
    pace = ["--duration", 6, "--interval", 0.5, "--primary-every", 10, "--failure-every", 0]
    still = ["--shadowing-db", 0, "--step-m", 0]
    score = simulated(server, network, *pace, *still, "--in-place")
    assert (score["reclaims"], score["handovers"], score["collisions_within_a_version"]) == (1, 0, 0)
    assert score["disturbing_sends"] > score["failed_requests"] == 0

    user, last = first_user(CAMPUS, 30), network.settled()["version"]
    history = [network.get(f"/allocations/{version}") for version in range(1, last + 1)]
    clear = [not any(user.is_disturbed_by((i, j), c) for i, j, c in sends_of(plan)) for plan in history]
    lost = clear.index(True)
    assert lost > 0
    ignored = {"routes": None, "battery_days": None}
    before, after = ([device | ignored for device in plan["devices"]] for plan in history[lost - 1 : lost + 1])
    assert before == after
    assert all(len(plan["devices"]) == 35 and plan["links"] for plan in history)
    assert not any(channel.get("reclaimed_at") for channel in network.get("/state")["band"]["channels"])
