"""Find room for one device in the access frame, without moving any other block.

Slots are laid end to end, with one unusable position after each, so that a block is one interval of a line.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_documents.allocation import ServedDevice
from ssp_documents.delivery import EarlierOrder
from ssp_solver.access.packing import NO_SLOT
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.certified.previous import Previous
from ssp_solver.radio.network import Network

NOBODY = -1


def held_blocks(network: Network, earlier: Iterable[EarlierOrder], current: Iterable[ServedDevice]) -> Ints:
    """Rows of owner, slot, first sub-channel and count. Earlier orders for another length of frame are left out."""
    orders: list[EarlierOrder | ServedDevice] = [*(one for one in earlier if one.slots == network.slots), *current]
    rows = [(network.row.get(one.id, NOBODY), one.slot, one.first_subchannel, one.subchannels) for one in orders]
    return np.array(rows, dtype=np.int64).reshape(-1, 4)


class Intervals(NamedTuple):
    """Blocks, and the device that each belongs to. They may overlap."""

    owner: Ints
    start: Ints
    end: Ints

    def without(self, device: int) -> "Intervals":
        others = self.owner != device
        return Intervals(self.owner[others], self.start[others], self.end[others])

    def only(self, devices: Ints | int) -> "Intervals":
        return Intervals._make(column[np.isin(self.owner, devices)] for column in self)

    def joined(self, other: "Intervals") -> "Intervals":
        return Intervals(*(np.append(ours, theirs) for ours, theirs in zip(self, other, strict=True)))

    def clash_with(self, other: "Intervals") -> Bools:
        """For each of ours, whether it overlaps one of the other's that has another owner."""
        order = np.argsort(other.start, kind="stable")
        owner, start, end = (column[order] for column in other)
        low = np.searchsorted(np.maximum.accumulate(end), self.start, side="right")
        many = np.maximum(np.searchsorted(start, self.end) - low, 0)
        ours = np.repeat(np.arange(len(low)), many)
        theirs = low[ours] + np.arange(len(ours)) - (np.cumsum(many) - many)[ours]
        clash = (owner[theirs] != self.owner[ours]) & (end[theirs] > self.start[ours])
        return np.isin(np.arange(len(low)), ours[clash])


class Gaps(NamedTuple):
    """The free runs between blocks, the empty ones too, and the devices to their left and right."""

    start: Ints
    size: Ints
    left: Ints
    right: Ints


