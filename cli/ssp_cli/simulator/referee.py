"""Keeping the score of what really happened."""

import threading
import time
from dataclasses import dataclass

import numpy as np

from ssp_cli.simulator.air import LOSSES, Air, Outcome
from ssp_cli.simulator.logbook import KnownGains, Logbook
from ssp_cli.simulator.program import Program
from ssp_cli.simulator.world import Truth
from ssp_solver import NetworkState, solve
from ssp_solver.verifier.holding import value_if_it_holds

_BATTERY_S_A_ROUND = 3600.0
"""Batteries age an hour in each round, or none would visibly drain."""
_REPLAN_ROUNDS = 10


class Meter:
    """Bits and joules, by device."""

    def __init__(self, devices: int) -> None:
        self.bits, self.joules = np.zeros(devices), np.zeros(devices)
        self._offered_bits = self._relayed_bits = self._offered_relayed_bits = 0.0
        self.lost_bits = dict.fromkeys(LOSSES, 0.0)

    def add(self, outcome: Outcome, seconds: float) -> None:
        self.bits += seconds * outcome.delivered_bps
        self.joules += seconds * outcome.draw_w
        self.lost_bits = {cause: bits + seconds * outcome.lost_bps[cause] for cause, bits in self.lost_bits.items()}
        self._offered_bits += seconds * float(outcome.offered_bps.sum())
        self._relayed_bits += seconds * float(outcome.delivered_bps[outcome.is_relayed].sum())
        self._offered_relayed_bits += seconds * float(outcome.offered_bps[outcome.is_relayed].sum())

    def reading(self) -> dict[str, float]:
        each = self.bits / np.where(self.joules > 0, self.joules, 1)
        return {
            "bits": float(self.bits.sum()),
            "offered_bits": self._offered_bits,
            "relayed_bits": self._relayed_bits,
            "offered_relayed_bits": self._offered_relayed_bits,
            "joules": float(self.joules.sum()),
            "bits_per_j": float(self.bits.sum() / (self.joules.sum() or 1)),
            "median_device_bits_per_j": float(np.median(each)) if len(each) else 0.0,
        }


@dataclass
class Tally:
    handovers: int = 0
    collisions_within_a_version: int = 0
    collisions_between_versions: int = 0
    """These last from when one node switches until the other does."""
    collision_s: float = 0.0
    mesh_fades: int = 0
    mesh_fade_s: float = 0.0
    failed_send_s: float = 0.0
    """While any send of the mesh failed, by a fade or by a collision."""
    reclaims: int = 0
    disturbing_sends: int = 0
    """Links that sent on what a primary user had taken."""
    sending_on_reclaimed_band_s: float = 0.0
    router_failures: int = 0
    failed_requests: int = 0


class Referee:
    """Rates only change with the world or with some node's orders, so adding them up between those is exact."""

    def __init__(self, state: NetworkState, truth: Truth) -> None:
        self._air, self._lock = Air(state), threading.Lock()
        self.truth, self.programs = truth, dict[str, Program]()
        self.tally, self.meter = Tally(), Meter(len(state.devices))
        self.logbook, self._known = Logbook(state), dict[int, KnownGains]()
        self.outcome = self._air.outcome(truth, {})
        self._full_j = np.array([device.battery_j or np.nan for device in state.devices])
        self.battery_j = self._full_j.copy()
        self._since: float | None = None
        self._last_node: dict[str, str] = {}

    def obey(self, node: str, program: Program, revision: int) -> None:
        """`revision` is that of the state which the controller last found these orders to hold in."""
        with self._lock:
            self.programs[node] = program
            if program.version not in self._known:
                self._known[program.version] = self.logbook.at(revision)
            self._known = {followed.version: self._known[followed.version] for followed in self.programs.values()}
            self._settle()

    def advance(self, truth: Truth) -> None:
        """The first call starts the clock."""
        with self._lock:
            self.tally.reclaims += truth.primary_is_on and not self.truth.primary_is_on
            self.tally.reclaims += truth.channel_user not in (None, self.truth.channel_user)
            self.tally.router_failures += int((self.truth.alive & ~truth.alive).sum())
            left_j = self.battery_j - _BATTERY_S_A_ROUND * self.outcome.draw_w
            self.battery_j = np.where(left_j > 0.01 * self._full_j, left_j, self._full_j)
            self._since = self._since or time.monotonic()
            self._settle(truth)

    def _settle(self, truth: Truth | None = None) -> None:
        tally, before = self.tally, self.outcome
        if self._since:
            seconds = time.monotonic() - self._since
            self._since += seconds
            self.meter.add(before, seconds)
            tally.collision_s += seconds * bool(before.collisions)
            tally.mesh_fade_s += seconds * bool(before.mesh.faded)
            tally.failed_send_s += seconds * bool(before.mesh.faded or before.mesh.collisions)
            tally.sending_on_reclaimed_band_s += seconds * bool(before.mesh.disturbing)
        self.truth = truth or self.truth
        self.outcome = self._air.outcome(self.truth, self.programs, self._known)
        tally.mesh_fades += len(self.outcome.mesh.faded - before.mesh.faded)
        tally.disturbing_sends += len(self.outcome.mesh.disturbing - before.mesh.disturbing)
        for collision in self.outcome.collisions - before.collisions:
            tally.collisions_within_a_version += collision.versions[0] == collision.versions[1]
            tally.collisions_between_versions += collision.versions[0] != collision.versions[1]
        tally.handovers += sum(self._last_node.get(name, node) != node for name, node in self.outcome.node_of.items())
        self._last_node |= self.outcome.node_of


class BaseStationsAlone:
    """The same world with no mesh, planned here with no delay at all."""

    def __init__(self, state: NetworkState) -> None:
        up = [node.model_copy(update={"up": True}) for node in state.nodes]
        self._state, self._air = state.without_band().model_copy(update={"nodes": up}), Air(state)
        self._plan = solve(self._state, gap=0.01)
        self.meter = Meter(len(state.devices))

    def play(self, truth: Truth, seconds: float) -> None:
        sinks = {node.id: k for k, node in enumerate(self._state.nodes) if node.role == "base_station"}
        devices = [
            device.model_copy(update={"gains_db": {name: row[k] for name, k in sinks.items() if np.isfinite(row[k])}})
            for device, row in zip(self._state.devices, truth.gain_db, strict=True)
        ]
        state = self._state.model_copy(update={"devices": devices})
        if truth.round % _REPLAN_ROUNDS == 0 or value_if_it_holds(state, self._plan) is None:
            self._plan = solve(state, gap=0.01, start=self._plan)
        plan = self._plan
        programs = {name: Program(0, plan.slots, 0, [d for d in plan.devices if d.node == name]) for name in sinks}
        self.meter.add(self._air.outcome(truth, programs), seconds)
