"""Score a run against the ground truth."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from ssp_documents.state import NetworkState
from ssp_simulator.air import Air
from ssp_simulator.downlink import Downlink
from ssp_simulator.logbook import KnownGains, Logbook
from ssp_simulator.program import NO_ORDERS, Program, Switch
from ssp_simulator.sleepers import Ask, Scene, Sleepers
from ssp_simulator.timetable import Timetable
from ssp_simulator.totals import Totals
from ssp_simulator.world import Truth


@dataclass
class Tally:
    """Times are in real seconds, since they measure how fast the controller and the nodes react."""

    handovers: int = 0
    collisions_within_a_version: int = 0
    collisions_between_versions: int = 0
    """These last from when one node switches until the other does."""
    collisions_forced_by_reclaims: int = 0
    """Collisions between versions caused by leaving a band or a channel, which cannot wait for an agreed time."""
    late_switches: int = 0
    """Nodes that learnt of a switch only after its time."""
    collision_s: float = 0.0
    mesh_fades: int = 0
    mesh_fade_s: float = 0.0
    failed_send_s: float = 0.0
    """Time during which any mesh transmission failed, by a fade or by a collision."""
    reclaims: int = 0
    disturbing_sends: int = 0
    """Links that sent on spectrum that a primary user had reclaimed."""
    sending_on_reclaimed_band_s: float = 0.0
    router_failures: int = 0
    failed_requests: int = 0


class Referee:
    """Integrates rates over time. This is exact, as they change only when the world or a node's orders do.

    Agents only record their switches. The main thread scores them later, so that scoring delays no agent.
    """

    def __init__(
        self, state: NetworkState, truth: Truth, now_s: Callable[[], float] = time.time, speed: float = 1, seed: int = 0
    ) -> None:
        sleeping = state.sleepers().keys()
        self._air, self._lock, self._now_s, self._speed = Air(state, sleeping), threading.Lock(), now_s, speed
        self.truth, self.programs = truth, dict[str, Program]()
        self.tally, self.totals = Tally(), Totals(state, seed, sleeping)
        self.sleepers = Sleepers(state, self.totals, seed)
        self.logbook, self._known = Logbook(state), dict[int, KnownGains]()
        self.outcome = self._air.outcome(truth, {})
        self._column = {node.id: k for k, node in enumerate(state.nodes)}
        self.timetable, self._downlink, self._vacating = Timetable(now_s), Downlink(), frozenset[int]()
        self._since_s: float | None = None
        self._last_node: dict[str, str] = {}

    def obey(self, node: str, *switches: Switch) -> None:
        """Record the node's switches, to be scored once their time has passed."""
        with self._lock:
            for program, revision, _, vacates in switches:
                if program.version not in self._known:
                    self._known = self._known | {program.version: self.logbook.at(revision)}
                    if vacates:
                        self._vacating |= {program.version}
            self.timetable.add(node, *switches)

    def catch_up(self) -> float:
        """Score the switches that have been made since the last call. Returns the time."""
        now_s = self._now_s()
        for at_s, due in self.timetable.take_until(now_s):
            if news := {node: new for node, new in self._living(due).items() if new != self.programs.get(node)}:
                self.programs |= news
                self._settle(at_s)
        oldest = min((program.version for program in self._living(self.programs).values()), default=0)
        with self._lock:
            self._known = {version: gains for version, gains in self._known.items() if version >= oldest}
        self.tally.late_switches = self.timetable.late_switches
        return now_s

    def advance(self, truth: Truth) -> None:
        """Move to a new round. The first call starts the clock. A restarted router is silent until it has orders."""
        now_s = self.catch_up()
        self.tally.reclaims += truth.primary_is_on and not self.truth.primary_is_on
        self.tally.reclaims += truth.channel_user not in (None, self.truth.channel_user)
        self.tally.router_failures += int((self.truth.alive & ~truth.alive).sum())
        for node, k in self._column.items():
            if truth.alive[k] and not self.truth.alive[k]:
                self.timetable.add(node, Switch(NO_ORDERS))
                self.programs[node] = NO_ORDERS
        if not self._since_s:
            self.sleepers.start(self.programs)
        self._since_s, self.truth = self._since_s or now_s, truth
        self._settle(now_s)

    def wake_sleepers(self, ask: Ask) -> None:
        self._add_until(now_s := self.catch_up())
        self.sleepers.wake(Scene(self.truth, self.programs, self.outcome, now_s), ask)

    def _living(self, programs: dict[str, Program]) -> dict[str, Program]:
        return {node: program for node, program in programs.items() if self.truth.alive[self._column[node]]}

    def _add_until(self, at_s: float) -> None:
        if not self._since_s:
            return
        tally, outcome, seconds = self.tally, self.outcome, max(0.0, at_s - self._since_s)
        self._since_s += seconds
        self.totals.add(outcome, seconds * self._speed)
        tally.collision_s += seconds * bool(outcome.collisions)
        tally.mesh_fade_s += seconds * bool(outcome.mesh.faded)
        tally.failed_send_s += seconds * bool(outcome.mesh.faded or outcome.mesh.collisions)
        tally.sending_on_reclaimed_band_s += seconds * bool(outcome.mesh.disturbing)

    def _settle(self, at_s: float) -> None:
        """Add the current outcome to the totals up to `at_s`, and compute the next outcome."""
        tally, before, living = self.tally, self.outcome, self._living(self.programs)
        told = self._downlink.tell(living.values())
        self._add_until(at_s)
        if self._since_s:
            self.totals.charge(name for name in told if name not in self.sleepers.rows)
        self.outcome = self._air.outcome(self.truth, self.programs, self._known)
        self.totals.empty_stores(self.outcome, living)
        tally.mesh_fades += len(self.outcome.mesh.faded - before.mesh.faded)
        tally.disturbing_sends += len(self.outcome.mesh.disturbing - before.mesh.disturbing)
        for collision in self.outcome.collisions - before.collisions:
            older, newer = sorted(collision.versions)
            tally.collisions_within_a_version += older == newer
            tally.collisions_between_versions += older != newer
            tally.collisions_forced_by_reclaims += not self._vacating.isdisjoint(range(older + 1, newer + 1))
        tally.handovers += sum(self._last_node.get(name, node) != node for name, node in self.outcome.node_of.items())
        self._last_node |= self.outcome.node_of
