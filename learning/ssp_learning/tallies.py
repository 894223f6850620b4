"""What has been heard of one device, and what has been missed, in a size that does not grow with its uplinks.

A *level* is an SNR as it would be at 0 dBm, and a *threshold* is the least level that an order's frames are heard at.
Old counts fade, so that the tallies follow a link that drifts.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

BLOCK = 24
"""Counts fade once in this many uplinks."""
_MEMORY = 400
_MOST_LINKS, _MOST_TRIALS = 16, 6
_WINDOW = 64
"""So many counters back, a late uplink can be told from a repeated one."""
_RARE, _UNKNOWN_DB = 1e-3, 1000.0
_LONGEST_EXCUSE = 100
"""In readings. A gateway that stays out for longer is no longer counted on."""

OutSince = Callable[[str, float], float | None]
"""For a gateway and a time: when its outage began, if it was out then."""


class Frame(NamedTuple):
    """An uplink, with the power and the transmissions that it is taken to have had."""

    at_s: float
    counter: int
    session: str | None
    threshold_db: float
    transmissions: int
    levels_db: Mapping[str, float]
    """By gateway. It is empty at a data rate that is not planned, whose uplinks only count as not lost."""
    payload_bytes: int | None


class Gap(NamedTuple):
    """The readings that did not arrive before an uplink. For one that comes late, `lost` is −1."""

    lost: int = 0
    in_outage: int = 0
    in_burst: int = 0
    """Those that are part of a run which is too long for chance. Neither kind is held against the link."""


@dataclass(slots=True)
class Link:
    heard: float = 0
    level_sum: float = 0
    threshold_sum: float = 0
    missed: float = 0
    """Uplinks that only other gateways heard."""


@dataclass(slots=True)
class Trial:
    """The readings that were sent on one order."""

    threshold_db: float
    transmissions: int
    arrived: float = 0
    lost: float = 0


@dataclass(slots=True)
class Tallies:
    at_s: float = 0
    counter: int = 0
    session: str | None = None
    seen: int = 0
    """Bit k says that the uplink k counters before the newest has come."""
    uplinks: int = 0
    """Since it was first heard, or since its links last changed in one step."""
    links: dict[str, Link] = field(default_factory=dict)
    best: dict[int, float] = field(default_factory=dict)
    """The uplinks by their level at the gateway that heard them best, in whole dB."""
    trials: list[Trial] = field(default_factory=list)
    """The newest last."""
    elapsed_s: float = 0
    readings: float = 0
    """That were sent in `elapsed_s`."""
    payloads: tuple[int, int] = (-1, -1)
    """The largest of the block before, and of this one."""
    main: str = ""
    """The gateway that hears it most."""
    usual_db: float = 0
    spread_db: float = _UNKNOWN_DB
    departure_db: float = 0
    """How far the last few uplinks have been from `usual_db`."""

    @property
    def interval_s(self) -> float | None:
        return self.elapsed_s / self.readings if self.elapsed_s > 0 else None

    def step_to(self, at_s: float, counter: int, session: str | None) -> int | None:
        """By how many counters it follows the newest; below 0 if it is late. None if the counter has started again."""
        step, is_later = counter - self.counter, at_s > self.at_s
        if not self.seen or (session != self.session and is_later):
            return None
        if session != self.session:
            return -_WINDOW
        # A copy may be stamped a little later than the first.
        return None if step <= 0 and at_s > self.at_s + max(60, (self.interval_s or 0) / 2) else step

    def is_new(self, step: int | None) -> bool:
        return step is None or step > 0 or (step > -_WINDOW and not self.seen >> -step & 1)

    def add(self, frame: Frame, step: int | None, out_since: OutSince) -> Gap:
        """Count an uplink that `is_new`."""
        gap = Gap()
        if step is not None and step < 0:
            self.seen |= 1 << -step
            if self.seen >> -step > 1 and self.trials:
                gap, self.trials[-1].lost = Gap(-1), max(self.trials[-1].lost - 1, 0)
        else:
            if step and step > 1:
                gap = self._count_gap(frame, step - 1, out_since)
            if step and frame.at_s > self.at_s:
                self.elapsed_s, self.readings = self.elapsed_s + frame.at_s - self.at_s, self.readings + step
            self.seen = (self.seen << step & 2**_WINDOW - 1 if step and step < _WINDOW else 0) | 1
            self.at_s, self.counter, self.session = frame.at_s, frame.counter, frame.session
        if frame.payload_bytes is not None and frame.payload_bytes > self.payloads[1]:
            self.payloads = self.payloads[0], frame.payload_bytes
        if frame.levels_db:
            self._count_levels(frame, out_since)
        return gap

    def _is_excused(self, node: str, at_s: float, out_since: OutSince) -> bool:
        since = out_since(node, at_s)
        return since is not None and at_s - since < _LONGEST_EXCUSE * max(self.interval_s or 0, 3600)

    def _count_gap(self, frame: Frame, lost: int, out_since: OutSince) -> Gap:
        # A long gap is looked at in a few places.
        looks = min(lost, _WINDOW)
        times_s = (self.at_s + (frame.at_s - self.at_s) * (i + 1) / (looks + 1) for i in range(looks))
        in_outage = round(lost * sum(self._is_excused(self.main, at_s, out_since) for at_s in times_s) / looks)
        if not self.trials:
            return Gap(lost, in_outage)
        trial = self._trial(frame) if frame.levels_db else self.trials[-1]
        share = (trial.lost + 1) / (trial.lost + trial.arrived + 3)
        counted = min(lost - in_outage, math.ceil(math.log(_RARE) / math.log(share)))
        trial.lost += counted
        return Gap(lost, in_outage, lost - in_outage - counted)

    def _trial(self, frame: Frame) -> Trial:
        order = frame.threshold_db, frame.transmissions
        if not self.trials or (self.trials[-1].threshold_db, self.trials[-1].transmissions) != order:
            others = [one for one in self.trials if (one.threshold_db, one.transmissions) != order]
            own = next((one for one in self.trials if one not in others), None) or Trial(*order)
            self.trials = [*others[1 - _MOST_TRIALS :], own]
        return self.trials[-1]

    def _count_levels(self, frame: Frame, out_since: OutSince) -> None:
        levels_db, links = frame.levels_db, self.links
        for node in links:
            if node not in levels_db and not self._is_excused(node, frame.at_s, out_since):
                links[node].missed += 1
        for node, level_db in levels_db.items():
            if (link := links.get(node)) is None:
                link = links[node] = Link(missed=min(self.uplinks, BLOCK))
            link.heard += 1
            link.level_sum += level_db
            link.threshold_sum += frame.threshold_db
        if len(links) > _MOST_LINKS:
            self.links = dict(sorted(links.items(), key=lambda item: -item[1].heard)[:_MOST_LINKS])
        if self.uplinks and self.main not in levels_db and self._is_excused(self.main, frame.at_s, out_since):
            return

        best_db = max(levels_db.values())
        self.best[round(best_db)] = self.best.get(round(best_db), 0) + 1
        self._trial(frame).arrived += 1
        self.uplinks += 1
        # One deep fade must not look like a step, so each uplink's pull is limited.
        most_db = 4 + 2 * self.spread_db
        self.departure_db += (min(max(best_db - self.usual_db, -most_db), most_db) - self.departure_db) / 6
        if abs(self.departure_db) > 2 + 1.4 * self.spread_db:
            self.start_again()
        elif self.uplinks % BLOCK == 0:
            self._fade(math.exp(-BLOCK / _MEMORY))
            self._take_stock()
        elif self.main not in links or self.uplinks == BLOCK // 2:
            self.main = max(self.links, key=lambda node: self.links[node].heard)

    def start_again(self) -> None:
        """The links have changed in one step, so what was counted before says little."""
        self.links, self.best, self.trials, self.main = {}, {}, [], ""
        self.uplinks, self.spread_db, self.departure_db = 0, _UNKNOWN_DB, 0

    def _fade(self, share: float) -> None:
        self.best = {level: round(share * count, 3) for level, count in self.best.items() if count > 0.05}
        self.links = {node: link for node, link in self.links.items() if link.heard > 0.05}
        for link in self.links.values():
            link.heard, link.missed = share * link.heard, share * link.missed
            link.level_sum, link.threshold_sum = share * link.level_sum, share * link.threshold_sum
        for trial in self.trials:
            trial.arrived, trial.lost = share * trial.arrived, share * trial.lost
        # A new interval must show soon, since the duty cycle depends on it.
        self.elapsed_s, self.readings, self.payloads = self.elapsed_s / 2, self.readings / 2, (self.payloads[1], -1)

    def _take_stock(self) -> None:
        count, before_db = sum(self.best.values()), self.usual_db
        self.main = max(self.links, key=lambda node: self.links[node].heard)
        self.usual_db = sum(level * n for level, n in self.best.items()) / count
        self.departure_db = 0 if self.spread_db == _UNKNOWN_DB else self.departure_db + before_db - self.usual_db
        self.spread_db = math.sqrt(sum((level - self.usual_db) ** 2 * n for level, n in self.best.items()) / count)
