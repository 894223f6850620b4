"""What keeps a solve within its time limit. No test reads a clock: a budget is either spent or ample."""

import numpy as np
import pytest

from benchmarks import limits, states
from ssp_service.intake.sizes import check_size
from ssp_service.settings import Limits
from ssp_solver import InputError, NetworkState, place, solve, verify
from ssp_solver.access.ideal import IdealRadio
from ssp_solver.assessment.outages import band_outages, router_outages
from ssp_solver.budget import Budget, must_stop_searching
from ssp_solver.certified.prices import subproblem
from ssp_solver.certified.rounding import blocks
from ssp_solver.mesh.lp import granted_bps
from ssp_solver.mesh.models import scheduler_for
from ssp_solver.mesh.routing import route_along, route_greedily
from ssp_solver.placement.sites import Sites
from ssp_solver.placement.survey import Estimates
from ssp_solver.radio.network import Network, mesh_of
from ssp_solver.radio.propagation import access_table
from ssp_solver.radio.reuse import reusing_arrays
from ssp_solver.sizes import check_solvable
from tests.support.networks import case, random_network, with_channels, with_mesh_modes

NO_TIME_S = 1e-9


def on_channels(seed):
    return NetworkState.parse(with_channels(with_mesh_modes(random_network(seed, routers=(3, 7)), seed), seed))


def test_shares_of_a_limit_count_from_the_start_of_the_search():
    budget = Budget(time_limit_s=1000)
    budget.started -= 400
    budget.begin_search()
    assert not budget.spent(0.1)
    assert budget.left_s(0.1) == pytest.approx(0.1 * (600 - budget.reserved_s), rel=0.2)


def test_searches_with_no_budget_of_their_own_stop_when_the_time_is_spent():
    band = {"channels": [{"id": c, "low_hz": 1e6 * c, "high_hz": 1e6 * (c + 1)} for c in range(8)]}
    mesh = mesh_of(NetworkState.parse(limits.scattered(1, 30, 8000) | {"band": band}))
    scheduler, budget = scheduler_for(mesh), Budget(time_limit_s=NO_TIME_S)
    alone = [scheduler.alone(mesh.first_hops[0])]
    with budget.stopping_searches(1):
        assert scheduler.filled(alone, mesh.first_hops) == alone
    assert budget.limit_hit
    assert not must_stop_searching()
    assert len(scheduler.filled(alone, mesh.first_hops)[0]) > 1


def test_a_greedy_schedule_that_runs_out_of_time_still_carries_every_flow():
    mesh = mesh_of(NetworkState.parse(limits.scattered(1, 30, 8000)))
    flows_bps = {link: 0.1 * mesh.capacity_bps[link] for link in mesh.first_hops}
    with Budget(time_limit_s=NO_TIME_S).stopping_searches(1):
        shares = scheduler_for(mesh).greedy_schedule(flows_bps)
    assert len(flows_bps) > 10
    assert granted_bps(mesh, shares) == pytest.approx(flows_bps)
    assert {len(sends) for sends in shares} == {1}


def test_meters_get_a_close_answer_and_bound_with_no_time_at_all():
    state = NetworkState.parse(limits.scattered(400, 30, 8000) | {"access": {"radio": "lte-m", "slots": 8}})
    allocation = solve(state, time_limit_s=NO_TIME_S)
    assert verify(state, allocation).valid
    assert any("time limit" in warning for warning in allocation.warnings)
    assert allocation.objective.gap < 0.02


def test_an_overloaded_mesh_slows_the_crowded_paths_and_keeps_most_of_its_traffic():
    network = Network.build(NetworkState.parse(states.congested(600, 10, 2)))
    free = subproblem.Duals(0.0, np.zeros(len(network.node_ids)), np.inf)
    wanted = subproblem.Subproblem(network).best(free)[0]
    overloaded = route_greedily(network, wanted)
    assert overloaded.airtime > 2
    routed = route_along(network, wanted, overloaded.flows_bps, overloaded.shares)
    assert routed.airtime <= 1 + 1e-6
    carried, offered = (choices.mesh_loads_bps(network).sum() for choices in (routed.choices, wanted))
    assert carried > offered / overloaded.airtime


def test_a_huge_slot_is_filled_in_few_passes_and_as_well_as_by_single_steps(monkeypatch):
    data = states.congested(40, 3, 1) | {"access": {"subchannels": 3000, "subchannel_hz": 5e3, "noise_w_per_hz": 1e-15}}
    network, passes, respond = Network.build(NetworkState.parse(data)), [], IdealRadio.respond
    problem, everyone, slot = subproblem.Subproblem(network), np.arange(40), np.zeros(40, dtype=np.int64)
    least = problem.radios.narrowest(everyone, np.full(40, np.flatnonzero(network.mesh.is_sink)[0]))
    monkeypatch.setattr(blocks, "_STEPS_AT_ONCE", 10**6)
    exact = blocks.fill_slots(problem, least, slot, np.zeros(9))
    monkeypatch.setattr(blocks, "_STEPS_AT_ONCE", 1)
    monkeypatch.setattr(IdealRadio, "respond", lambda *given: passes.append(1) or respond(*given))
    filled = blocks.fill_slots(problem, least, slot, np.zeros(9))
    assert filled.count.sum() == 3000
    assert len(passes) < 200
    assert problem.worth(filled).sum() == pytest.approx(problem.worth(exact).sum(), rel=1e-3)


