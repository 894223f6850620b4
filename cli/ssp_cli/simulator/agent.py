"""One node's software: it reports what it hears, follows the events, and obeys and acknowledges its own orders."""

import contextlib
import queue
import threading
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ssp_cli.client import Controller, ControllerError, NodeOrders
from ssp_cli.simulator.neighbours import Neighbours
from ssp_cli.simulator.program import Program
from ssp_cli.simulator.referee import Referee
from ssp_cli.simulator.sensing import sensor_for
from ssp_cli.simulator.world import Truth
from ssp_solver import NetworkState


class Agent:
    """The first base station also speaks for the band; and unless a TTL will notice, says which routers have died."""

    def __init__(self, state: NetworkState, index: int, controller: Controller, referee: Referee) -> None:
        self._state, self._index, self._controller, self._referee = state, index, controller, referee
        self.id = state.nodes[index].id
        self._is_sentry = index == [node.role for node in state.nodes].index("base_station")
        self.rounds: queue.SimpleQueue[Truth | None] = queue.SimpleQueue()
        self._orders: NodeOrders | None = None
        self._neighbours = Neighbours(state, index)
        self._sensor = sensor_for(state, self.id, self._is_sentry)
        self._obeying, self._stopped = threading.Lock(), threading.Event()

    def start(self) -> None:
        for job in (self._report_each_round, self._follow_events):
            threading.Thread(target=job, name=self.id, daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        self.rounds.put(None)

    @contextlib.contextmanager
    def _surviving_outages(self) -> Iterator[None]:
        try:
            yield
        except ControllerError:
            self._referee.tally.failed_requests += not self._stopped.is_set()
        except RuntimeError:
            # The client was closed under us.
            if not self._stopped.is_set():
                raise

    def _follow_events(self) -> None:
        while not self._stopped.is_set():
            with self._surviving_outages():
                for _ in self._controller.events():
                    self._catch_up()
            self._stopped.wait(1)

    def _report_each_round(self) -> None:
        was_alive = True
        while truth := self.rounds.get():
            if not self.rounds.empty():
                continue
            if alive := bool(truth.alive[self._index]):
                with self._surviving_outages():
                    self._sensor.raise_alarm(truth, self._controller)
                    self._send_report(truth)
                    if not was_alive or (self._orders and self._orders.band_expires_at):
                        self._catch_up()
                self._leave_expired_band()
            was_alive = alive

    def _catch_up(self) -> None:
        with self._obeying:
            if not self._referee.truth.alive[self._index]:
                return
            before, orders = self._orders, self._controller.orders(self.id)
            self._orders = orders
            program = Program(
                orders.version,
                orders.slots,
                orders.band.usable_hz,
                orders.devices,
                orders.schedule,
                orders.links,
                orders.band.channels or (),
            )
            if program != self._referee.programs.get(self.id):
                self._referee.obey(self.id, program, orders.state_revision)
        if before is None or (before.epoch, before.version) != (orders.epoch, orders.version):
            self._controller.report({"nodes": [{"id": self.id, "applied_version": orders.version}]})

    def _leave_expired_band(self) -> None:
        """Even with the controller out of reach, a node knows when its right to the band ends."""
        with self._obeying:
            if self._orders and self._orders.band_expires_at and self._orders.band_expires_at < datetime.now(UTC):
                off_band = self._referee.programs[self.id]._replace(usable_hz=0, schedule=[], links=[], channels=())
                self._referee.obey(self.id, off_band, self._orders.state_revision)

    def _send_report(self, truth: Truth) -> None:
        gains_db = self._neighbours.news(truth, self._referee.programs[self.id])
        links = [{"from": self._state.nodes[k].id, "to": self.id, "gain_db": db} for k, db in gains_db.items()]
        report = self._report(truth) | {"links": links}
        self._referee.logbook.note(self._index, gains_db, lambda: self._controller.report(report).revision)
        self._neighbours.mark_reported(gains_db)

    def _report(self, truth: Truth) -> dict[str, Any]:
        served = {order.id for order in self._orders.devices} if self._orders else set()
        devices = []
        for u in np.flatnonzero(np.isfinite(truth.gain_db[:, self._index])):
            name, battery_j = self._state.devices[u].id, float(self._referee.battery_j[u])
            known_j = battery_j if name in served and battery_j > 0 else None
            devices.append(
                {"id": name, "gains_db": {self.id: float(truth.gain_db[u, self._index])}, "battery_j": known_j}
            )
        nodes: list[dict[str, Any]] = [
            {"id": self.id, "up": True, "applied_version": self._orders and self._orders.version}
        ]
        if self._is_sentry and not self._state.policy.node_ttl_s:
            nodes += [{"id": self._state.nodes[k].id, "up": False} for k in np.flatnonzero(~truth.alive)]
        return {"devices": devices, "nodes": nodes, "band": self._sensor.reading(truth)}
