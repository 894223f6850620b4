"""A LoRaWAN network against a running controller, with ChirpStack's default rule beside it under the same draws."""

import contextlib
import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ssp_client import ControllerError
from ssp_documents.state import NetworkState
from ssp_simulator.clock import Clock
from ssp_simulator.lorawan.air import Air, Uplinks
from ssp_simulator.lorawan.rules import Planned
from ssp_simulator.lorawan.site import Site
from ssp_simulator.lorawan.trial import Trial
from ssp_simulator.sandbox import Sandbox
from ssp_simulator.world import OnOff, Scenario, drifted

Score = dict[str, Any]
_FIRST_ORDERS_S = 120
_WORTH_REPORTING_DB = 1.0


class Live:
    """In each round the world moves, the meters send, and each gateway reports and acknowledges."""

    def __init__(self, controller: Sandbox, state: NetworkState, scenario: Scenario, seed: int, clock: Clock) -> None:
        self._controller, self._scenario, self._seed, self._clock = controller, scenario, seed, clock
        self._site = site = Site(state)
        self._air, self._rng = Air(site, seed), np.random.default_rng(seed)
        self._air.gain_db = self._home_db = site.gain_db + site.sigma_db * self._rng.normal(size=site.gain_db.shape)
        self._shadow, self._reported_db = np.zeros(site.gain_db.shape), site.gain_db.copy()
        self._routers = np.flatnonzero([node.role == "router" for node in site.nodes])
        self._primary = OnOff(scenario.primary_every if state.band else 0, self._rng)
        self._failure = OnOff(scenario.failure_every if len(self._routers) else 0, self._rng)
        self._is_up, self._told_of_reclaim = np.ones(len(site.nodes), dtype=bool), False
        self._counts = dict.fromkeys(("rounds", "reclaims", "router_failures", "failed_requests"), 0)
        band = {"reclaimed": False} if state.band else None
        receipt = controller.report({"nodes": [{"id": node.id, "up": True} for node in site.nodes], "band": band})
        controller.orders(site.nodes[0].id, min_revision=receipt.revision, wait_s=_FIRST_ORDERS_S)
        self._plan = controller.allocation()
        self._first_version, self._rule = self._plan.version, Planned(site.orders_in(self._plan))
        self._air.forwards = site.forwarding(self._is_up)
        self._ours = Trial(self._air, self._rule, self._rule.orders)
        self._default = Trial.under_default_rule(self._air, scenario.adr_margin_db)

    def run(self, rounds: int, on_round: Callable[[Score], None]) -> Score:
        """For `rounds`, or with 0 until interrupted."""
        with contextlib.suppress(KeyboardInterrupt):
            for _ in range(rounds) if rounds else itertools.count():
                began = time.monotonic()
                self._play_round()
                on_round(self._score())
                time.sleep(max(0.0, began + self._clock.interval_s - time.monotonic()))
        return self._score()

    def _play_round(self) -> None:
        self._move_world()
        self._attempt(self._report_outages)
        self._attempt(self._follow)
        self._air.forwards = self._site.forwarding(self._is_up, not self._primary.is_on, self._plan.overloaded)
        span_s = self._counts["rounds"] * self._clock.round_s, (self._counts["rounds"] + 1) * self._clock.round_s
        played = self._ours.live(*span_s)
        self._default.live(*span_s)
        self._counts["rounds"] += 1
        self._attempt(lambda: self._report_as_gateways(played))

    def _attempt(self, requests: Callable[[], None]) -> None:
        """Meters go on sending while the controller is out of reach."""
        try:
            requests()
        except ControllerError:
            self._counts["failed_requests"] += 1

    def _move_world(self) -> None:
        self._shadow = drifted(self._shadow, self._rng)
        self._air.gain_db = self._home_db + self._scenario.shadowing_db * self._shadow
        if self._failure.step():
            self._is_up[:] = True
            self._is_up[self._rng.choice(self._routers)] = not self._failure.is_on
            self._counts["router_failures"] += self._failure.is_on
        self._counts["reclaims"] += self._primary.step() and self._primary.is_on

    def _report_outages(self) -> None:
        if self._primary.is_on != self._told_of_reclaim:
            self._controller.report({"band": {"reclaimed": self._primary.is_on}})
            self._told_of_reclaim = self._primary.is_on
        if not (self._is_up.all() or self._site.state.policy.node_ttl_s):
            down = [{"id": self._site.nodes[k].id, "up": False} for k in np.flatnonzero(~self._is_up)]
            self._controller.report({"nodes": down})

    def _follow(self) -> None:
        if self._controller.orders(self._site.nodes[0].id, in_force=True, wait_s=0).version != self._plan.version:
            self._plan = self._controller.allocation(in_force=True)
            self._rule.orders = self._site.orders_in(self._plan)

    def _report_as_gateways(self, played: list[Uplinks]) -> None:
        """The node that heard a meter best answers it, so it acknowledges for it, and reports its gains."""
        site, version, best = self._site, self._plan.version, np.full(len(self._site.everyone), -1)
        for uplinks in played:
            heard = uplinks.device[uplinks.arrived]
            best[heard] = site.node[heard, uplinks.snr_db[uplinks.arrived].argmax(axis=1)]
        has_moved = np.any(~np.isclose(self._air.gain_db, self._reported_db, 0, _WORTH_REPORTING_DB), axis=1)
        for k in np.flatnonzero(self._is_up).tolist():
            devices = [
                {"id": site.device_ids[u], "applied_version": version}
                | ({"gains_db": self._air.gains_db(u)} if has_moved[u] else {})
                for u in np.flatnonzero(best == k).tolist()
            ]
            node = {"id": site.nodes[k].id, "up": True, "applied_version": version}
            senses_band = site.state.band and site.state.policy.band_ttl_s and site.nodes[k].role == "base_station"
            band = {"reclaimed": self._primary.is_on} if senses_band else None
            self._controller.report({"nodes": [node], "devices": devices, "band": band})
            told = has_moved & (best == k)
            self._reported_db[told] = self._air.gain_db[told]

    def _score(self) -> Score:
        seconds = self._counts["rounds"] * self._clock.round_s

        def figures(trial: Trial) -> Score:
            sent, arrived = int(trial.sent.sum()), int(trial.arrived.sum())
            return {
                "readings": {"sent": sent, "on_time": arrived, "late": 0, "lost": sent - arrived},
                "under_90_percent": trial.unreliable,
                "battery_changes_per_year": trial.battery_changes_per_year(seconds),
                "orders": int(trial.orders.sum()),
            }

        return {
            "network": self._controller.network,
            "seed": self._seed,
            "speed": self._clock.speed,
            "simulated_s": seconds,
            "event_rates": self._clock.event_rates(self._site.state, self._scenario),
            "publications": self._plan.version - self._first_version,
            **self._counts,
            **figures(self._ours),
            "default_rule": figures(self._default) | {"margin_db": self._scenario.adr_margin_db},
        }