def test_arrays_are_reused_only_within_the_block_and_for_the_same_devices():
    state = case("paper-10")
    with reusing_arrays():
        first = Network.build(state)
        assert Network.build(state).mesh is first.mesh
        alone = Network.build(state.without_band())
        assert (alone.gain is first.gain, len(alone.mesh.sender)) == (True, 0)
        assert len(Network.build(state.model_copy(update={"devices": state.devices[:3]})).gain) == 3
    assert Network.build(state).gain is not Network.build(state).gain


@pytest.mark.parametrize("seed", range(8))
def test_the_quick_gains_and_links_are_those_of_the_definitions(seed):
    state = on_channels(seed)
    network, nodes = Network.build(state), [node for node in state.nodes if node.is_on_air]
    gains_db = access_table(state.devices, nodes, state.access).planned_db(state.policy.reliability)
    assert network.gain == pytest.approx(10 ** ((gains_db - state.access.fade_margin_db) / 10), rel=1e-12, abs=0)
    mesh, capacity_bps = network.mesh, np.zeros((len(nodes),) * 2)
    for power_w, noise_w, width_hz in zip(mesh.power_w, mesh.noise_w, mesh.width_hz, strict=True):
        snr = (power_w * ~mesh.is_sink)[:, None] * mesh.signal_gain * (power_w > 0) / mesh.margin / noise_w
        capacity_bps = np.maximum(capacity_bps, width_hz * mesh.modes.best_bps_per_hz(snr))
    assert list(mesh.link_between) == [*zip(*np.nonzero(capacity_bps), strict=True)]
    assert mesh.capacity_bps.tolist() == capacity_bps[capacity_bps > 0].tolist()


@pytest.mark.parametrize("seed", range(8))
def test_an_outage_cuts_off_the_nodes_that_a_new_mesh_would(seed):
    state = on_channels(seed)
    network = Network.build(state)
    for outage in [*router_outages(state), *band_outages(state)]:
        after = Network.build(outage.applied_to(state))
        expected = np.array(after.node_ids)[after.mesh.connected].tolist()
        assert np.array(network.node_ids)[outage.still_connected(state, network)].tolist() == expected


def test_bisecting_for_the_least_gain_keeps_the_same_uplinks(monkeypatch):
    network = Network.build(NetworkState.parse(limits.scattered(100, 200, 40_000)), 200)
    quick = subproblem.Uplinks(network)
    monkeypatch.setattr(subproblem, "_MANY_PAIRS", 10**6)
    plain = subproblem.Uplinks(network)
    assert (quick.device.tolist(), quick.node.tolist()) == (plain.device.tolist(), plain.node.tolist())


def test_sites_find_the_cheapest_relays_that_a_search_over_links_does():
    sites = Sites.of(Estimates.of(NetworkState.parse(limits.scattered(5, 80, 12_000, "candidate"))))
    toll, mesh = np.random.default_rng(0).choice([0, 1, 2.5, np.inf], 80), sites.network.mesh
    price, onward = sites.cheapest_paths(toll)
    assert price.tolist() == mesh.cheapest_tree(toll[mesh.sender])[0].tolist()
    relayed = np.flatnonzero(onward >= 0)
    assert len(set(onward[relayed])) > 3
    assert sites.links[relayed, onward[relayed]].all()
    assert (price[relayed] == toll[relayed] + price[onward[relayed]]).all()


def test_a_placement_with_no_time_has_a_true_bound():
    state = NetworkState.parse(limits.scattered(60, 41, 6000, "candidate") | {"access": {"radio": "lte-m"}})
    hurried, full = place(state, 2, time_limit_s=NO_TIME_S), place(state, 2)
    assert hurried.served == full.served
    assert hurried.upper_bound >= full.value


def with_widths(widths):
    channels = [{"id": c, "low_hz": 1e6 * c, "high_hz": 1e6 * c + 9e5 + c % widths} for c in range(64)]
    return limits.scattered(1, 1000, 9000) | {"band": {"channels": channels}}


@pytest.mark.parametrize(
    ("within", "beyond", "field", "fix"),
    [
        (lambda: limits.many_modes(1000), lambda: limits.many_modes(1001), "radios.big.modes", "at most 1,998 modes"),
        (lambda: with_widths(30), lambda: with_widths(31), "band.channels", "the same width"),
    ],
)
def test_a_state_beyond_the_limits_is_refused_when_it_comes_in_but_still_opens(within, beyond, field, fix):
    for check in (lambda data: check_solvable(NetworkState.parse(data)), lambda data: check_size(data, Limits())):
        check(within())
        with pytest.raises(InputError, match=fix) as refusal:
            check(beyond())
        assert refusal.value.mistakes[0][0] == field
    assert NetworkState.parse(beyond()).devices
