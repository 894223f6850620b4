"""Finding blocks for a few devices in a frame where no other block moves."""

from dataclasses import dataclass

import numpy as np

from ssp_solver.access.packing import NO_SLOT
from ssp_solver.arrays import Ints


@dataclass
class Blocks:
    """A row for every device. One without a block has a count of 0."""

    slots: int
    width: int
    slot: Ints
    first: Ints
    count: Ints

    def release(self, device: Ints | int) -> None:
        self.slot[device], self.count[device] = NO_SLOT, 0

    def _holes(self) -> tuple[Ints, Ints]:
        """Where each starts, counted along all slots with a wall after each, and its size."""
        on = np.flatnonzero(self.count)
        slots, pitch = min(self.slots, int(self.slot.max()) + 2), self.width + 1
        starts = np.append(self.slot[on] * pitch + self.first[on], np.arange(slots) * pitch + self.width)
        order = np.argsort(starts)
        ends = np.append(0, (starts + np.append(self.count[on], np.ones(slots, dtype=np.int64)))[order][:-1])
        return ends, starts[order] - ends

    def place(self, device: int, least: int, wanted: int, spare: Ints) -> int | None:
        """In the smallest hole of `wanted` sub-channels, or else the largest of at least `least`.

        Failing that, it takes from the block with most to `spare`. Returns that block's device; its own if it needed
        none; or None if there is no room.
        """
        start, size = self._holes()
        hole = int(np.argmin(np.where(size >= wanted, size, 2 * self.width + 1 - size)))
        if size[hole] >= least:
            self.slot[device], self.first[device] = divmod(int(start[hole]), self.width + 1)
            self.count[device] = min(wanted, size[hole])
            return device
        donor = int(np.argmax(spare))
        if spare[donor] < least:
            return None
        self.count[device] = max(least, min(wanted, spare[donor], self.count[donor] // 2))
        self.count[donor] -= self.count[device]
        self.slot[device], self.first[device] = self.slot[donor], self.first[donor] + self.count[donor]
        return donor
