from dataclasses import replace

import numpy as np
import pytest

from ssp_cli import examples
from ssp_client import ControllerError
from ssp_documents.allocation import LinkLoad, ScheduleEntry, Send
from ssp_simulator.air import Air
from ssp_simulator.logbook import KnownGains, Logbook
from ssp_simulator.neighbours import Neighbours
from ssp_simulator.program import Collision, Program
from ssp_simulator.world import Scenario, World
from ssp_solver import NetworkState, solve
from tests.support.networks import relay
from tests.support.service import ssp

STATE = NetworkState.parse(examples.grid(1, 35, 3) | {"policy": {"objective": "fair"}})
CALM = Scenario(shadowing_db=0, step_m=0, primary_every=0, failure_every=0, mesh_shadowing_db=0)
BAND = {"bandwidth": {"kind": "fixed", "hz": 1e6}}
# Noise is at -120 dBW. So a → bs has an SNR of 20 dB, and each of b and c is as loud at bs as the noise.
GAINS_DB = {("a", "bs"): -100, ("b", "x"): -100, ("c", "y"): -100, ("b", "bs"): -120, ("c", "bs"): -120}
THREE_LINKS = NetworkState.parse(
    {
        "nodes": [{"id": name, "role": "base_station" if name == "bs" else "router"} for name in ["bs", *"abcxy"]],
        "devices": [],
        "mesh": {
            "noise_w_per_hz": 1e-18,
            "modes": [{"name": "only", "snr_db": 16, "bps_per_hz": 2}],
            "links": [{"from": i, "to": j, "gain_db": db} for (i, j), db in GAINS_DB.items()],
        },
        "band": BAND,
    }
)


def programs_for(allocation, state=STATE):
    frame = (1, allocation.slots, allocation.band.usable_hz)
    mesh = (allocation.schedule, allocation.links, allocation.band.channels or ())
    return {
        node.id: Program(*frame, [d for d in allocation.devices if d.node == node.id], *mesh) for node in state.nodes
    }


def calm(state):
    """With all of the band free."""
    return replace(World(state, CALM, 1).step(), free_hz=1e12)


def shifted(truth, sender, receiver, by_db):
    gain_db = truth.mesh_gain_db.copy()
    gain_db[sender, receiver] += by_db
    return replace(truth, mesh_gain_db=gain_db)


def sending(sender, receiver, version=1, start=0.0, share=1.0):
    send = Send(sender=sender, receiver=receiver, mode="only", power_w=1)
    entry = ScheduleEntry(start=start, share=share, links=[(sender, receiver)], sends=[send])
    return {sender: Program(version, 1, 1e6, [], [entry])}


def three_links(programs, truth=None, known=None):
    return Air(THREE_LINKS).outcome(truth or calm(THREE_LINKS), programs, known).mesh


def test_in_a_calm_world_the_air_delivers_what_the_allocation_promised():
    allocation = solve(STATE)
    outcome = Air(STATE).outcome(calm(STATE), programs_for(allocation))
    assert not outcome.collisions
    promised = [device.efficiency_bits_per_j for device in allocation.devices]
    np.testing.assert_allclose(outcome.delivered_bps / outcome.draw_w, promised)


def test_the_air_notices_blocks_and_links_that_collide():
    allocation = solve(STATE)
    heaped = {
        "devices": [device.model_copy(update={"first_subchannel": 0}) for device in allocation.devices],
        "schedule": [entry.model_copy(update={"start": 0}) for entry in allocation.schedule],
    }
    outcome = Air(STATE).outcome(calm(STATE), programs_for(allocation.model_copy(update=heaped)))
    assert {type(collision.first) for collision in outcome.collisions} == {str, tuple}
    assert not outcome.delivered_bps.any()


@pytest.mark.slow
def test_summed_interference_breaks_a_plan_on_the_papers_model_and_not_one_with_modes():
    def aired(**mesh):
        state = NetworkState.parse(examples.grid(1, 40, 6) | {"mesh": mesh})
        allocation = solve(state, gap=0.05)
        assert max(len(entry.links) for entry in allocation.schedule) > 1
        outcome = Air(state).outcome(calm(state), programs_for(allocation, state))
        return outcome.delivered_bps[outcome.is_relayed].sum() / outcome.offered_bps[outcome.is_relayed].sum(), outcome

    share, outcome = aired()
    assert 0.1 < share < 0.9
    assert outcome.collisions
    assert not outcome.mesh.faded
    share, outcome = aired(modes="802.11af", frame_slots=20)
    assert share == pytest.approx(1)
    assert not outcome.collisions


def test_two_senders_break_a_send_that_either_would_leave_alone_and_only_while_both_send():
    assert not three_links(sending("a", "bs") | sending("b", "x")).collisions
    mesh = three_links(sending("a", "bs") | sending("b", "x", share=0.5) | sending("c", "y", start=0.25, share=0.75))
    assert mesh.carried_bps == pytest.approx({("a", "bs"): 1.5e6, ("b", "x"): 1e6, ("c", "y"): 1.5e6})
    assert [(collision.first, collision.versions) for collision in mesh.collisions] == [(("a", "bs"), (1, 1))]
    assert not mesh.faded


def test_a_sender_on_another_version_interferes_and_takes_the_blame():
    mesh = three_links(sending("a", "bs") | sending("b", "x") | sending("c", "y", version=2))
    assert mesh.carried_bps["a", "bs"] == 0
    assert mesh.collisions == {Collision(("a", "bs"), ("c", "y"), (1, 2))}