@dataclass(frozen=True)
class Line:
    slots: int
    width: int

    @classmethod
    def of(cls, network: Network) -> "Line":
        return cls(network.slots, network.access.subchannels)

    def position(self, slot: Ints, first: Ints) -> Ints:
        return slot * (self.width + 1) + first

    def slot_and_first(self, position: Ints) -> tuple[Ints, Ints]:
        return np.divmod(position, self.width + 1)

    def intervals(self, owner: Ints, slot: Ints, first: Ints, count: Ints) -> Intervals:
        """The parts of these blocks that lie within the band, which may have been wider when they were ordered."""
        start, count = self.position(slot, first), np.minimum(count, self.width - first)
        return Intervals(owner[count > 0], start[count > 0], (start + count)[count > 0])

    def gaps(self, taken: Intervals) -> Gaps:
        """Of the empty slots at the end of the frame, only the first is looked at."""
        slots = min(self.slots, int(taken.end.max(initial=0)) // (self.width + 1) + 2)
        walls = self.position(np.arange(slots), np.array(self.width))
        owner, start, end = taken.joined(Intervals(np.full(slots, NOBODY), walls, walls + 1))
        order = np.argsort(start * len(start) + np.arange(len(start)))  # A stable sort, but several times as fast.
        free_from = np.append(0, np.maximum.accumulate(end[order])[:-1])
        size = np.maximum(start[order] - free_from, 0)
        return Gaps(free_from, size, np.append(NOBODY, owner[order][:-1]), owner[order])

    def least_crowded(self, taken: Intervals, size: int, cost: Floats) -> Ints:
        """The starts of runs of this size, by the total `cost` of the owners of the blocks in them, the lowest first.

        The blocks must not overlap. A run with an infinite cost is left out.
        """
        order = np.argsort(taken.start)
        owner, begins, ends = (column[order] for column in taken)
        start = np.unique(np.r_[self.gaps(taken).start, begins])
        start = start[start % (self.width + 1) + size <= self.width]
        low, high = np.searchsorted(ends, start, side="right"), np.searchsorted(begins, start + size)
        barred, total = (
            np.append(0, np.cumsum(part)) for part in (np.isinf(cost[owner]), np.nan_to_num(cost[owner], posinf=0))
        )
        allowed = barred[high] == barred[low]
        return np.asarray(start[allowed][np.argsort((total[high] - total[low])[allowed], kind="stable")])


class Blocks:
    """Each device's block, for placing one device after another. A device without one has a count of 0."""

    def __init__(self, previous: Previous, reserved: Ints | None = None) -> None:
        """`reserved` is like `held_blocks`. Only its owner may use such a block."""
        self.line, self.count = Line.of(previous.network), previous.choices.count.copy()
        self.slot, self.first = previous.slot.copy(), previous.first_subchannel.copy()
        self.reserved = None if reserved is None else self.line.intervals(*reserved.T)

    def release(self, device: Ints | int) -> None:
        self.slot[device], self.count[device] = NO_SLOT, 0

    def gaps_for(self, device: int) -> Gaps:
        taken = self.line.intervals(np.arange(len(self.count)), self.slot, self.first, self.count)
        return self.line.gaps(taken.joined(self.reserved.without(device)) if self.reserved else taken)

    def place(self, device: int, least: int, wanted: int, spare: Ints) -> int | None:
        """Put the device in the smallest gap of `wanted` sub-channels, or else the largest of at least `least`.

        Failing that, it takes from the block with most to `spare`. Returns that block's device; its own if it needed
        none; or None if there is no room.
        """
        start, size, _, _ = self.gaps_for(device)
        gap = int(np.argmin(np.where(size >= wanted, size, 2 * self.line.width + 1 - size)))
        if size[gap] >= least:
            self.slot[device], self.first[device] = self.line.slot_and_first(start[gap])
            self.count[device] = min(wanted, size[gap])
            return device
        donor = int(np.argmax(spare))
        if spare[donor] < least:
            return None
        self.count[device] = max(least, min(wanted, spare[donor], self.count[donor] // 2))
        self.count[donor] -= self.count[device]
        self.slot[device], self.first[device] = self.slot[donor], self.first[donor] + self.count[donor]
        return donor


class Windows(NamedTuple):
    """Places that a device could have, each with its cost. Some need a neighbour, the donor, to shrink its block."""

    start: Ints
    size: Ints
    cost: Floats
    donor: Ints
    donor_option: Ints
    donor_start: Ints

    @classmethod
    def in_gaps(cls, gaps: Gaps, cost: float) -> "Windows":
        start, size = gaps.start[gaps.size > 0], gaps.size[gaps.size > 0]
        nobody = np.full(len(start), NOBODY)
        return cls(start, size, np.full(len(start), cost), nobody, nobody, nobody)

    @classmethod
    def beside_donors(cls, gaps: Gaps, start: Ints, count: Ints, shrunk: Ints, cost: Floats) -> list["Windows"]:
        """`shrunk` and `cost` are by device and option. An infinite cost bars that option."""
        found = []
        for is_left, neighbour in ((True, gaps.left), (False, gaps.right)):
            gap = np.flatnonzero(neighbour != NOBODY)
            row, option = np.nonzero(np.isfinite(cost[neighbour[gap]]))
            gap, donor = gap[row], neighbour[gap[row]]
            given = count[donor] - shrunk[donor, option]
            at, donor_at = (
                (gaps.start[gap] - given, start[donor]) if is_left else (gaps.start[gap], start[donor] + given)
            )
            found.append(cls(at, gaps.size[gap] + given, cost[donor, option], donor, option, donor_at))
        return found

    @classmethod
    def join(cls, parts: list["Windows"]) -> "Windows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def best_for(self, counts: Ints, profits: Floats) -> tuple[int, int] | None:
        """The window and the option that earn most together. Of equal windows, the smallest."""
        best, most = None, -np.inf
        order = np.lexsort((self.size, self.cost))
        widest_so_far = np.maximum.accumulate(self.size[order])
        for option, place in enumerate(np.searchsorted(widest_so_far, counts).tolist()):
            if place < len(order) and (earned := profits[option] - self.cost[order[place]]) > most:
                best, most = (int(order[place]), option), earned
        return best
