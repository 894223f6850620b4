import numpy as np

from ssp_cli import examples
from ssp_cli.simulator.air import Air, Program
from ssp_cli.simulator.world import Weather, World
from ssp_solver import NetworkState, solve
from tests.support.service import ssp

STATE = NetworkState.parse(examples.named("campus"))
CALM = Weather(shadowing_db=0, step_m=0, primary_every=0, failure_every=0)


def programs_for(allocation):
    return {
        node.id: Program(
            1, allocation.slots, 1, [d for d in allocation.devices if d.node == node.id], allocation.schedule
        )
        for node in STATE.nodes
    }


def test_in_a_calm_world_the_air_delivers_what_the_allocation_promised():
    allocation = solve(STATE)
    outcome = Air(STATE).outcome(World(STATE, CALM, 1).step(), programs_for(allocation))
    assert not outcome.collisions
    promised = [device.efficiency_bits_per_j for device in allocation.devices]
    np.testing.assert_allclose(outcome.delivered_bps / outcome.draw_w, promised)


def test_the_air_notices_blocks_and_links_that_collide():
    allocation = solve(STATE)
    heaped = {
        "devices": [device.model_copy(update={"first_subchannel": 0}) for device in allocation.devices],
        "schedule": [entry.model_copy(update={"start": 0}) for entry in allocation.schedule],
    }
    outcome = Air(STATE).outcome(World(STATE, CALM, 1).step(), programs_for(allocation.model_copy(update=heaped)))
    assert {type(collision.first) for collision in outcome.collisions} == {str, tuple}
    assert not outcome.delivered_bps.any()


def test_the_world_depends_on_its_seed_alone():
    def history(seed):
        world = World(STATE, Weather(), seed)
        return [
            (t.gain_db.tobytes(), t.alive.tobytes(), t.primary_is_on, t.free_hz)
            for t in (world.step() for _ in range(60))
        ]

    assert history(1) == history(1) != history(2)


def test_a_controller_that_refuses_is_a_failure_with_a_reason(server):
    result = ssp("simulate", "--url", server.url, "--network", "no spaces")
    assert result.returncode == 1
    assert "letters, digits" in result.stderr
