"""What the planner makes of the learned links: how each device does now, and the order that it should have."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ssp_audit.cores import on_two_cores
from ssp_audit.log import Log, Say, Site
from ssp_audit.replay import Replay
from ssp_audit.sequence import Sequence
from ssp_documents.audit import AuditedOrder, Change
from ssp_documents.lorawan import SPREADING_FACTORS
from ssp_documents.state import NetworkState
from ssp_learning.estimate import Links, Posterior
from ssp_learning.gateways import Gateways
from ssp_learning.menu import Sender
from ssp_learning.meter import Heard, Meter, Setting
from ssp_learning.stating import first_guess, link_fields, traffic_fields
from ssp_learning.tallies import Trial
from ssp_solver import solve

CAUTION = 2.5
"""In standard deviations. It is above the live service's, which can mend an order that turns out to be bad."""
WORTH_AN_ORDER = 1.15
"""A working order is changed only for a battery that lasts this many times as long."""
MANY_DEVICES = 500
_USUAL_FADING_DB, _MOST_LIFT_DB = 3, 2
Fields = dict[str, Any]


@dataclass(frozen=True)
class Learned:
    site: Site
    sending: Setting
    traffic: Fields
    likeliest: Links
    cautious: Links
    is_known: bool
    """Whether enough was heard of it for a new order."""
    unheard: float
    """The share of its frames that reach no gateway."""


def learn(log: Log, sequences: list[Sequence], played: Replay, sender: Sender, say: Say) -> list[Learned]:
    """Of the devices that were heard with an SNR, at a data rate that is planned."""
    heard = []
    for site, meter, sequence in zip(log.devices, played.meters, sequences, strict=True):
        traffic = traffic_fields(meter, {})
        if meter.may_hold and not meter.tallies.links:
            meter = _from_last_uplink(log, sequence, meter.sending, sender, played.gateways)
        if meter.may_hold and meter.tallies.links:
            heard.append((site, meter, traffic))
    if len(heard) < MANY_DEVICES:
        return _fitted(heard, sender, say)
    half = len(heard) // 2
    ours, theirs = on_two_cores(partial(_fitted, heard[:half], sender, say), partial(_fitted, heard[half:], sender))
    return ours + theirs


def _fitted(heard: list[tuple[Site, Meter, Fields]], sender: Sender, say: Say | None = None) -> list[Learned]:
    found: list[Learned] = []
    for site, meter, traffic in heard:
        if say and len(found) % 200 == 0:
            say(f"fitting the links: {len(found) / len(heard):.0%}")
        if is_known := Posterior.has_enough(meter.tallies):
            likeliest, cautious = map(Posterior(meter.tallies).links, (0, CAUTION))
            likeliest = _no_worse_than_seen(likeliest, meter.tallies.trials[-1])
        else:
            likeliest = replace(cautious := first_guess(meter), fading_db=_USUAL_FADING_DB)
        unheard = replace(likeliest, loss=0).missed(sender.threshold_db(*meter.sending[:2]))
        found.append(Learned(site, meter.sending, traffic, likeliest, cautious, is_known, unheard))
    return found


def _no_worse_than_seen(links: Links, trial: Trial) -> Links:
    """A real receiver hears a little below the floor, so a link that lies on it does better than the model says."""
    sent, lifts_db = trial.arrived + trial.lost, np.arange(0, _MOST_LIFT_DB, 0.1).tolist()
    most = (trial.lost + math.sqrt(trial.lost + 1)) / max(sent, 1)
    if links.loss >= most:
        return links
    lift_db = next((db for db in lifts_db if links.missed(trial.threshold_db - db) <= most), _MOST_LIFT_DB)
    return replace(links, levels_db={node: db + lift_db for node, db in links.levels_db.items()})


def _from_last_uplink(log: Log, sequence: Sequence, sending: Setting, sender: Sender, gateways: Gateways) -> Meter:
    """For a device whose last uplink showed a step in its links, and so cleared its tallies."""
    meter, received = Meter(), next(log.received(np.array(sequence.rows[-1:])))
    meter.hear(Heard(sequence.at_s[-1], 0, None, received, sending.spreading_factor), None, sender, gateways)
    return meter


