"""One run: step from event to event, tell the controller, and let the devices live in between."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from ssp_documents.answers import PublishedAllocation, Status
from ssp_documents.forecast import Outcome
from ssp_documents.state import NetworkState
from ssp_documents.units import SECONDS_A_DAY
from ssp_service.virtual import LeanController
from ssp_simulator.forecast.draws import Draws, Event
from ssp_simulator.forecast.fleet import Fleet
from ssp_simulator.forecast.outcomes import outcome_of
from ssp_solver.arrays import Bools
from ssp_solver.radio.network import Network, mesh_of
from ssp_solver.radio.propagation import MEDIAN, access_table

GAP = 0.005
REPORT_EVERY_DAYS = 14
"""Gains are reported at least this often, and on every day on which an order has broken."""
ACKNOWLEDGE_EVERY_S = 3600
"""Routers pass acknowledgements on in batches, at least this often."""
_NODES_REPORTED = 6
NO_TIME_LIMIT_S = 3600
"""A solve that the clock cuts short would not repeat."""
_TTLS = ("device_ttl_s", "node_ttl_s", "gain_ttl_s", "band_ttl_s")


class Controller(Protocol):
    def post_state(self, state: NetworkState) -> object: ...
    def report(self, report: Mapping[str, Any]) -> object: ...
    def reclaim(self) -> None: ...
    def work(self) -> None: ...
    def next_work_at(self) -> float: ...
    def status(self) -> Status: ...
    def allocation(self) -> PublishedAllocation: ...


def without_routers(state: NetworkState) -> NetworkState:
    """The routers stay, switched off, so that each gain keeps its place in the draws."""
    nodes = [node.model_copy(update={"up": False}) if node.role == "router" else node for node in state.nodes]
    return state.model_copy(update={"nodes": nodes, "band": None, "mesh": type(state.mesh)()})


def without_expiry(state: NetworkState) -> NetworkState:
    """Nothing falls silent, and every grant is renewed in time."""
    policy = state.policy.model_copy(update=dict.fromkeys(_TTLS))
    band = state.band and state.band.model_copy(update={"expires_at": {}, "expired_nodes": []})
    return state.model_copy(update={"policy": policy, "band": band, "silent": None, "stored": []})


def lean_controller(clock: Callable[[], float]) -> Controller:
    return LeanController(clock, gap=GAP, time_limit_s=NO_TIME_LIMIT_S)


class Run:
    def __init__(self, state: NetworkState, draws: Draws, controller: Controller | None = None) -> None:
        self._state = state = without_expiry(state)
        self._draws, self._now_s = draws, 0.0
        self._controller = controller or lean_controller(lambda: self._now_s)
        built = [node for node in state.nodes if node.role != "candidate"]
        all_up = {"nodes": [node.model_copy(update={"up": True}) for node in built], "band": None}
        at_median = {"policy": state.policy.model_copy(update={"reliability": MEDIAN})}
        self._network = Network.build(state.model_copy(update=all_up | at_median)).shifted(state.access.fade_margin_db)
        self._fleet = Fleet(state, self._network, draws)
        sigma_db = access_table(state.devices, built, state.access).sigma_db
        self._fleet.offset_db = self._errors_db = draws.prediction_errors_db(sigma_db)
        self._is_up, self._has_band = np.array([node.up for node in built]), True
        self._ways: dict[bytes, Bools] = {}
        self._was_used = np.zeros(self._network.gain.shape, dtype=bool)
        self._version = self._version_in_force = 0
        self._pending: deque[tuple[float, PublishedAllocation]] = deque()

    def play(self, on_day: Callable[[int], None] = lambda day: None) -> Outcome:
        controller, fleet, end_s = self._controller, self._fleet, self._draws.end_s
        controller.post_state(self._state)
        controller.work()
        fleet.start(first := controller.allocation())
        self._version = self._version_in_force = first.version
        has_mesh = self._state.band is not None
        events = deque(
            e for e in self._draws.events if (self._is_up[self._network.node_index[e.node]] if e.node else has_mesh)
        )
        fading, day = self._draws.slow_fading_db(fleet.offset_db.shape), 1
        # Routers replace predictions with what they hear on the first day.
        reported_day = -REPORT_EVERY_DAYS if self._errors_db.any() else 0
        while self._now_s < end_s:
            self._live_until(min(end_s, day * SECONDS_A_DAY, events[0].at_s if events else math.inf))
            while events and events[0].at_s <= self._now_s:
                self._happen(events.popleft())
                on_day(day)
            if day * SECONDS_A_DAY <= self._now_s:
                on_day(day)
                if self._draws.scenario.shadowing_db or self._errors_db.any():
                    fleet.offset_db = self._errors_db + next(fading)
                    if day - reported_day >= REPORT_EVERY_DAYS or (fleet.headroom_db(fleet.newest) < 0).any():
                        reported_day = day
                        self._report_gains()
                day += 1
        # What is still stored counts as it would if it were delivered now.
        fleet.deliver(np.ones_like(self._is_up), end_s)
        return outcome_of(self._state, fleet, first, end_s)

    def _live_until(self, until_s: float) -> None:
        controller, fleet = self._controller, self._fleet
        while True:
            self._follow_the_controller()
            if self._now_s >= until_s:
                return
            step_s = min(until_s, controller.next_work_at(), self._pending[0][0] if self._pending else math.inf)
            if fleet.has_news.any():
                wakings_s = fleet.next_waking_s(self._now_s)[fleet.has_news]
                step_s = float(min(step_s, wakings_s.max() + 1, wakings_s.min() + ACKNOWLEDGE_EVERY_S))
            woke = fleet.live(self._now_s, step_s, self._is_up, self._has_way())
            self._now_s = step_s
            if len(woke):
                names = (self._network.device_ids[u] for u in woke)
                controller.report(
                    {"devices": [{"id": name, "applied_version": self._version_in_force} for name in names]}
                )

    def _follow_the_controller(self) -> None:
        self._note_publication()
        self._controller.work()
        self._note_publication()
        while self._pending and self._pending[0][0] <= self._now_s:
            _, allocation = self._pending.popleft()
            self._version_in_force = allocation.version
            self._fleet.give(allocation)

    def _note_publication(self) -> None:
        if self._controller.status().version > self._version:
            newest = self._controller.allocation()
            self._version, delay_s = newest.version, (newest.effective_at - newest.created_at).total_seconds()
            if not delay_s:
                self._pending.clear()
            self._pending.append((self._now_s + delay_s, newest))

    def _happen(self, event: Event) -> None:
        if event.node:
            k, is_up = self._network.node_index[event.node], event.kind == "repair"
            self._is_up[k] = is_up
            self._fleet.lose(k)
            self._controller.report({"nodes": [{"id": event.node, "up": is_up}]})
        elif event.kind == "reclaim":
            self._has_band = False
            self._controller.reclaim()
        else:
            self._has_band = True
            self._controller.report({"band": {"reclaimed": False}})
        self._fleet.deliver(self._has_way(), self._now_s)

    def _has_way(self) -> Bools:
        """By node: whether it can pass a reading on to a base station now."""
        if not self._has_band:
            return np.asarray(self._is_up & self._network.mesh.is_sink)
        if (key := self._is_up.tobytes()) not in self._ways:
            is_up = dict(zip(self._network.node_ids, self._is_up.tolist(), strict=True))
            nodes = [node.model_copy(update={"up": True}) for node in self._state.nodes if is_up.get(node.id)]
            self._ways[key] = self._is_up.copy()
            self._ways[key][self._is_up] = mesh_of(self._state.model_copy(update={"nodes": nodes})).connected
        return self._ways[key]

    def _report_gains(self) -> None:
        """Of each device's few strongest nodes, its strongest base station, and the node that it sends to."""
        network, fleet = self._network, self._fleet
        everyone, gain = np.arange(len(network.gain)), network.gain
        is_reported = gain >= np.sort(gain, axis=1)[:, -min(_NODES_REPORTED, gain.shape[1]), None]
        is_reported[everyone, (gain * network.mesh.is_sink).argmax(axis=1)] = True
        self._was_used[everyone, fleet.node[fleet.newest]] |= fleet.newest > 0
        is_reported = (is_reported | self._was_used) & (gain > 0)
        with np.errstate(divide="ignore"):
            gain_db = np.clip(10 * np.log10(gain) + fleet.offset_db, -400, 0)
        devices = [
            {
                "id": name,
                "gains_db": {network.node_ids[k]: float(gain_db[u, k]) for k in np.flatnonzero(is_reported[u])},
            }
            for u, name in enumerate(network.device_ids)
        ]
        self._controller.report({"devices": devices})
