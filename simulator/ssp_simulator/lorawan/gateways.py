"""Which of the frames that reach a gateway it receives."""

import heapq
from typing import NamedTuple

import numpy as np

from ssp_simulator.lorawan.lora import FASTEST, FLOOR_DB
from ssp_solver.arrays import Bools, Floats, Ints


class Arrivals(NamedTuple):
    """A row for each frame at each node, in the order of their starts."""

    node: Ints
    device: Ints
    channel: Ints
    factor: Ints
    start_s: Floats
    end_s: Floats
    snr_db: Floats
    is_real: Bools
    """A frame that is not real is a sample: it meets the real ones, but harms none and holds no demodulator."""

    def rows(self, which: Ints) -> "Arrivals":
        return Arrivals._make(column[which] for column in self)


def received(arrivals: Arrivals, demodulators: Ints, capture_db: Floats) -> Bools:
    """A frame must reach its floor, find a demodulator free, and survive each frame that overlaps it on its channel."""
    is_received = arrivals.snr_db >= FLOOR_DB[arrivals.factor]
    if is_received.any():
        rows = (loud := np.flatnonzero(is_received))[_grouped(arrivals.node[loud])]
        is_received[rows] = _finds_a_demodulator(arrivals.rows(rows), demodulators)
        group = arrivals.node * (arrivals.channel.max() + 1) + arrivals.channel
        rows = _grouped(group)
        is_received[rows] &= _survives(arrivals.rows(rows), group[rows], capture_db)
    return np.asarray(is_received)


def _grouped(group: Ints) -> Ints:
    # NumPy sorts small integers in linear time.
    return np.argsort(group.astype(np.min_scalar_type(group.max())), kind="stable")


def _end_to_end(arrivals: Arrivals, group: Ints) -> tuple[Floats, Floats]:
    """Starts and ends on one line of time, where each group comes after the one before."""
    shift_s = group * (arrivals.end_s.max() - arrivals.start_s.min() + 1)
    return arrivals.start_s + shift_s, arrivals.end_s + shift_s


def _finds_a_demodulator(arrivals: Arrivals, demodulators: Ints) -> Bools:
    """A frame holds one to its end, even if it is destroyed. Only those that start in a crowd are taken in turn."""
    (start_s, end_s), is_real = _end_to_end(arrivals, arrivals.node), arrivals.is_real
    on_air = np.cumsum(is_real) - is_real - np.searchsorted(np.sort(end_s[is_real]), start_s, side="right")
    excess = on_air - demodulators[arrivals.node]
    finds, crowded, refused_until_s = excess < 0, np.flatnonzero(excess >= 0), list[float]()
    columns = (column[crowded].tolist() for column in (start_s, end_s, excess, is_real))
    for row, start, end, too_many, real in zip(crowded.tolist(), *columns, strict=True):
        while refused_until_s and refused_until_s[0] <= start:
            heapq.heappop(refused_until_s)
        if len(refused_until_s) > too_many:
            finds[row] = True
        elif real:
            heapq.heappush(refused_until_s, end)
    return np.asarray(finds)


def _survives(arrivals: Arrivals, group: Ints, capture_db: Floats) -> Bools:
    """Each frame is paired with the next to start, then with the one after that, for as long as they overlap it."""
    start_s, end_s = _end_to_end(arrivals, group)
    start_s, factor, snr_db = np.append(start_s, np.inf), arrivals.factor - FASTEST, arrivals.snr_db
    survives, earlier, apart = np.ones(len(end_s), dtype=bool), np.arange(len(end_s)), 1
    while len(earlier := earlier[start_s[earlier + apart] < end_s[earlier]]):
        for own, other in ((earlier, earlier + apart), (earlier + apart, earlier)):
            is_drowned = snr_db[own] - snr_db[other] < capture_db[factor[own], factor[other]]
            survives[own[is_drowned & arrivals.is_real[other] & (arrivals.device[own] != arrivals.device[other])]] = (
                False
            )
        apart += 1
    return survives
