"""A run from start to score."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from ssp_cli import examples
from ssp_cli.client import Controller, ControllerError
from ssp_cli.simulator.agent import Agent
from ssp_cli.simulator.referee import BaseStationsAlone, Referee
from ssp_cli.simulator.world import Truth, Weather, World
from ssp_solver import NetworkState

Score = dict[str, Any]
_FIRST_ORDERS_S = 120


def adopt(controller: Controller, state: NetworkState | None) -> NetworkState:
    """Post the given state; without one, take the network as it is, or else create it from the campus example."""
    if state is None:
        try:
            return controller.state()
        except ControllerError as error:
            if error.status != 404:
                raise
        state = NetworkState.parse(examples.named("campus"))
    controller.post_state(state)
    return state


def simulate(
    controller: Controller,
    state: NetworkState,
    weather: Weather,
    seed: int,
    rounds: int,
    interval_s: float,
    on_round: Callable[[Score, Referee], None],
) -> Score:
    """Run for `rounds`, or with 0 until interrupted."""
    world, alone = World(state, weather, seed), BaseStationsAlone(state)
    referee = Referee(state, world.now)
    first = _survey(controller, state, world.now)

    def score() -> Score:
        return {
            "seed": seed,
            "rounds": world.now.round,
            "publications": max(program.version for program in referee.programs.values()) - first,
            **referee.meter.reading(),
            "lost_bits": referee.meter.lost_bits,
            **asdict(referee.tally),
            "base_stations_alone": alone.meter.reading(),
        }

    with _agents(state, controller, referee) as agents, contextlib.suppress(KeyboardInterrupt):
        for _ in range(rounds) if rounds else itertools.count():
            began, truth = time.monotonic(), world.step()
            referee.advance(truth)
            for agent in agents:
                agent.rounds.put(truth)
            # Our own solving waits until the agents have had their turn.
            time.sleep(interval_s / 2)
            alone.play(truth, interval_s)
            on_round(score(), referee)
            time.sleep(max(0.0, began + interval_s - time.monotonic()))
    referee.advance(world.now)
    return score()


def _survey(controller: Controller, state: NetworkState, truth: Truth) -> int:
    """Report every gain at once, as the first gain of a device hides all other nodes from it. Returns the version."""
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
    return controller.orders(names[0], min_revision=receipt.revision, wait_s=_FIRST_ORDERS_S).version


@contextlib.contextmanager
def _agents(state: NetworkState, controller: Controller, referee: Referee) -> Iterator[list[Agent]]:
    agents = [Agent(state, index, controller, referee) for index in range(len(state.nodes))]
    try:
        for agent in agents:
            agent.start()
        deadline = time.monotonic() + _FIRST_ORDERS_S
        while len(referee.programs) < len(agents):
            if time.monotonic() > deadline:
                raise ControllerError("Some nodes got no orders. Is the controller's --max-streams below their number?")
            time.sleep(0.01)
        yield agents
    finally:
        for agent in agents:
            agent.stop()
