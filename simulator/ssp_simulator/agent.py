"""One simulated node: it reports measurements, follows its orders, and acknowledges for itself and its devices."""

import contextlib
import itertools
import queue
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssp_client import ControllerError
from ssp_client.following import Switches
from ssp_client.timetable import identity
from ssp_documents.state import NetworkState
from ssp_simulator.neighbours import Neighbours
from ssp_simulator.program import Program, Switch
from ssp_simulator.referee import Referee
from ssp_simulator.sandbox import Sandbox
from ssp_simulator.sensing import sensor_for
from ssp_simulator.world import Truth


class Agent:
    """The lead agent, at the first base station, also reports the band, and failed routers if there is no node TTL.

    Each agent reports `turn_s` into the round, as real routers do not report in step. Reclaims are sent at once.
    """

    def __init__(
        self,
        state: NetworkState,
        index: int,
        controller: Sandbox,
        referee: Referee,
        clock_error_s: float,
        turn_s: float,
    ) -> None:
        self._state, self._index, self._controller, self._referee = state, index, controller, referee
        self._clock_error_s, self._turn_s = clock_error_s, turn_s
        self.id = state.nodes[index].id
        self._is_lead = index == [node.role for node in state.nodes].index("base_station")
        self.rounds: queue.SimpleQueue[Truth | None] = queue.SimpleQueue()
        self._switches: Switches = []
        self._neighbours = Neighbours(state, index)
        self._sensor = sensor_for(state, self.id, self._is_lead)
        self._lock, self._stopped = threading.Lock(), threading.Event()

    def start(self) -> None:
        for job in (self._report_each_round, self._follow):
            threading.Thread(target=job, name=self.id, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        self.rounds.put(None)
        self._controller.close()

    @contextlib.contextmanager
    def _surviving_outages(self) -> Iterator[None]:
        try:
            yield
        except ControllerError:
            self._referee.tally.failed_requests += not self._stopped.is_set()
        except RuntimeError:
            # `stop` closed the client during a request.
            if not self._stopped.is_set():
                raise

    def _acknowledge(self) -> None:
        with self._surviving_outages():
            if self._is_alive() and (version := self._referee.timetable.following(self.id).version):
                self._controller.report({"nodes": [{"id": self.id, "applied_version": version}]})

    def _is_alive(self) -> bool:
        return bool(self._referee.truth.alive[self._index])

    def _tell_referee(self, switches: Switches | None = None) -> None:
        """Pass on the node's switches, or repeat the last ones. A node that is down only remembers them."""
        with self._lock:
            self._switches = self._switches if switches is None else switches
            if self._is_alive():
                self._referee.obey(self.id, *(Switch.to(orders, at_s) for at_s, orders in self._switches))

    def _follow(self) -> None:
        while not self._stopped.is_set():
            with self._surviving_outages():
                in_force = self._controller.follow_ahead(self.id, self._clock_error_s, self._tell_referee)
                for _ in itertools.groupby(in_force, identity):
                    threading.Thread(target=self._acknowledge, daemon=True).start()
            self._stopped.wait(1)

    def _report_each_round(self) -> None:
        has_been_down = False
        while truth := self.rounds.get():
            alive = bool(truth.alive[self._index])
            has_been_down |= not alive
            if alive and self.rounds.empty():
                with self._surviving_outages():
                    self._sensor.report_reclaims(truth, self._controller)
                    if not (self._is_lead or has_been_down):
                        self._stopped.wait(self._turn_s)
                    self._send_report(truth)
                if has_been_down:
                    has_been_down = False
                    self._tell_referee()
                    self._acknowledge()

    def _send_report(self, truth: Truth) -> None:
        program = self._referee.timetable.following(self.id)
        gains_db = self._neighbours.news(truth, program)
        links = [{"from": self._state.nodes[k].id, "to": self.id, "gain_db": db} for k, db in gains_db.items()]
        report = self._report(truth, program) | {"links": links}
        self._referee.logbook.note(self._index, gains_db, lambda: self._controller.report(report).revision)
        self._neighbours.mark_reported(gains_db)

    def _report(self, truth: Truth, program: Program) -> dict[str, Any]:
        served = {order.id for order in program.devices}
        sleepers, batteries_j, devices = self._referee.sleepers, self._referee.totals.battery_j, []
        woken = sleepers.collect(self._index)
        for u in np.flatnonzero(np.isfinite(truth.gain_db[:, self._index])).tolist():
            # A sleeping device can only be measured when it sends.
            if (name := self._state.devices[u].id) in sleepers.rows and u not in woken:
                continue
            battery_j, gains_db = float(batteries_j[u]), {self.id: float(truth.gain_db[u, self._index])}
            known_j = battery_j if name in served and battery_j > 0 else None
            devices.append({"id": name, "gains_db": gains_db, "battery_j": known_j, "applied_version": woken.get(u)})
        nodes: list[dict[str, Any]] = [{"id": self.id, "up": True, "applied_version": program.version or None}]
        if self._is_lead and not self._state.policy.node_ttl_s:
            nodes += [{"id": self._state.nodes[k].id, "up": False} for k in np.flatnonzero(~truth.alive)]
        return {"devices": devices, "nodes": nodes, "band": self._sensor.reading(truth)}
