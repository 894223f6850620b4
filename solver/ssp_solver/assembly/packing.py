"""Placing blocks of adjacent sub-channels in the slots of the access frame."""

import bisect
import heapq

import numpy as np

from ssp_solver.arrays import Ints

NO_SLOT = -1


def pack_tightly(count: Ints, slots: int, width: int) -> Ints:
    """Best fit, largest block first. A block that is empty, or finds no room, gets `NO_SLOT`."""
    slot = np.full(len(count), NO_SLOT)
    rooms = [(width, index) for index in range(min(slots, len(count)))]
    sizes = count.tolist()
    for row in np.argsort(-count, kind="stable")[: np.count_nonzero(count)].tolist():
        place = bisect.bisect_left(rooms, (sizes[row], 0))
        if place < len(rooms):
            room, index = rooms.pop(place)
            slot[row] = index
            bisect.insort(rooms, (room - sizes[row], index))
    return slot


def pack_evenly(count: Ints, least: Ints, slots: int, width: int) -> Ints:
    """Largest block first, into the emptiest slot. A slot may overflow, but only by what its blocks can give up."""
    slot = np.full(len(count), NO_SLOT)
    emptiest = [(0, 0, index) for index in range(min(slots, len(count)))]
    for row in np.lexsort((-least, -count))[: np.count_nonzero(count)].tolist():
        too_full = []
        while emptiest and emptiest[0][1] + least[row] > width:
            too_full.append(heapq.heappop(emptiest))
        if emptiest:
            wanted, needed, index = emptiest[0]
            slot[row] = index
            heapq.heapreplace(emptiest, (wanted + int(count[row]), needed + int(least[row]), index))
        for entry in too_full:
            if entry[1] < width:
                heapq.heappush(emptiest, entry)
    return slot


def first_subchannels(count: Ints, slot: Ints) -> Ints:
    """Lay each slot's blocks side by side, from sub-channel 0."""
    order = np.argsort(slot, kind="stable")
    before = np.cumsum(count[order]) - count[order]
    first = np.empty_like(count)
    first[order] = before - before[np.searchsorted(slot[order], slot[order])]
    return first
