"""Run a simulation and return its score."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from ssp_client import Controller, ControllerError
from ssp_documents.state import NetworkState
from ssp_simulator.agent import Agent
from ssp_simulator.baseline import BaseStationsAlone
from ssp_simulator.referee import Referee
from ssp_simulator.sandbox import Sandbox
from ssp_simulator.world import Scenario, Truth, World

Score = dict[str, Any]
_FIRST_ORDERS_S = 120
_REPORTING = 0.7
"""The share of a round over which the agents spread their reports."""


def simulate(
    controller: Sandbox,
    state: NetworkState,
    scenario: Scenario,
    seed: int,
    rounds: int,
    interval_s: float,
    on_round: Callable[[Score, Referee], None],
) -> Score:
    """Run for `rounds`, or with 0 until interrupted."""
    world, alone = World(state, scenario, seed), BaseStationsAlone(state)
    referee = Referee(state, world.now)
    first = _survey(controller, state, world.now)

    def score() -> Score:
        return {
            "network": controller.network,
            "seed": seed,
            "rounds": world.now.round,
            "publications": max(program.version for program in referee.programs.values()) - first,
            **referee.totals.reading(),
            "lost_bits": referee.totals.lost_bits,
            **asdict(referee.tally),
            "base_stations_alone": alone.totals.reading(),
        }

    running = _agents(state, controller, referee, world.clock_errors_s, _REPORTING * interval_s)
    with running as agents, contextlib.suppress(KeyboardInterrupt):
        for _ in range(rounds) if rounds else itertools.count():
            began, truth = time.monotonic(), world.step()
            referee.advance(truth)
            for agent in agents:
                agent.rounds.put(truth)
            # Delay scoring until the agents have reported, so as not to compete with them for the CPU.
            time.sleep(_REPORTING * interval_s)
            referee.catch_up()
            alone.play(truth, interval_s)
            on_round(score(), referee)
            time.sleep(max(0.0, began + interval_s - time.monotonic()))
    referee.advance(world.now)
    return score()


def _survey(controller: Controller, state: NetworkState, truth: Truth) -> int:
    """Report all gains together, since a device with any measured gain is offered only the measured nodes.

    Returns the version planned from this report, once it is in force.
    """
    names = [node.id for node in state.nodes]
    devices = [
        {"id": device.id, "gains_db": {names[k]: max(-400, min(0, row[k])) for k in np.flatnonzero(np.isfinite(row))}}
        for device, row in zip(state.devices, truth.gain_db, strict=True)
    ]
    channels = [{"id": channel.id, "reclaimed": False} for channel in state.channels or ()]
    band = {"reclaimed": False, "channels": channels} if state.band else None
    receipt = controller.report(
        {"devices": devices, "nodes": [{"id": name, "up": True} for name in names], "band": band}
    )
    orders = controller.orders(names[0], min_revision=receipt.revision, wait_s=_FIRST_ORDERS_S)
    if (wait_s := orders.effective_at.timestamp() - time.time()) > _FIRST_ORDERS_S:
        fix = f"Set policy.switch_delay_s to {_FIRST_ORDERS_S} or less for a simulation."
        raise ControllerError(f"The first orders only take effect in {wait_s:,.0f} s. {fix}")
    time.sleep(max(0.0, wait_s))
    return orders.version


@contextlib.contextmanager
def _agents(
    state: NetworkState, sandbox: Sandbox, referee: Referee, clock_errors_s: list[float], reporting_s: float
) -> Iterator[list[Agent]]:
    agents = [
        Agent(state, index, sandbox.another_client(), referee, error_s, reporting_s * index / len(state.nodes))
        for index, error_s in enumerate(clock_errors_s)
    ]
    try:
        for agent in agents:
            agent.start()
        deadline = time.monotonic() + _FIRST_ORDERS_S
        while not all(referee.timetable.following(agent.id).version for agent in agents):
            if time.monotonic() > deadline:
                raise ControllerError("Some nodes got no orders. Is the controller's --max-streams below their number?")
            time.sleep(0.01)
        yield agents
    finally:
        for agent in agents:
            agent.stop()
