"""What nodes have been ordered to do, and how two orders can clash."""

from collections.abc import Sequence
from typing import NamedTuple

from ssp_documents.allocation import LinkLoad, ScheduleEntry, ServedDevice, UsedChannel

Hop = tuple[str, str]


class Program(NamedTuple):
    """What one node's radios are set to."""

    version: int
    slots: int
    usable_hz: float
    devices: Sequence[ServedDevice]
    schedule: Sequence[ScheduleEntry] = ()
    links: Sequence[LinkLoad] = ()
    channels: Sequence[UsedChannel] = ()

    @property
    def widths_hz(self) -> dict[str | None, float]:
        """By channel. A band without channels is one, whose id is None."""
        return {channel.id: channel.high_hz - channel.low_hz for channel in self.channels} or {None: self.usable_hz}

    def off_band(self) -> "Program":
        return self._replace(usable_hz=0, schedule=[], links=[], channels=())


NO_ORDERS = Program(0, 1, 0, ())


class Collision(NamedTuple):
    """Two devices, or a link and the one that disturbs it most; and the versions that they follow."""

    first: str | Hop
    second: str | Hop
    versions: tuple[int, int]
