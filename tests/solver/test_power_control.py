"""`mesh.power_control`: each send has the least power, in whole dBm, at which its entry holds."""

import itertools
import math
import statistics
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from ssp_cli import examples
from ssp_documents.allocation import ScheduleEntry, Send
from ssp_documents.changes import changes_between
from ssp_solver import Allocation, NetworkState, solve, verify
from ssp_solver.backends.glop import Glop
from ssp_solver.backends.libraries import cp
from ssp_solver.mesh.sinr import power
from ssp_solver.radio.network import Network
from ssp_solver.replanning.fallbacks import channel_fallbacks
from ssp_solver.replanning.holdings import Holdings
from ssp_solver.replanning.steady import Replanning, replan, replanned
from tests.support.networks import CHANNEL, ROOT, case_data, random_network, relay, with_channels, with_mesh_modes
from tests.support.predictions import link, with_predictions
from tests.support.quick import few_quick

LIMITS = {"gap": 0.001, "time_limit_s": 30}


def controlled(data):
    return NetworkState.parse(data | {"mesh": data.get("mesh", {}) | {"power_control": True}})


def one_link(gain_db, sigma_db=None, limit_dbm=30, **mesh):
    """The noise on 8 MHz is −97.96 dBm. With 30 dB for mcs9 and 3 dB of margin, it must arrive at −64.96 dBm."""
    mesh = {"power_control": True, "fade_margin_db": 3, "links": [link("r1", "bs", gain_db, sigma_db)]} | mesh
    channel = CHANNEL | {"max_power_dbm": {"r1": limit_dbm, "bs": 30}}
    return NetworkState.parse(relay(mesh=mesh, band={"channels": [channel]}, policy={"order_delivery": "on_wake"}))


def dbm(power_w):
    return round(30 + 10 * math.log10(power_w), 6)


def sent(allocation):
    return [(send.mode, dbm(send.power_w)) for entry in allocation.schedule for send in entry.sends]


def spare_db(network, sends):
    """Each send's SINR over its mode's, by the physics and not by power control's own equations."""
    mesh, column = network.mesh, network.node_index
    links = np.array([mesh.link_between[column[send.sender], column[send.receiver]] for send in sends])
    channel = np.array([mesh.channel_numbers[send.channel] for send in sends])
    needed = mesh.modes.sinr[[mesh.modes.names.index(send.mode) for send in sends]]
    return 10 * np.log10(mesh.sinr(links, channel, np.array([send.power_w for send in sends])) / needed)


def all_spare_db(state, allocation):
    network = Network.build(state)
    return [spare for entry in allocation.schedule for spare in spare_db(network, entry.sends)]


@pytest.mark.parametrize(
    ("state", "expected_dbm"),
    [
        (one_link(-80), 16),
        (one_link(-80, fade_margin_db=0), 13),
        (one_link(-80, sigma_db=4), 21),
        (one_link(-80, limit_dbm=15.5), 15.5),
        (one_link(-40), -24),
    ],
    ids=["measured", "no margin", "predicted", "limit between steps", "very near"],
)
def test_a_lone_send_has_the_power_that_its_link_budget_gives(state, expected_dbm):
    allocation = solve(state)
    assert sent(allocation) == [("mcs9", expected_dbm)]
    assert verify(state, allocation).violations == []