class Adviser:
    def __init__(self, network: Fields, learned: list[Learned], gateways: Gateways, say: Say) -> None:
        """`network` is a state that lacks only its devices."""
        self._network, self._gateways, self._say = network, gateways, say
        self.learned = {one.site.id: one for one in learned}
        self.collisions = dict.fromkeys(self.learned, 0.0)
        """The share of each device's frames that the model expects the other devices to destroy."""
        crowded = self._orders("collisions", (self._as_it_is(one) | {"loss": 0} for one in learned))
        for name, one in self.learned.items():
            self.collisions[name] = min(max(1 - crowded[name].delivery / max(1 - one.unheard, 1e-9), 0), 0.99)

    def advise(self, target: float) -> dict[str, tuple[AuditedOrder, AuditedOrder, Change | None]]:
        """Each device's order now, the advised one, and what a change is for."""
        learned = self.learned
        now = self._orders("the present orders", map(self._as_it_is, learned.values()))
        best = self._plan("the best orders", {name for name, one in learned.items() if one.is_known})
        changes = {name: _change(learned[name], now[name], order, target) for name, order in best.items()}
        # The devices that keep their orders are in the way of the others, so those choose again.
        changing = {name for name, why in changes.items() if why}
        advice = now | (self._plan("the advice", changing) if changing else {})
        for name in changing:
            # The advice's figure is cautious and the present one is not, but a safer order does no worse.
            if changes[name] == "delivery" and advice[name].delivery < now[name].delivery:
                advice[name] = advice[name].model_copy(update={"delivery": now[name].delivery})
        return {
            name: (order, advice[name], changes[name] if _setting(advice[name]) != _setting(order) else None)
            for name, order in now.items()
        }

    def state(self) -> NetworkState:
        """With the cautious links, for `place` and `assess`."""
        return self._state(
            self._device(one, one.cautious, "fixed" if one.site.adr is False else None) for one in self.learned.values()
        )

    def _plan(self, stage: str, free: set[str]) -> dict[str, AuditedOrder]:
        """A device with its ADR bit clear is advised too, but the others do not count on it to follow."""
        devices = (
            self._device(one, one.cautious, "observed" if one.site.adr is False else None)
            if name in free
            else self._as_it_is(one)
            for name, one in self.learned.items()
        )
        return self._orders(stage, devices)

    def _as_it_is(self, one: Learned) -> Fields:
        return self._device(one, one.likeliest, "fixed")

    def _device(self, one: Learned, links: Links, sending_as: str | None) -> Fields:
        fields = {"id": one.site.id} | one.traffic | link_fields(links, self._gateways, self.collisions[one.site.id])
        fields |= {"position": dict(one.site.place) or None} | one.site.listed
        return fields | ({sending_as: one.sending._asdict()} if sending_as else {})

    def _state(self, devices: Iterable[Fields]) -> NetworkState:
        return NetworkState.parse(self._network | {"devices": list(devices)})

    def _orders(self, stage: str, devices: Iterable[Fields]) -> dict[str, AuditedOrder]:
        self._say(f"planning: {stage}")
        entries = solve(self._state(devices)).entries if self.learned else []
        return {one.id: AuditedOrder.model_validate(vars(one)) for one in entries if vars(one)["spreading_factor"]}


def _setting(order: AuditedOrder) -> Setting:
    return Setting(order.spreading_factor, order.tx_power_index, order.transmissions)


def _change(one: Learned, now: AuditedOrder, best: AuditedOrder, target: float) -> Change | None:
    if _setting(best) == _setting(now):
        return None
    if now.delivery < target:
        return "delivery" if best.delivery > now.delivery or best.battery_days < now.battery_days else None
    # At the fastest data rate, a server's own rule goes on to lower the power, which no log shows.
    may_be_lowered = now.spreading_factor == SPREADING_FACTORS[0] and one.site.adr is not False
    saves = best.battery_days >= WORTH_AN_ORDER * now.battery_days
    return "battery" if saves and best.delivery >= target and not may_be_lowered else None
