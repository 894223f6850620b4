"""The allocation, and the verifier's verdict on one.

Values are only typed here. Whether they are in range is for the verifier to say.
"""

from datetime import datetime
from typing import Literal

from pydantic import ConfigDict, Field

from ssp_documents.base import Document, Id, Number, Whole
from ssp_documents.delivery import EarlierOrder
from ssp_documents.parametric import ParametricRun
from ssp_documents.state import ObjectiveKind

Method = Literal["certified", "parametric"]
Reason = Literal["no_link", "no_backhaul", "rate_unreachable", "capacity", "waiting"]


class Objective(Document):
    kind: ObjectiveKind
    value: Number
    upper_bound: Number | None = None
    """No allocation that serves at least as many devices scores higher. With `margin_spent`, that includes those
    which spend the same margin."""
    gap: Number | None = None
    """1 − value / bound. For `battery` it is 1 − bound / value, and for `fair`, 1 − exp((value − bound) / Σ weight of
    the served)."""


class Clique(Document):
    """A group of mutually conflicting links, given either by the node that they are `around` or as a list.

    On a mesh with modes it is a group of sends, and is always given by `around`.
    """

    price: Number
    """The price of the clique's airtime for one whole frame."""
    around: Id | None = None
    links: dict[Id, list[Id]] | None = None
    """Receivers by sender."""


class Prices(Document):
    """The dual prices that prove the bound, in units of the objective."""

    subchannel: Number
    """The price of one sub-channel in one slot."""
    admission: Number
    """The penalty for leaving one device unserved."""
    backhaul: dict[Id, Number]
    """The price of one bit/s of mesh traffic, by router."""
    regions: list[list[Id]] | None = None
    """Groups of routers that the proof searched separately. Any grouping gives a valid bound."""
    cliques: list[Clique] | None = None
    """Priced cliques. If no link earns more than its cliques cost, their total price bounds any schedule entry."""


class Headcount(Document):
    """Proven upper bounds on the number of devices that can be served with this frame length."""

    upper_bound: Whole | None = None
    """No allocation that serves at least as many required devices serves more devices."""
    prices: Prices | None = None
    """The proof, where counting sub-channels is not enough. A served device is worth 1, and `admission` is the price
    of leaving out a required one."""
    required_upper_bound: Whole | None = None
    """No allocation serves more required devices."""
    required_prices: Prices | None = None
    """Like `prices`, for the required devices alone."""


class UsedChannel(Document):
    id: Id
    low_hz: Number
    high_hz: Number


class UsedBand(Document):
    usable_hz: Number
    """The usable bandwidth. With channels, the total width of those that at least one node may use."""
    channels: list[UsedChannel] | None = None
    """The channels that the schedule uses, if the state has channels."""


class Route(Document):
    path: list[Id]
    rate_bps: Number


class ServedDevice(Document):
    id: Id
    node: Id
    slot: Whole
    first_subchannel: Whole
    subchannels: Whole
    mode: Id | None = None
    power_dbm: Number | None = None
    """`power_w` in dBm. Like `mode`, it is only given for a device with a `radio`."""
    power_w: Number
    rate_bps: Number
    """The mean over the frame: the rate in its slot, divided by `slots`."""
    efficiency_bits_per_j: Number
    routes: list[Route]
    stored_until: datetime | None = None
    """Its router is cut off and stores its readings, so it has no routes. From then on it is moved if it can be."""
    battery_days: Number | None = None
    """How long sending, sleeping and waking take to drain the battery."""

    @property
    def is_relayed(self) -> bool:
        """Whether its traffic crosses the mesh."""
        return any(len(route.path) > 1 for route in self.routes)


class UnservedDevice(Document):
    id: Id
    reason: Reason
    detail: str


class LinkLoad(Document):
    model_config = ConfigDict(validate_by_name=True)

    sender: Id = Field(alias="from")
    receiver: Id = Field(alias="to")
    capacity_bps: Number
    """The link's rate if it sent for the whole frame, with no other sender."""
    flow_bps: Number


class Send(Document):
    model_config = ConfigDict(validate_by_name=True)

    sender: Id = Field(alias="from")
    receiver: Id = Field(alias="to")
    mode: Id
    power_w: Number
    channel: Id | None = None


class ScheduleEntry(Document):
    """Links that send together, and their part of the mesh frame. Without `mesh.modes`, the set is maximal."""

    start: Number
    share: Number
    links: list[tuple[Id, Id]]
    sends: list[Send] | None = None
    """With `mesh.modes`: how each of `links` sends, in their order."""


class MarginSpent(Document):
    """Orders that were kept from an earlier allocation, and hold only with some of their fade margin spent."""

    devices: list[Id] = []
    entries: list[Whole] = []
    """Indices into `schedule`."""


class Allocation(Document):
    """Each device's node, block and power, the mesh's routes and schedule, and the proven optimality gap."""

    method: Method
    objective: Objective
    prices: Prices | None = None
    headcount: Headcount | None = None
    association: dict[Id, Id] | None = None
    """The nodes that the caller fixed, by device. Each of these devices is at that node, or unserved."""
    slots: Whole
    band: UsedBand
    devices: list[ServedDevice]
    unserved: list[UnservedDevice]
    links: list[LinkLoad]
    schedule: list[ScheduleEntry]
    margin_spent: MarginSpent | None = None
    earlier_orders: list[EarlierOrder] | None = None
    """Present if it was planned around orders that devices hold. No order overlaps another device's earlier one."""
    earlier_routes: list[Route] | None = None
    """For the traffic that still comes on earlier orders. It counts in `links`."""
    have_stored: list[Id] | None = None
    """Routers that have stored readings, now or earlier. Each keeps a route for them, even with no devices left."""
    store_bytes: dict[Id, Whole] | None = None
    """By router: how much it must be able to store, for its devices' `max_delay_s`."""
    warnings: list[str] = []
    parametric: ParametricRun | None = None

    @property
    def waiting(self) -> set[str]:
        return {device.id for device in self.unserved if device.reason == "waiting"}


class Violation(Document):
    rule: str
    message: str


class Verdict(Document):
    """The verifier's result. It is truthy exactly when the allocation is valid."""

    valid: bool
    violations: list[Violation]
    notes: list[str] | None = None
    """What a valid allocation leaves unproven, such as that no more devices fit."""

    def __bool__(self) -> bool:
        return self.valid
