"""Placing blocks of adjacent sub-channels in the slots of the access frame."""

import bisect
import heapq

import numpy as np

from ssp_solver.arrays import Bools, Ints

NO_SLOT = -1


def pack_tightly(count: Ints, slots: int, width: int) -> Ints:
    """Assign slots by best fit, largest block first. A block that is empty, or finds no room, gets `NO_SLOT`."""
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
    """Put each block, largest first, in the emptiest slot. A slot may overflow if its `least` sizes still fit."""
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


def pack_around(count: Ints, wanted: Ints, slots: int, width: int) -> Ints:
    """Keep each block in its `wanted` slot while that has room, and put the others, largest first, in the emptiest."""
    slot, used = np.full(len(count), NO_SLOT), [0] * min(slots, max(len(count), int(wanted.max(initial=0)) + 1))
    rows = np.argsort(-count, kind="stable")[: np.count_nonzero(count)].tolist()
    for row in rows:
        if wanted[row] != NO_SLOT and used[wanted[row]] + count[row] <= width:
            slot[row] = wanted[row]
            used[wanted[row]] += int(count[row])
    emptiest = sorted((taken, index) for index, taken in enumerate(used))
    for row in rows:
        taken, index = emptiest[0]
        if slot[row] == NO_SLOT and taken + count[row] <= width:
            slot[row] = index
            heapq.heapreplace(emptiest, (taken + int(count[row]), index))
    return slot


def first_subchannels(count: Ints, slot: Ints) -> Ints:
    """Lay each slot's blocks side by side, from sub-channel 0."""
    order = np.argsort(slot, kind="stable")
    before = np.cumsum(count[order]) - count[order]
    first = np.empty_like(count)
    first[order] = before - before[np.searchsorted(slot[order], slot[order])]
    return first


def first_subchannels_near(count: Ints, slot: Ints, wanted: Ints, settled: Bools, width: int) -> Ints:
    """Lay out each slot so that many blocks keep their `wanted` start (−1 for none). `settled` ones have priority."""
    first, start = np.zeros_like(count), wanted.copy()
    order = np.flatnonzero(slot != NO_SLOT)
    order = order[np.argsort(slot[order], kind="stable")]
    for rows in np.split(order, np.flatnonzero(np.diff(slot[order])) + 1):
        fixed = rows[settled[rows] & (wanted[rows] >= 0)]
        fixed = fixed[np.argsort(wanted[fixed])]
        hole = np.append(0, wanted[fixed] + count[fixed])
        room = np.append(wanted[fixed], width) - hole
        lineup = [[row] for row in fixed.tolist()] + [[]]
        for row in sorted(np.setdiff1d(rows, fixed).tolist(), key=lambda row: -count[row]):
            # The smallest hole that is big enough, or else the biggest.
            place = int(np.argmin(np.where(room >= count[row], room, 2 * width - room)))
            lineup[place].insert(len(lineup[place]) - (place < len(fixed)), row)
            start[row], room[place] = hole[place], room[place] - count[row]
        row_order = np.array([row for group in lineup for row in group], dtype=np.int64)
        # Where a hole was too small, push the neighbours right, and then back from the edge.
        before = np.cumsum(count[row_order]) - count[row_order]
        shift = np.maximum.accumulate(np.maximum(start[row_order] - before, 0))
        first[row_order] = before + np.minimum(shift, width - count[rows].sum())
    return first


def most_blocks(count: Ints, slots: int, width: int) -> int:
    """Bound how many blocks fit: by their total size, and since a slot holds only k wider than width/(k + 1)."""
    count = np.sort(count[count <= width])
    by_sum = (np.cumsum(count) <= slots * width).sum()
    return int(min(by_sum, *((np.cumsum((k + 1) * count // (width + 1)) <= k * slots).sum() for k in range(1, 9))))
