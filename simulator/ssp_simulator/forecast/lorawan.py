"""A run of a LoRaWAN network: under the controller, or under ChirpStack's default rule."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ssp_documents.answers import PublishedAllocation
from ssp_documents.forecast import DeviceForecast, Energy, Outcome, Readings, Scenario
from ssp_documents.state import NetworkState
from ssp_documents.summary import changes_a_year
from ssp_documents.units import SECONDS_A_DAY
from ssp_simulator.forecast.draws import Draws, Event
from ssp_simulator.forecast.outcomes import first_to_run_out, visits
from ssp_simulator.forecast.run import REPORT_EVERY_DAYS, lean_controller, without_expiry
from ssp_simulator.lorawan.air import Air
from ssp_simulator.lorawan.rules import DEFAULT_MARGIN_DB, Planned
from ssp_simulator.lorawan.site import Site
from ssp_simulator.lorawan.trial import Trial

_MOST_SAMPLES, _LEAST_SAMPLES, _SAMPLES_IN_ALL = 730, 365, 1_000_000
_READINGS_AFTER_NEWS = 2
"""After an event or a new version, so many are played singly. Otherwise an order would wait for the next sample."""


def samples(state: NetworkState) -> int:
    """Into how many equal spans a run is cut. In each, one reading of each device is played."""
    return min(_MOST_SAMPLES, max(_LEAST_SAMPLES, _SAMPLES_IN_ALL // max(len(state.devices), 1)))


def margin_db(scenario: Scenario) -> float:
    return DEFAULT_MARGIN_DB if scenario.adr_margin_db is None else scenario.adr_margin_db


class DefaultRun:
    """The world, with meters that ChirpStack's rule steers. That rule is told of no event."""

    def __init__(self, state: NetworkState, draws: Draws) -> None:
        self._site, self._draws, self._now_s = Site(without_expiry(state)), draws, 0.0
        self._air = Air(self._site, draws.scenario.seed, draws.run)
        self._air.gain_db = self._home_db = self._site.gain_db + draws.prediction_errors_db(self._site.sigma_db)
        self._is_up = np.array([node.up for node in self._site.nodes], dtype=bool)
        self._column = {node.id: k for k, node in enumerate(self._site.nodes)}
        self._has_band, self._has_news, self._planned_changes = True, False, 0.0

    def play(self, on_day: Callable[[int], None] = lambda day: None) -> Outcome:
        trial, draws, has_mesh = self._start(), self._draws, self._site.state.band is not None
        events = deque(e for e in draws.events if (self._is_up[self._column[e.node]] if e.node else has_mesh))
        fading, day = draws.slow_fading_db(self._home_db.shape), 0
        for until_s in np.linspace(0, draws.end_s, samples(self._site.state) + 1)[1:].tolist():
            while events and events[0].at_s < until_s:
                self._live_until(trial, events[0].at_s)
                self._happen(events.popleft())
                on_day(day + 1)
            self._live_until(trial, until_s)
            while (day + 1) * SECONDS_A_DAY <= until_s:
                on_day(day := day + 1)
                self._air.gain_db = self._home_db + next(fading)
            self._note_gains(day)
        return _outcome(trial, draws.end_s, self._planned_changes)

    def _start(self) -> Trial:
        return Trial.under_default_rule(self._air, margin_db(self._draws.scenario))

    def _note_gains(self, day: int) -> None:
        """The rule learns from uplinks alone."""

    def _live_until(self, trial: Trial, until_s: float) -> None:
        self._air.forwards = self._site.forwarding(self._is_up, self._has_band)
        trial.live(self._now_s, until_s, _READINGS_AFTER_NEWS * self._has_news)
        self._now_s, self._has_news = until_s, False

    def _happen(self, event: Event) -> None:
        self._has_news = True
        if event.node:
            self._is_up[self._column[event.node]] = event.kind == "repair"
        else:
            self._has_band = event.kind == "return"


