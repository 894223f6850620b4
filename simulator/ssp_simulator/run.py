"""Run a simulation and return its score."""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from ssp_client import Controller, ControllerError
from ssp_documents.allocation import ServedDevice
from ssp_documents.state import NetworkState
from ssp_simulator.agent import Agent
from ssp_simulator.baseline import BaseStationsAlone
from ssp_simulator.clock import Clock
from ssp_simulator.referee import Referee
from ssp_simulator.sandbox import Sandbox
from ssp_simulator.sleepers import Reply
from ssp_simulator.world import Scenario, Truth, World

Score = dict[str, Any]
_FIRST_ORDERS_S = 120
_REPORTING = 0.7
"""The share of a round over which the agents spread their reports."""
_WAKING_STEP = 0.1
"""Sleeping devices wake within this share of a round of their time."""
_SETTLING_PLANS = 5


def simulate(
    controller: Sandbox,
    state: NetworkState,
    scenario: Scenario,
    seed: int,
    rounds: int,
    clock: Clock,
    on_round: Callable[[Score, Referee], None],
) -> Score:
    """Run for `rounds`, or with 0 until interrupted."""
    world, alone = World(state, scenario, seed), BaseStationsAlone(state, seed)
    referee, interval_s = Referee(state, world.now, speed=clock.speed, seed=seed), clock.interval_s
    first = _survey(controller, state, world.now)

    def score() -> Score:
        return {
            "network": controller.network,
            "seed": seed,
            "rounds": world.now.round,
            "speed": clock.speed,
            "simulated_s": referee.totals.seconds,
            "event_rates": clock.event_rates(state, scenario),
            "sleeping_devices": len(referee.sleepers.rows),
            "publications": max(program.version for program in referee.programs.values()) - first,
            **referee.totals.reading(),
            "lost_bits": referee.totals.lost_bits,
            **asdict(referee.tally),
            **asdict(referee.sleepers.tally),
            "handovers": referee.tally.handovers + referee.sleepers.tally.handovers,
            "base_stations_alone": alone.totals.reading(),
        }

    def wait_until(end_s: float) -> None:
        while referee.sleepers.rows:
            referee.wake_sleepers(_Replies(controller, referee).ask)
            if end_s - time.monotonic() < _WAKING_STEP * interval_s:
                break
            time.sleep(_WAKING_STEP * interval_s)
        time.sleep(max(0.0, end_s - time.monotonic()))

    running = _agents(state, controller, referee, world.clock_errors_s, _REPORTING * interval_s)
    with running as agents, contextlib.suppress(KeyboardInterrupt):
        for _ in range(rounds) if rounds else itertools.count():
            began, truth = time.monotonic(), world.step()
            referee.advance(truth)
            alone.add_until(referee.totals.seconds)
            for agent in agents:
                agent.rounds.put(truth)
            # Delay scoring until the agents have reported, so as not to compete with them for the CPU.
            wait_until(time.monotonic() + _REPORTING * interval_s)
            referee.catch_up()
            alone.play(truth)
            alone.add_until(referee.totals.seconds)
            on_round(score(), referee)
            wait_until(began + interval_s)
    referee.advance(world.now)
    alone.add_until(referee.totals.seconds)
    return score()


class _Replies:
    """Reads orders for devices that wake together. After one failure it stops asking, as each takes seconds."""

    def __init__(self, controller: Controller, referee: Referee) -> None:
        self._controller, self._referee, self._has_failed = controller, referee, False

    def ask(self, device: str) -> Reply | None:
        if self._has_failed:
            return None
        try:
            orders = self._controller.device_orders(device, in_force=True, wait_s=0)
        except ControllerError as error:
            # A device that has been silent for too long is in no plan until it is reported again.
            if error.status != 404:
                self._has_failed = True
                self._referee.tally.failed_requests += 1
            return None
        order = (
            ServedDevice.model_validate(orders.model_dump(include=set(ServedDevice.model_fields)))
            if orders.served
            else None
        )
        return Reply(orders.version, orders.slots, order)


def _survey(controller: Controller, state: NetworkState, truth: Truth) -> int:
    """Report all gains together, since a device with any measured gain is offered only the measured nodes.

    Returns the version planned from this report, once it is in force and the sleeping devices have acknowledged it.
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
    version = _version_in_force(controller, names[0], receipt.revision)
    for _ in range(_SETTLING_PLANS if (sleepers := state.sleepers()) else 0):
        # Acknowledging can free blocks, and so bring another plan.
        receipt = controller.acknowledge(dict.fromkeys(sleepers, version))
        acknowledged, version = version, _version_in_force(controller, names[0], receipt.revision)
        if version == acknowledged:
            break
    return version


def _version_in_force(controller: Controller, node: str, revision: int) -> int:
    """Wait for the plan that covers this revision, and then for its switch."""
    orders = controller.orders(node, min_revision=revision, wait_s=_FIRST_ORDERS_S)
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
