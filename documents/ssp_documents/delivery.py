"""Devices that sleep or are missing, and routers that store their readings."""

import contextlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AwareDatetime, BeforeValidator

from ssp_documents.base import Document, Id, Input, Number, Whole
from ssp_documents.lorawan import OrderOutcome
from ssp_documents.messages import FieldError, shown

LAPSE_INTERVALS = 4
"""An order that was replaced counts as held for this many of the device's report intervals, unless it acknowledges."""
MISSING_AFTER = 3
UNDATED = datetime(1000, 1, 1, tzinfo=UTC)
"""In a fallback, this stands for the time at which it will be published."""


def _moment(value: object) -> object:
    with contextlib.suppress(ValueError):
        moment = datetime.fromisoformat(value.upper()) if isinstance(value, str) else value
        if isinstance(moment, datetime) and moment.tzinfo and 1970 <= moment.year < 9900:
            return moment
    raise FieldError((), f'is {shown(value)}. Write a time with its zone, such as "2026-03-01T12:00:00.250Z".')


Moment = Annotated[AwareDatetime, BeforeValidator(_moment)]


class Sleeper(NamedTuple):
    """What must be remembered of a sleeping device for as long as it may hold an order."""

    interval_s: float
    traffic_bps: float


class EarlierOrder(Document):
    """An order that has been replaced, but that a sleeping device may still hold."""

    id: Id
    node: Id
    slots: Whole
    slot: Whole
    first_subchannel: Whole
    subchannels: Whole
    mode: Id | None = None
    power_dbm: Number | None = None
    power_w: Number
    load_bps: Number
    """What the device hands to that node."""
    until: datetime | None = None
    """When it lapses, unless the device acknowledges first. A node's own orders always give this."""

    @classmethod
    def of(cls, order: Mapping[str, Any], slots: int, sleeper: Sleeper, until: datetime | None = None) -> Self:
        """From a device's entry in an allocation."""
        return cls.model_validate(
            {**order, "slots": slots, "load_bps": sleeper.traffic_bps or order["rate_bps"], "until": until}
        )

    @property
    def block(self) -> tuple[int, int, int]:
        return self.slot, self.first_subchannel, self.subchannels


class StoredDevice(Input):
    """A device whose readings a router stores, because that router has lost its way to a base station."""

    id: Id
    node: Id
    since: Moment


class _Progress(Document):
    sleeping: int
    hold_newest: int
    """Those that have acknowledged their newest order, or that they have none."""
    unheard: int
    """Those that have not done so for two report intervals, and so have missed a waking."""
    waiting: int
    """Devices that are unserved until a block is free."""
    stored: int
    """Devices whose readings a router is storing."""


class Delivery(_Progress):
    """How far the newest orders have reached the devices that sleep, and how many devices are missing."""

    missing: int = 0
    """Devices that have been heard once, and not for `policy.missing_after` report intervals since."""


class MissingDevice(Document):
    id: Id
    last_heard_at: datetime
    since: datetime
    """When it began to count as missing."""
    set_aside: bool
    """Whether `policy.device_ttl_s` has taken it out of the plan. If not, it keeps its order."""


class Undelivered(Document):
    """A sleeping device that has not acknowledged its newest order."""

    id: Id
    version: int
    """The version that it must acknowledge, or a later one."""
    since: datetime
    """When it was first given something that it has not acknowledged."""
    unheard: bool
    earlier_orders: list[EarlierOrder]


class DeliveryPage(_Progress):
    undelivered: list[Undelivered]
    """The longest overdue first."""
    missing: list[MissingDevice] = []
    """The longest missing first."""
    missing_count: int = 0
    """Of all that are missing, of which the list may have only the first."""


class MeasuredDevice(Document):
    id: Id
    readings: float
    """That it sent on its present settings, apart from those lost in an outage. Old ones fade from the count."""
    delivery: float
    """The share of them that arrived."""
    order_outcome: OrderOutcome | None = None
    """As its newest uplink gave it."""


class MeasuredDelivery(Document):
    devices: list[MeasuredDevice]
    """The LoRaWAN devices whose uplinks have been reported, the worst first."""
