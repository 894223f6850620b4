"""The bodies of the API's responses."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from ssp_documents.allocation import (
    Allocation,
    LinkLoad,
    MaybeLorawan,
    Reason,
    Route,
    ScheduleEntry,
    ServedDevice,
    UsedBand,
)
from ssp_documents.assessment import Assessment
from ssp_documents.base import Document
from ssp_documents.changes import Changes
from ssp_documents.delivery import Delivery, EarlierOrder
from ssp_documents.forecast import Forecast
from ssp_documents.placement import Placement
from ssp_documents.summary import Summary

BandStatus = Literal["available", "reclaimed", "expired", "none"]
CAUSES = (
    "state",
    "band_reclaimed",
    "band_expired",
    "band_returned",
    "grant_expired",
    "channel_reclaimed",
    "limit_lowered",
    "channel_returned",
    "grant_renewed",
    "node_down",
    "node_silent",
    "node_up",
    "device_silent",
    "gain_expired",
    "storing_ended",
    "block_freed",
    "report",
)
"""Why an allocation was published. If several causes apply, the publication names the first in this order."""


class Accepted(Document):
    network: str
    revision: int


class Posted(Accepted):
    reclaim: Literal["lifted", "kept"] | None = None
    """Whether a standing reclaim that the posted state omits was lifted or kept. It describes the band if that was
    reclaimed, and otherwise the channels, where it is `lifted` if any one was."""
    lifted_channels: list[str] | None = None
    kept_channels: list[str] | None = None
    note: str | None = None


class Receipt(Accepted):
    ignored: list[str]
    """What was skipped: such as parts that name an unknown node or channel, or a return older than its reclaim."""
    note: str | None = None
    """Advice about the report, which was applied all the same."""


class Stamp(Document):
    """The fields that identify a publication."""

    network: str
    epoch: str | None = None
    """Distinguishes this network from a deleted one of the same name, whose versions also began at 1."""
    version: int
    """Rises with each publication: by one, or after a failover or a restore by more, so that none is used twice."""
    state_revision: int
    """The newest revision of the state that the allocation was solved for or checked against."""
    solved_revision: int
    """The revision of the state that the allocation's figures and proof were computed for."""
    created_at: datetime
    effective_at: datetime
    """When all nodes switch to it: `policy.switch_delay_s` later, or at once if it leaves the band or a channel."""
    cause: str = Field(
        description=f"Why it was published: the first that applies of {', '.join(CAUSES)}. "
        "The same orders are published again as switched_early or grant_shortened."
    )
    band_expires_at: datetime | None = None
    """When the right to the band ends, unless it is renewed first. That is after `band_ttl_s`, or in a node's own
    orders, at its `band.expires_at` if that is earlier."""


class Publication(Stamp):
    changes: Changes
    summary: Summary
    nodes: list[str] | None = None
    """The nodes whose orders changed. If this is absent, any node's may have."""
    cut: bool | None = None
    """True if it was edited with no solve, to leave spectrum at once. It is lawful, but need not verify."""


class PublishedAllocation(Allocation, Publication):
    """An allocation as the service serves it."""


class OwnOrders(Stamp):
    id: str
    changed_version: int
    """The last version in which it had to change what it does. A device's routes and figures do not count, nor a node's
    capacities, or flows that keep their proportions."""


class NodeOrders(OwnOrders):
    """What one node must do."""

    slots: int
    band: UsedBand
    """Its `channels` are those on which this node sends or receives."""
    devices: list[ServedDevice]
    links: list[LinkLoad]
    """The links on which the node sends or receives. It splits what it forwards in proportion to `flow_bps`."""
    schedule: list[ScheduleEntry]
    """The schedule entries that the node takes part in, reduced to its own link and send."""
    earlier_orders: list[EarlierOrder] | None = None
    """With `on_wake`: the orders at this node that sleeping devices may still hold, and that it must listen for."""
    store_bytes: int | None = None
    """How much it must be able to store while it is cut off."""
    frame_s: float | None = None
    """The length of the frame that `schedule` divides."""
    frame_origin: datetime | None = None
    """Frames start at whole multiples of `frame_s` after this, which is the start of Unix time."""
    address: str | None = None
    next_hops: dict[str, str] | None = None
    """By node, the addresses of those that it sends to, where the state gives them."""


