"""The baseline that a run is compared with: base stations without a mesh."""

import numpy as np

from ssp_documents.state import NetworkState
from ssp_simulator.air import Air, Outcome
from ssp_simulator.downlink import Downlink
from ssp_simulator.program import Program
from ssp_simulator.totals import Totals
from ssp_simulator.world import Truth
from ssp_solver import solve
from ssp_solver.replanning.steady import replan
from ssp_solver.verifier.holding import value_if_it_holds

_REPLAN_ROUNDS = 10
_GAP, _TIME_LIMIT_S = 0.01, 30


class BaseStationsAlone:
    """The same world with no mesh, re-planned by the controller's own rules but with no delay.

    Even a sleeping device takes a new order at once here, so none is ever missed or has to join.
    """

    def __init__(self, state: NetworkState, seed: int) -> None:
        up = [node.model_copy(update={"up": True}) for node in state.nodes]
        self._state, self._air = state.without_band().model_copy(update={"nodes": up, "stored": []}), Air(state)
        self._sinks = {node.id: k for k, node in enumerate(state.nodes) if node.role == "base_station"}
        self._plan, self._downlink = solve(self._state, gap=_GAP), Downlink()
        self._downlink.tell(self._programs(0).values())
        self.totals = Totals(state, seed)
        self._outcome: Outcome | None = None

    def play(self, truth: Truth) -> None:
        gains_db = ({name: row[k] for name, k in self._sinks.items() if np.isfinite(row[k])} for row in truth.gain_db)
        devices = [
            device.model_copy(update={"gains_db": heard})
            for device, heard in zip(self._state.devices, gains_db, strict=True)
        ]
        state = self._state.model_copy(update={"devices": devices})
        if truth.round % _REPLAN_ROUNDS == 0 or value_if_it_holds(state, self._plan) is None:
            self._plan = replan(state, self._plan, gap=_GAP, time_limit_s=_TIME_LIMIT_S) or self._plan
        programs = self._programs(truth.round)
        self.totals.charge(self._downlink.tell(programs.values()))
        self._outcome = self._air.outcome(truth, programs)

    def add_until(self, simulated_s: float) -> None:
        """Count the time up to the referee's, since rounds overrun on a busy machine."""
        if self._outcome:
            self.totals.add(self._outcome, simulated_s - self.totals.seconds)

    def _programs(self, version: int) -> dict[str, Program]:
        slots, orders = self._plan.slots, self._plan.devices
        return {name: Program(version, slots, 0, [d for d in orders if d.node == name]) for name in self._sinks}
