"""The allocation, and the verifier's verdict on one.

Values are only typed here. Whether they are in range is for the verifier to say.
"""

from typing import Literal

from pydantic import ConfigDict, Field

from ssp_documents.base import Document, Id, Number, Whole
from ssp_documents.parametric import ParametricRun
from ssp_documents.state import ObjectiveKind

Method = Literal["certified", "parametric"]
Reason = Literal["no_link", "no_backhaul", "rate_unreachable", "capacity"]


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
    """Links of which only one can send at a time: those `around` a node, or those listed."""

    price: Number
    """For a whole frame."""
    around: Id | None = None
    links: dict[Id, list[Id]] | None = None
    """Receivers by sender."""


class Prices(Document):
    """The proof of the bound, in units of the objective."""

    subchannel: Number
    """For one sub-channel in one slot."""
    admission: Number
    """For leaving one device out."""
    backhaul: dict[Id, Number]
    """For one bit/s handed to the mesh, by router."""
    regions: list[list[Id]] | None = None
    """Groups of routers whose sends the proof searched one group at a time. Any grouping gives a true bound."""
    cliques: list[Clique] | None = None
    """Where every link earns no more than its cliques cost, no schedule entry earns more than they all do."""


class Headcount(Document):
    """Proven limits on the number served, in this frame. The allocation serves the most that fit if it meets them."""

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
    """With channels, the width of all that some node may use."""
    channels: list[UsedChannel] | None = None
    """Those that the schedule uses, where the state has channels."""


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
    """Like `mode`, for a device with a `radio`: the level that `power_w` is."""
    power_w: Number
    rate_bps: Number
    """The mean over the frame: the rate in its slot, divided by `slots`."""
    efficiency_bits_per_j: Number
    routes: list[Route]
    battery_days: Number | None = None
    """How long sending, sleeping and waking take to drain the battery."""


class UnservedDevice(Document):
    id: Id
    reason: Reason
    detail: str


class LinkLoad(Document):
    model_config = ConfigDict(validate_by_name=True)

    sender: Id = Field(alias="from")
    receiver: Id = Field(alias="to")
    capacity_bps: Number
    """When on all the time, and alone."""
    flow_bps: Number


class Send(Document):
    model_config = ConfigDict(validate_by_name=True)

    sender: Id = Field(alias="from")
    receiver: Id = Field(alias="to")
    mode: Id
    power_w: Number
    channel: Id | None = None


class ScheduleEntry(Document):
    """Links that send together, and their part of the mesh frame. Without `mesh.modes`, no other link would fit."""

    start: Number
    share: Number
    links: list[tuple[Id, Id]]
    sends: list[Send] | None = None
    """With `mesh.modes`: how each of `links` sends, in their order."""


class MarginSpent(Document):
    """Orders that were kept from an earlier allocation, and hold only with some of their fade margin spent."""

    devices: list[Id] = []
    entries: list[Whole] = []
    """Places in `schedule`."""


class Allocation(Document):
    """Who sends to whom, when, where and how loudly; and how far from the best possible that is."""

    method: Method
    objective: Objective
    prices: Prices | None = None
    headcount: Headcount | None = None
    association: dict[Id, Id] | None = None
    """Nodes that were given, by device. Each of these devices is at that node, or unserved."""
    slots: Whole
    band: UsedBand
    devices: list[ServedDevice]
    unserved: list[UnservedDevice]
    links: list[LinkLoad]
    schedule: list[ScheduleEntry]
    margin_spent: MarginSpent | None = None
    warnings: list[str] = []
    parametric: ParametricRun | None = None


class Violation(Document):
    rule: str
    message: str


class Verdict(Document):
    """True exactly when the allocation is valid."""

    valid: bool
    violations: list[Violation]
    notes: list[str] | None = None
    """What a valid allocation leaves unproven, such as that no more devices fit."""

    def __bool__(self) -> bool:
        return self.valid