def test_a_node_cannot_receive_while_it_sends():
    mesh = three_links(sending("b", "x") | sending("x", "y", version=2))
    assert mesh.collisions == {Collision(("b", "x"), ("x", "y"), (1, 2))}


def test_a_fade_is_the_controllers_mistake_only_if_it_planned_on_the_faded_gain():
    programs, truth = sending("a", "bs") | sending("b", "x"), shifted(calm(THREE_LINKS), 1, 0, -2)
    assert three_links(sending("a", "bs"), truth).carried_bps["a", "bs"] == 2e6
    unaware = three_links(programs, truth)
    assert (unaware.carried_bps["a", "bs"], unaware.faded, unaware.collisions) == (0, {("a", "bs")}, set())
    aware = three_links(programs, truth, {1: KnownGains(truth.mesh_gain_db, truth.mesh_gain_db)})
    assert (aware.faded, aware.collisions) == (set(), {Collision(("a", "bs"), ("b", "x"), (1, 1))})


def test_a_link_that_fades_past_its_margin_stops_counting():
    state = NetworkState.parse(relay(mesh={"modes": "802.11af", "fade_margin_db": 3}))
    air, programs = Air(state), programs_for(solve(state), state)
    within, beyond = (air.outcome(shifted(calm(state), 1, 0, by_db), programs) for by_db in (-2.9, -9))
    assert (within.delivered_bps.tolist(), within.mesh.faded) == (pytest.approx([50, 200]), set())
    assert (beyond.delivered_bps.tolist(), beyond.mesh.faded) == (pytest.approx([0, 200]), {("r1", "bs")})
    assert not beyond.collisions


def test_an_ideal_modem_delivers_shannons_rate_over_its_scheduled_time():
    state = NetworkState.parse(relay(band=BAND, mesh={"links": [{"from": "r1", "to": "bs", "gain_db": -100}]}))
    allocation = solve(state)
    outcome = Air(state).outcome(shifted(calm(state), 1, 0, -20), programs_for(allocation, state))
    expected_bps = allocation.schedule[0].share * 1e6 * np.log2(1 + 1e-12 / (2e-20 * 1e6))
    assert outcome.delivered_bps[0] == pytest.approx(expected_bps)
    assert expected_bps < 50
    assert outcome.mesh.faded == {("r1", "bs")}


def test_mesh_links_fade_slowly_and_alike_in_both_directions():
    world, pairs = World(STATE, Scenario(mesh_shadowing_db=2), 1), ~np.eye(len(STATE.nodes), dtype=bool)
    home_db = world.now.mesh_gain_db[pairs]
    history = np.array([world.step().mesh_gain_db for _ in range(1000)])
    np.testing.assert_allclose(history, history.transpose(0, 2, 1))
    assert (history[:, pairs] - home_db).std() == pytest.approx(2, rel=0.1)
    assert np.diff(history[:, pairs], axis=0).std() < 0.5


def test_a_node_reports_its_own_links_and_a_few_others_that_it_hears_and_that_have_moved():
    state = NetworkState.parse(examples.grid(1, 0, 10))
    truth, neighbours = calm(state), Neighbours(state, 0)
    own = LinkLoad(sender=state.nodes[1].id, receiver=state.nodes[0].id, capacity_bps=1, flow_bps=1)
    program = Program(1, 1, 3e6, [], links=[own])
    assert neighbours.news(truth, program) == {}
    assert list(neighbours.news(shifted(truth, slice(None), 0, -0.2), program)) == [1]
    faded, told = shifted(truth, slice(None), 0, -1), {}
    assert neighbours.news(replace(faded, primary_is_on=True), program) == {}
    while news := neighbours.news(faded, program):
        assert len(news) <= 13
        neighbours.mark_reported(news)
        told |= news
    audible = np.flatnonzero(faded.mesh_gain_db[:, 0] >= 10 * np.log10(2e-20 * 3e6))
    assert 13 < len(audible) < 50
    assert told == pytest.approx({k: faded.mesh_gain_db[k, 0] for k in audible}, abs=0.01)


def test_the_logbook_knows_what_the_controller_had_at_a_revision_and_allows_for_a_lost_answer():
    def lose_the_answer():
        raise ControllerError("No answer.")

    def span_db(revision):
        return [gain_db[1, 0] for gain_db in logbook.at(revision)]

    logbook = Logbook(THREE_LINKS)
    logbook.note(0, {1: -101}, lambda: 5)
    logbook.note(0, {1: -103}, lambda: 8)
    assert [span_db(4), span_db(7), span_db(8)] == [[-100, -100], [-101, -101], [-103, -103]]
    with pytest.raises(ControllerError):
        logbook.note(0, {1: -99}, lose_the_answer)
    assert span_db(9) == [-103, -99]
    logbook.note(0, {1: -98}, lambda: 10)
    assert span_db(10) == [-98, -98]


def test_the_world_depends_on_its_seed_alone():
    def history(seed):
        world = World(STATE, Scenario(), seed)
        return [
            (t.gain_db.tobytes(), t.mesh_gain_db.tobytes(), t.alive.tobytes(), t.primary_is_on, t.free_hz)
            for t in (world.step() for _ in range(60))
        ]

    assert history(1) == history(1) != history(2)


@pytest.mark.slow
def test_a_controller_that_refuses_is_a_failure_with_a_reason(server):
    result = ssp("simulate", "--url", server.url, "--network", "no spaces")
    assert result.returncode == 1
    assert "letters, digits" in result.stderr