class DeviceOrders(MaybeLorawan, OwnOrders):
    """The device's entry in `devices`, or else in `unserved`."""

    served: bool
    slots: int
    node: str | None = None
    slot: int | None = None
    first_subchannel: int | None = None
    subchannels: int | None = None
    mode: str | None = None
    power_w: float | None = None
    rate_bps: float | None = None
    efficiency_bits_per_j: float | None = None
    routes: list[Route] | None = None
    stored_until: datetime | None = None
    reason: Reason | None = None
    detail: str | None = None
    last_heard_at: datetime | None = None
    """When a report last named it. A later time does not change the ETag."""


class History(Document):
    allocations: list[Publication]
    """Newest first."""


class Failure(Document):
    message: str
    revision: int
    attempts: int
    at: datetime


class ReclaimedChannel(Document):
    id: str
    nodes: list[str] | None = None
    """The nodes where the channel is reclaimed. If this is absent, it is reclaimed everywhere."""


class Status(Document):
    network: str
    revision: int
    version: int
    """0 before the first publication."""
    state_revision: int
    pending: bool
    """Whether a worker has yet to look at the newest change, or to prepare the fallbacks for channels."""
    paused: bool
    holds_back: bool = False
    """Whether the pause holds back an allocation, which `allocation/preview` gives."""
    band: BandStatus
    reclaimed_channels: list[ReclaimedChannel] | None = None
    next_expiry_at: datetime | None = None
    """When the next of the nodes' grants ends."""
    expired_nodes: list[str] | None = None
    """The nodes whose grant has ended."""
    devices: int
    nodes: int
    """Base stations and routers."""
    last_error: Failure | None = None
    lagging_nodes: list[str]
    """Nodes that are up and have not acknowledged the `changed_version` of their orders in force, or a later one."""
    applied_versions: dict[str, int]
    drained: list[str] = []
    """The draining nodes that no device needs any more, so that they can be switched off."""
    delivery: Delivery | None = None
    """Where devices sleep, their readings are being stored, or some with a `report_interval_s` have been heard."""


class Networks(Document):
    networks: list[Status]


class Job(Document):
    id: str
    status: Literal["queued", "running", "done", "failed"]
    error: str | None = None


class OpenJob(Job):
    kind: str
    """`solve`, `placement`, `assessment`, `forecast` or `patch_preview`."""
    path: str
    """Where to read it, or to delete it."""
    submitted_at: datetime | None = None
    time_limit_s: float


class Jobs(Document):
    jobs: list[OpenJob]
    """Those that are queued or running, the oldest first."""


class Solve(Job):
    allocation: Allocation | None = None


class AssessmentJob(Job):
    assessment: Assessment | None = None


class PlacementJob(Job):
    placement: Placement | None = None


class ForecastJob(Job):
    forecast: Forecast | None = None


class PatchPreview(Document):
    """What the controller would publish after a patch, compared with its newest allocation."""

    etag: str
    """Of the state that was patched. Send it as `If-Match` with the real patch."""
    edit_tag: str | None = None
    """Or send this, which only posts and patches change."""
    version: int
    """The version that it is compared with."""
    paused: bool
    """If true, these changes would be held back until the network is resumed."""
    new_orders: int
    """The number of devices that would need a new order, including those that would lose theirs."""
    changes: Changes
    served: int
    dropped: list[str]
    """The devices that are served now, and would not be."""
    waiting: int
    """The devices that would wait for a block that a sleeping device holds. Later versions serve them."""
    note: str | None = None
    """The note that the patch's answer would have."""


class PatchPreviewJob(Job):
    preview: PatchPreview | None = None
