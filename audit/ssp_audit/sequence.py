"""Each device's uplinks in time order, with counters that can be trusted. Hindsight mends what a live feed cannot."""

from typing import Literal, NamedTuple

import numpy as np

from ssp_audit.log import UNKNOWN, Log
from ssp_learning.stating import ASSUMED_INTERVAL_S
from ssp_solver.arrays import Floats, Ints

_SAME_UPLINK_S = 2
_MOST_LATE = 32
"""In counters. An uplink from further back has started again."""
_JUMP, _TOO_FAST = 100, 20
"""A counter that rises by so much, so many times faster than usual, has been set and has not counted."""
_LEAST_FOR_A_RHYTHM, _OFF_BEAT, _ON_BEAT_SHARE = 5, 0.15, 0.8


class Sequence(NamedTuple):
    rows: Ints
    """In the log."""
    at_s: Floats
    counter: Ints
    session: Ints
    counted_by: Literal["counter", "time", "nothing"]

    def without_gaps_of(self, share: float) -> "Sequence":
        """As if the device had not sent this share of its readings, which an export has left out."""
        steps = np.diff(self.counter, prepend=self.counter[0])
        is_next = (steps > 0) & (np.diff(self.session, prepend=self.session[0]) == 0)
        lost = np.maximum.accumulate(np.rint(np.cumsum(is_next * (steps * (1 - share) - 1))).clip(0))
        steps = np.where(is_next, 1 + np.diff(lost, prepend=0).astype(np.int64), steps)
        return self._replace(counter=np.cumsum(steps))


def sequences(log: Log) -> list[Sequence]:
    """By device. An uplink with no time takes one from its neighbours in the file."""
    place, is_timed = np.arange(len(log.at_s)), np.isfinite(log.at_s)
    has_times = is_timed.any()
    at_s = np.interp(place, place[is_timed], log.at_s[is_timed]) if has_times else place.astype(float)
    order = np.lexsort((log.counter, at_s, log.device))
    of_devices = np.split(order, np.flatnonzero(np.diff(log.device[order])) + 1)
    return [_timed(log, rows, at_s[rows]) if has_times else _untimed(log, rows) for rows in of_devices]


def _untimed(log: Log, rows: Ints) -> Sequence:
    """The file's order stands for time, in the direction in which the counter rises."""
    rows = rows[::-1] if np.sign(np.diff(log.counter[rows])).sum() < 0 else rows
    steps = np.diff(log.counter[rows], prepend=0).clip(1, _JUMP)
    found = _timed(log, rows, ASSUMED_INTERVAL_S * np.cumsum(steps, dtype=float))
    return found._replace(counted_by="nothing") if found.counted_by == "time" else found


def _timed(log: Log, rows: Ints, at_s: Floats) -> Sequence:
    counter, address, gaps_s = log.counter[rows], log.session[rows], np.diff(at_s)
    is_constant = counter.min() == counter.max() and (counter[0] <= 1 or len(rows) > _LEAST_FOR_A_RHYTHM)
    if counter.max() == UNKNOWN or (is_constant and (gaps_s > 60).sum() > 1):
        return _by_time(rows, at_s)
    # Protobuf's JSON omits a counter of 0.
    counter = counter.clip(0)
    steps, given = np.diff(counter), np.flatnonzero(address != UNKNOWN)
    is_new = np.zeros(len(rows), dtype=bool)
    is_new[given[1:]] = np.diff(address[given]) != 0
    if steps.max(initial=0) > _JUMP:
        usual_s = np.median(gaps_s[steps > 0] / steps[steps > 0])
        is_new[1:] |= (steps > _JUMP) & (gaps_s < steps * max(usual_s / _TOO_FAST, 0.1))
    # A copy, or an uplink that the counter then goes on past, was only logged late.
    is_passed = np.append(counter[2:] > counter[:-2], False)[: len(steps)] & (counter[1:] > 1)
    is_late = ~is_new[1:] & ((steps == 0) | ((steps < 0) & (steps > -_MOST_LATE) & is_passed))
    at_s = np.maximum.accumulate(np.where(np.append(False, is_late), 0, at_s))
    return Sequence(rows, at_s, counter, np.cumsum(is_new), "counter")


def _by_time(rows: Ints, at_s: Floats) -> Sequence:
    """With no counter, a device that keeps a rhythm has lost a reading for each beat that it missed."""
    gaps_s = np.diff(at_s, prepend=at_s[0])
    is_apart, session = gaps_s > _SAME_UPLINK_S, np.zeros_like(rows)
    if is_apart.sum() >= _LEAST_FOR_A_RHYTHM:
        apart_s = gaps_s[is_apart]
        beats = gaps_s / np.median(apart_s[apart_s < 1.5 * np.quantile(apart_s, 0.2)])
        if (abs(beats - np.rint(beats).clip(1))[is_apart] < _OFF_BEAT).mean() >= _ON_BEAT_SHARE:
            return Sequence(rows, at_s, np.cumsum(is_apart * np.rint(beats).clip(1)).astype(np.int64), session, "time")
    return Sequence(rows, at_s, np.cumsum(is_apart), session, "nothing")