@pytest.mark.parametrize("lp_fails", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_no_combination_of_whole_decibels_holds_with_any_send_lower(seed, lp_fails, monkeypatch):
    if lp_fails:
        monkeypatch.setattr(power, "solve_convex", lambda *_, **__: False)
    rng, pairs = np.random.default_rng(seed), list(itertools.product(range(3), repeat=2))
    gain_db = np.where(np.eye(3), rng.uniform(-102, -100, (3, 3)), rng.uniform(-113, -110, (3, 3)))
    nodes = [{"id": f"{role[0]}{k}", "role": role} for role in ("router", "base_station") for k in range(3)]
    mesh = {"links": [link(f"r{i}", f"b{j}", gain_db[i, j]) for i, j in pairs]}
    network = Network.build(controlled({"nodes": nodes, "devices": [], "mesh": mesh, "band": {"channels": [CHANNEL]}}))
    sends = [Send(sender=f"r{k}", receiver=f"b{k}", mode="mcs0", power_w=1, channel="21") for k in range(3)]
    entry = ScheduleEntry(start=0, share=1, links=[(send.sender, send.receiver) for send in sends], sends=sends)
    (lowered,), spent = power.with_least_powers(network.mesh, network.node_index, [entry], [])

    levels_dbm = np.array(list(itertools.product(range(31), repeat=3)))
    heard_mw = 10 ** ((levels_dbm[:, :, None] + gain_db) / 10)
    wanted_mw = heard_mw.diagonal(axis1=1, axis2=2)
    holds = (wanted_mw / (1.6e-10 + heard_mw.sum(axis=1) - wanted_mw) >= 10**0.4).all(axis=1)
    assert ([dbm(send.power_w) for send in lowered.sends], spent) == (levels_dbm[holds].min(axis=0).tolist(), [])


@pytest.mark.parametrize("seed", few_quick(range(12), quick=2))
def test_on_a_random_network_only_the_powers_change_and_each_has_under_a_decibel_to_spare(seed):
    data = with_mesh_modes(random_network(seed, devices=(4, 10), routers=(3, 7)), seed)
    data = with_channels(data, seed) if seed % 2 else data
    data = with_predictions(data, seed) if seed % 3 == 0 else data
    full, lowered = solve(NetworkState.parse(data), gap=0.05), solve(state := controlled(data), gap=0.05)
    assert verify(state, lowered).violations == []
    assert lowered.model_copy(update={"schedule": full.schedule}) == full
    assert all(-1e-8 <= spare < 1 for spare in all_spare_db(state, lowered))
    assert replan(state, lowered, gap=0.05, time_limit_s=30) is None


@pytest.mark.slow
def test_a_busy_mesh_and_its_channel_fallbacks_have_little_to_spare_even_when_time_runs_out():
    state = controlled(case_data("air/channels-150"))
    allocation = solve(state, time_limit_s=0.3)
    again = partial(replanned, current=allocation, gap=0.05, time_limit_s=0.3)
    fallback, channel = next(channel_fallbacks(state, allocation, again, 1))
    for known, plan in ((state, allocation), (state.without_channel(channel), fallback)):
        assert verify(known, plan).violations == []
        spare = all_spare_db(known, plan)
        assert min(spare) >= -1e-8
        assert statistics.median(spare) <= 1


@pytest.mark.parametrize(("step_db", "rule"), [(-1, "sinr"), (0.5, "whole_db"), (15, "send_power"), (2, None)])
def test_the_verifier_checks_the_lowered_power(step_db, rule):
    plan = solve(state := one_link(-80)).to_dict()
    plan["schedule"][0]["sends"][0]["power_w"] *= 10 ** (step_db / 10)
    verdict = verify(state, Allocation.parse(plan))
    assert [violation.rule for violation in verdict.violations] == ([rule] if rule else [])
    assert rule or "1 send could be 1 dB or more lower" in verdict.notes[0]


@pytest.mark.parametrize("with_holdings", [False, True])
@pytest.mark.parametrize(
    ("state", "stays", "expected_dbm", "spends_margin"),
    [
        pytest.param(one_link(-80), True, 16, False, id="unchanged"),
        pytest.param(one_link(-78.5), True, 16, False, id="a little better"),
        pytest.param(one_link(-75), False, 11, False, id="much better"),
        pytest.param(one_link(-83), True, 16, True, id="a fade within the margin"),
        pytest.param(one_link(-85), False, 21, False, id="a deeper fade"),
        pytest.param(one_link(-96), False, 30, True, id="a fade that full power only just bears"),
        pytest.param(one_link(-80, limit_dbm=20), True, 16, False, id="a limit above the power"),
        pytest.param(one_link(-80, limit_dbm=15.5), False, 15.5, False, id="a limit below the power"),
    ],
)
def test_a_kept_entry_keeps_its_power_until_it_fails_or_has_much_to_spare(
    state, stays, expected_dbm, spends_margin, with_holdings
):
    current = solve(one_link(-80))
    replanning = Replanning(state, current, holdings=Holdings(current, [], {}) if with_holdings else None, **LIMITS)
    assert (replanning.next_allocation() is None) == stays
    new = replanning.steady_allocation()
    assert verify(state, new).violations == []
    assert sent(new) == [("mcs9", expected_dbm)]
    assert bool(new.margin_spent and new.margin_spent.entries) == spends_margin
    assert changes_between(current, new).new_orders == 0
    assert replan(state, new, **LIMITS) is None


def test_turning_power_control_on_lowers_the_powers_in_force():
    current = solve(one_link(-80, power_control=False))
    assert (sent(current), sent(replan(one_link(-80), current, **LIMITS))) == ([("mcs9", 30)], [("mcs9", 16)])


@pytest.fixture
def calls(monkeypatch):
    """The libraries whose solvers have run."""
    found = []

    def counted(library, real):
        return lambda *arguments, **options: (found.append(library), real(*arguments, **options))[1]

    monkeypatch.setattr(Glop, "solve", counted("OR-Tools", Glop.solve))
    monkeypatch.setattr(cp.Problem, "solve", counted("CVXPY", cp.Problem.solve))
    return found


def test_the_readmes_example_is_routed_by_or_tools_and_gets_its_powers_from_cvxpy(calls):
    state = NetworkState.parse(examples.small())
    assert verify(state, solve(state))
    assert set(calls) == {"OR-Tools", "CVXPY"}


def test_a_plan_that_keeps_its_schedule_does_not_call_cvxpy_again(calls):
    current = solve(state := NetworkState.parse(examples.small()))
    calls.clear()
    assert sent(replanned(state, current, **LIMITS)) == sent(current)
    assert "CVXPY" not in calls


@pytest.mark.slow
def test_cvxpy_is_loaded_only_when_the_state_asks_for_power_control():
    script = """
import sys
from ssp_solver import NetworkState, solve
from tests.support.networks import relay
for asked in (False, True):
    solve(NetworkState.parse(relay(access={"radio": "lte-m"}, mesh={"modes": "802.11af", "power_control": asked})))
    assert ("cvxpy" in sys.modules) == asked
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
