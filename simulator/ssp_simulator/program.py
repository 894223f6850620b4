"""A node's radio settings, a switch between settings, and a collision."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from ssp_documents.allocation import LinkLoad, ScheduleEntry, ServedDevice, UsedChannel
from ssp_documents.answers import NodeOrders
from ssp_documents.delivery import EarlierOrder

Hop = tuple[str, str]
_VACATING = ("band_reclaimed", "band_expired", "channel_reclaimed", "limit_lowered")


class Program(NamedTuple):
    """What one node's radios are set to."""

    version: int
    slots: int
    usable_hz: float
    devices: Sequence[ServedDevice]
    schedule: Sequence[ScheduleEntry] = ()
    links: Sequence[LinkLoad] = ()
    channels: Sequence[UsedChannel] = ()
    earlier_orders: Sequence[EarlierOrder] = ()

    @property
    def widths_hz(self) -> dict[str | None, float]:
        """The width of each channel. A band without channels counts as one channel with the id None."""
        return {channel.id: channel.high_hz - channel.low_hz for channel in self.channels} or {None: self.usable_hz}


NO_ORDERS = Program(0, 1, 0, ())


class Switch(NamedTuple):
    """A node's change to a program."""

    program: Program
    revision: int = 0
    """The revision of the state against which the controller last checked the program."""
    at_s: float = 0
    """The true time of the change. If that has passed, it is made now."""
    vacates: bool = False
    """Whether it leaves a band or a channel at once."""

    @classmethod
    def to(cls, orders: NodeOrders, at_s: float) -> Self:
        mesh = (orders.schedule, orders.links, orders.band.channels or ())
        program = Program(orders.version, orders.slots, orders.band.usable_hz, orders.devices, *mesh)
        program = program._replace(earlier_orders=orders.earlier_orders or ())
        vacates = orders.effective_at <= orders.created_at and orders.cause in _VACATING
        return cls(program, orders.state_revision, at_s, vacates)


class Collision(NamedTuple):
    """Two devices, or a link and the one that disturbs it most; and the versions that they follow."""

    first: str | Hop
    second: str | Hop
    versions: tuple[int, int]
