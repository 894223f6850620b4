"""The allocation, and the verifier's verdict on one.

Values are only typed here. Whether they are in range is for the verifier to say.
"""

import itertools
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Generic, Literal

from pydantic import ConfigDict, Discriminator, Field, GetPydanticSchema, Tag
from typing_extensions import TypeVar

from ssp_documents.base import Document, Id, Number, Whole
from ssp_documents.delivery import EarlierOrder
from ssp_documents.parametric import ParametricRun
from ssp_documents.state import ObjectiveKind

Method = Literal["certified", "parametric"]
Reason = Literal["no_link", "no_backhaul", "rate_unreachable", "capacity", "waiting", "delivery_unreachable"]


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
    full_battery_days: Number | None = None
    """The same for a new battery. Only for a device with `battery_full_j`."""

    @property
    def is_relayed(self) -> bool:
        """Whether its traffic crosses the mesh."""
        return any(len(route.path) > 1 for route in self.routes)


class LorawanDevice(Document):
    """A served device's order, and what the model predicts for it."""

    id: Id
    data_rate: Whole | None = None
    """Absent only for a fixed device whose spreading factor the region does not have."""
    spreading_factor: Whole
    tx_power_index: Whole
    power_dbm: Number
    """The EIRP that its radio gives at that index."""
    transmissions: Whole
    delivery: Number
    """The chance that a reading arrives."""
    battery_days: Number
    full_battery_days: Number | None = None
    """How long a new battery lasts. Only for a device with `battery_full_j`."""
    heard_by: list[Id]
    """The nodes with a way to a base station that hear at least 5% of its transmissions, the strongest first."""


class MaybeLorawan(Document):
    """The fields of a `LorawanDevice`, for an entry that may lack them."""

    data_rate: Whole | None = None
    spreading_factor: Whole | None = None
    tx_power_index: Whole | None = None
    power_dbm: Number | None = None
    transmissions: Whole | None = None
    delivery: Number | None = None
    battery_days: Number | None = None
    full_battery_days: Number | None = None
    heard_by: list[Id] | None = None


def _kind_of(entry: Any) -> str:
    return (
        "lorawan"
        if "spreading_factor" in (entry if isinstance(entry, dict) else getattr(entry, "__dict__", ()))
        else "slotted"
    )


AnyServed = Annotated[
    Annotated[ServedDevice, Tag("slotted")] | Annotated[LorawanDevice, Tag("lorawan")], Discriminator(_kind_of)
]
Served = TypeVar("Served", bound=ServedDevice | LorawanDevice, default=ServedDevice)
"""For type checkers, which kind an allocation's `devices` are. Parsing takes either."""


class UnservedDevice(MaybeLorawan):
    """With LoRaWAN it still sends, and so has an order, unless none could be given."""

    id: Id
    reason: Reason
    detail: str


class LinkLoad(Document):
    model_config = ConfigDict(validate_by_name=True)

    sender: Id = Field(alias="from")
    """In Python, this is `sender`, and `to` is `receiver`."""
    receiver: Id = Field(alias="to")
    capacity_bps: Number
    """The link's rate if it sent for the whole frame, with no other sender."""
    flow_bps: Number


class Send(Document):
    model_config = ConfigDict(validate_by_name=True)

    sender: Id = Field(alias="from")
    """In Python, this is `sender`, and `to` is `receiver`."""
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


class Allocation(Document, Generic[Served]):
    """Each device's node, block and power, the mesh's routes and schedule, and the proven optimality gap."""

    method: Method
    objective: Objective
    prices: Prices | None = None
    headcount: Headcount | None = None
    association: dict[Id, Id] | None = None
    """The nodes that the caller fixed, by device. Each of these devices is at that node, or unserved."""
    slots: Whole
    """0 with LoRaWAN, which has no frame."""
    band: UsedBand
    devices: list[Annotated[Served, GetPydanticSchema(lambda _, handler: handler(AnyServed))]]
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
    gateway_routes: list[Route] | None = None
    """With LoRaWAN: for all that each router hears, copies included. They count in `links`."""
    overloaded: list[Id] | None = None
    """With LoRaWAN: the routers whose traffic the mesh has no room for. What they hear does not count."""
    unprotected: list[Id] | None = None
    """With `access.lorawan.survive`: the served devices for which no order survives that loss."""
    warnings: list[str] = []
    parametric: ParametricRun | None = None

    @property
    def entries(self) -> list[Served | UnservedDevice]:
        """Of all the devices that it answers for."""
        return [*self.devices, *self.unserved]

    def nodes_in_use(self) -> list[str]:
        """Those that its devices send to, or that their traffic crosses."""
        heard = (one.heard_by if isinstance(one, LorawanDevice) else [one.node] for one in self.devices)
        return sorted({*itertools.chain(*heard), *(link.receiver for link in self.links)})

    @property
    def stored_devices(self) -> list[ServedDevice]:
        return [one for one in self.devices if isinstance(one, ServedDevice) and one.stored_until]

    @property
    def waiting(self) -> set[str]:
        return {device.id for device in self.unserved if device.reason == "waiting"}


if TYPE_CHECKING:
    LorawanAllocation = Allocation[LorawanDevice]
    AnyAllocation = Allocation[Any]
else:
    LorawanAllocation = AnyAllocation = Allocation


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
