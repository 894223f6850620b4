"""Find blocks for a few devices without moving any other block."""

from dataclasses import dataclass

import numpy as np

from ssp_solver.access.packing import NO_SLOT
from ssp_solver.arrays import Ints


@dataclass
class Blocks:
    """Each device's block in the access frame. A device without one has a count of 0."""

    slots: int
    width: int
    slot: Ints
    first: Ints
    count: Ints

    def release(self, device: Ints | int) -> None:
        self.slot[device], self.count[device] = NO_SLOT, 0

    def _holes(self) -> tuple[Ints, Ints]:
        """Return each free run's start and size. Slots are laid end to end, with one blocked position after each."""
        on = np.flatnonzero(self.count)
        slots, pitch = min(self.slots, int(self.slot.max()) + 2), self.width + 1
        starts = np.append(self.slot[on] * pitch + self.first[on], np.arange(slots) * pitch + self.width)
        order = np.argsort(starts)
        ends = np.append(0, (starts + np.append(self.count[on], np.ones(slots, dtype=np.int64)))[order][:-1])
        return ends, starts[order] - ends

    def widest_hole(self) -> int:
        return int(self._holes()[1].max())

    def place(self, device: int, least: int, wanted: int, spare: Ints) -> int | None:
        """Put the device in the smallest hole of `wanted` sub-channels, or else the largest of at least `least`.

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