class ControlledRun(DefaultRun):
    """The same world, with meters that the controller steers."""

    def __init__(self, state: NetworkState, draws: Draws) -> None:
        super().__init__(state, draws)
        self._controller = lean_controller(lambda: self._now_s)
        self._controller.post_state(self._site.state)
        self._controller.work()
        self._in_force: PublishedAllocation = self._controller.allocation()
        self._newest, self._rule = self._in_force, Planned(self._site.orders_in(self._in_force))
        self._planned_changes = sum(map(changes_a_year, self._in_force.entries))
        self._must_acknowledge, self._was_heard = self._site.takes_orders.copy(), np.zeros_like(self._site.takes_orders)
        self._has_reported, self._work_at_s = False, 0.0
        self._report_day = 1.0 if self._site.sigma_db.any() else REPORT_EVERY_DAYS

    def _start(self) -> Trial:
        return Trial(self._air, self._rule, self._rule.orders)

    def _note_gains(self, day: int) -> None:
        if day >= self._report_day and not np.array_equal(self._air.gain_db, self._site.gain_db):
            heard = np.flatnonzero(self._was_heard).tolist()
            self._report([{"id": self._site.device_ids[u], "gains_db": self._air.gains_db(u)} for u in heard])
            self._report_day, self._was_heard[:] = day + REPORT_EVERY_DAYS, False

    def _live_until(self, trial: Trial, until_s: float) -> None:
        while True:
            switch_s = self._follow_the_controller()
            if self._now_s >= until_s:
                return
            self._air.forwards = self._site.forwarding(self._is_up, self._has_band, self._in_force.overloaded)
            step_s, before = min(until_s, switch_s, self._work_at_s), trial.arrived.copy()
            trial.live(self._now_s, step_s, _READINGS_AFTER_NEWS * self._has_news)
            self._now_s, self._has_news, is_heard = step_s, False, trial.arrived > before
            names = (self._site.device_ids[u] for u in np.flatnonzero(is_heard & self._must_acknowledge))
            self._report([{"id": name, "applied_version": self._in_force.version} for name in names])
            self._was_heard |= is_heard
            self._must_acknowledge &= ~is_heard

    def _follow_the_controller(self) -> float:
        """Returns the time of the next switch."""
        if self._has_reported or self._work_at_s <= self._now_s:
            self._controller.work()
            self._has_reported, self._work_at_s = False, self._controller.next_work_at()
            if self._controller.status().version > self._newest.version:
                self._newest = self._controller.allocation()
        if self._newest is not self._in_force:
            if (switch_s := self._newest.effective_at.timestamp()) > self._now_s + 1e-3:
                return switch_s
            orders = self._site.orders_in(self._newest)
            self._must_acknowledge |= (orders != self._rule.orders).any(axis=1)
            self._in_force, self._rule.orders, self._has_news = self._newest, orders, True
        return math.inf

    def _report(self, devices: list[dict[str, Any]]) -> None:
        if devices:
            self._controller.report({"devices": devices})
            self._has_reported = True

    def _happen(self, event: Event) -> None:
        super()._happen(event)
        self._has_reported = True
        if event.kind == "reclaim":
            self._controller.reclaim()
        elif event.node:
            self._controller.report({"nodes": [{"id": event.node, "up": event.kind == "repair"}]})
        else:
            self._controller.report({"band": {"reclaimed": False}})


def _outcome(trial: Trial, seconds: float, planned_changes: float) -> Outcome:
    energy_j, battery_j, lost = trial.energy_j(seconds), trial.site.battery_j, trial.sent - trial.arrived
    total_j, counted = np.sum(list(energy_j.values()), axis=0), trial.site.full_j > 0
    devices = [
        DeviceForecast(
            id=name,
            battery_days=float(battery_j[u] / total_j[u] * seconds / SECONDS_A_DAY) if total_j[u] else None,
            energy_j=float(total_j[u]),
            on_time=int(trial.arrived[u]),
            late=0,
            lost=int(lost[u]),
            orders=int(trial.orders[u]),
            joins=0,
        )
        for u, name in enumerate(trial.site.device_ids)
    ]
    return Outcome(
        battery_changes_per_year=trial.battery_changes_per_year(seconds),
        battery_visits=visits(total_j[counted], battery_j[counted], trial.site.full_j[counted]),
        planned_battery_changes_per_year=planned_changes,
        readings=Readings(sent=int(trial.sent.sum()), on_time=int(trial.arrived.sum()), late=0, lost=int(lost.sum())),
        under_90_percent=trial.unreliable,
        orders=int(trial.orders.sum()),
        joins=0,
        never_served=int(((trial.arrived == 0) & (trial.sent > 0)).sum()),
        energy_j=Energy(**{name: float(joules[counted].sum()) for name, joules in energy_j.items()}),
        devices=devices,
        **first_to_run_out(devices),
    )
