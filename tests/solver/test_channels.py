import copy
import itertools
from functools import partial

import pytest

from ssp_documents.changes import changes_between
from ssp_solver import Allocation, NetworkState, solve, verify
from ssp_solver.insight.explanation import Explainer
from ssp_solver.insight.summary import airtime_by_channel
from ssp_solver.replanning.fallbacks import base_stations_alone, channel_fallbacks, fallback_limits
from ssp_solver.replanning.steady import replan, replanned
from tests.support.networks import CHANNEL, case, case_data, random_network, relay, with_channels, with_mesh_modes
from tests.support.optimality import assert_as_good_as_exhaustive_search
from tests.support.quick import few_quick

NEXT = {"id": "22", "low_hz": 478e6, "high_hz": 484e6}
LIMITS = {"gap": 0.001, "time_limit_s": 30}


def fallbacks_of(state, allocation, *, gap, time_limit_s):
    replan = partial(replanned, current=allocation, **fallback_limits(gap, time_limit_s))
    return (fallback for fallback, _ in channel_fallbacks(state, allocation, replan, time_limit_s))


def sends_of(allocation):
    return [send for entry in allocation.schedule for send in entry.sends]


def relayed(*channels, **band):
    return NetworkState.parse(relay(band={"channels": list(channels)} | band))


@pytest.mark.parametrize("seed", few_quick(range(25)))
def test_exhaustive_search_never_beats_the_bound_on_channels(seed):
    data = random_network(seed, devices=(2, 3), routers=(2, 4), subchannels=(2, 3), slots=(1, 1))
    assert_as_good_as_exhaustive_search(with_channels(with_mesh_modes(data, seed, (None, 1000)), seed))


@pytest.mark.parametrize("seed", few_quick(range(15), quick=1))
def test_a_random_network_on_channels_verifies_and_so_does_each_fallback(seed):
    state = NetworkState.parse(with_channels(with_mesh_modes(random_network(seed, routers=(3, 9)), seed), seed))
    allocation = solve(state, gap=0.05, time_limit_s=1)
    assert verify(state, allocation).violations == []
    fallbacks = list(itertools.islice(fallbacks_of(state, allocation, gap=0.05, time_limit_s=1), 3))
    for channel in allocation.band.channels:
        assert any(verify(state.without_channel(channel.id), fallback) for fallback in fallbacks)


def test_a_send_keeps_to_its_nodes_limit_and_the_allocation_gives_the_edges():
    allocation = solve(relayed(CHANNEL | {"max_power_dbm": {"r1": 20, "bs": 0}}, NEXT | {"max_power_dbm": {"r1": 36}}))
    assert [(send.channel, send.power_w) for send in sends_of(allocation)] == [("21", pytest.approx(0.1))]
    assert allocation.band.to_dict() == {"usable_hz": 14e6, "channels": [CHANNEL]}
    assert airtime_by_channel(allocation) == {"21": allocation.schedule[0].share}


@pytest.mark.parametrize("lost", [{"reclaimed": True}, {"reclaimed_at": ["bs"]}, {"free_share": 0.89}])
def test_a_channel_that_is_not_ours_is_not_used(lost):
    assert {send.channel for send in sends_of(solve(relayed(CHANNEL | lost, NEXT)))} == {"22"}
    assert not solve(relayed(CHANNEL | lost)).schedule


def test_base_stations_alone_verify_while_a_band_of_channels_is_reclaimed():
    alone = base_stations_alone(relayed(CHANNEL), **LIMITS)
    assert verify(relayed(CHANNEL, reclaimed=True), alone).violations == []
    assert alone.band.usable_hz == 0


@pytest.mark.parametrize(
    ("rule", "tamper"),
    [
        ("channel", lambda a: a["schedule"][0]["sends"][0].update(channel="22")),
        ("channel", lambda a: a["schedule"][0]["sends"][0].update(channel="23")),
        ("channel", lambda a: a["schedule"][0]["sends"][0].pop("channel")),
        ("channel", lambda a: a["band"]["channels"][0].update(high_hz=479e6)),
        ("send_power", lambda a: a["schedule"][0]["sends"][0].update(power_w=0.2)),
    ],
)
def test_the_verifier_catches_an_illegal_send(rule, tamper):
    state = relayed(CHANNEL | {"max_power_dbm": {"r1": 20, "bs": 20}}, NEXT | {"reclaimed_at": ["bs"]})
    tamper(allocation := copy.deepcopy(solve(state).to_dict()))
    assert rule in {found.rule for found in verify(state, Allocation.parse(allocation)).violations}


@pytest.mark.slow
def test_losing_a_channel_at_one_router_leaves_nearly_all_orders_alone():
    allocation = solve(state := case("air/channels-meters"))
    fallbacks, changed = list(fallbacks_of(state, allocation, **LIMITS)), []
    for channel, router in {(send.channel, send.sender) for send in sends_of(allocation)}:
        clear = [
            f
            for f in fallbacks
            if not any(s.channel == channel and router in (s.sender, s.receiver) for s in sends_of(f))
        ]
        changes = (changes_between(allocation, fallback) for fallback in clear)
        changed.append(min(c.dropped + c.handovers + c.reblocked + c.retuned for c in changes))
    assert max(changed) <= 0.05 * len(state.devices)
    assert sum(map(bool, changed)) <= 1


def test_orders_stay_when_a_channel_that_they_do_not_use_is_lost_but_not_when_a_limit_falls():
    allocation = solve(relayed(CHANNEL, NEXT))
    assert replan(relayed(CHANNEL, NEXT | {"reclaimed": True}), allocation, **LIMITS) is None
    lowered = relayed(CHANNEL | {"max_power_dbm": {"r1": 29, "bs": 29}}, NEXT)
    assert verify(lowered, replan(lowered, allocation, **LIMITS)).violations == []


@pytest.mark.parametrize(
    ("state", "words"),
    [
        (relayed(CHANNEL | {"reclaimed_at": ["r1"]}), "Channel 21 (at r1) is reclaimed"),
        (relayed(CHANNEL | {"reclaimed": True}), "besides connecting 1 router"),
        (NetworkState.parse(relay(band={"reclaimed": True})), "The band is reclaimed"),
    ],
)
def test_the_bottleneck_names_a_reclaim(state, words):
    margins = Explainer(state, solve(state)).margins
    assert (margins.bottleneck, words in margins.sentence) == ("reclaimed", True)


@pytest.mark.slow
def test_another_channel_is_worth_no_more_than_it_is_said_to_be():
    data = case_data("air/channels-150")
    before = solve(state := NetworkState.parse(data), gap=0.01)
    promised = Explainer(state, before).margins.another_channel.value
    data["band"]["channels"].append({"id": "more", "low_hz": 6e8, "high_hz": 6.02e8, "reclaimed_at": ["r7"]})
    gained = solve(NetworkState.parse(data), gap=0.01).objective.value - before.objective.value
    assert 0.2 * promised < gained < promised
