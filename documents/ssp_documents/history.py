"""A network's history: its versions, the orders that they changed, and the events behind them."""

from datetime import datetime
from typing import Literal

from ssp_documents.base import Document
from ssp_documents.changes import Change, Changes

EventKind = Literal[
    "version",
    "state_posted",
    "state_patched",
    "band_reclaimed",
    "band_expired",
    "band_returned",
    "channel_reclaimed",
    "channel_returned",
    "limit_lowered",
    "grant_expired",
    "grant_renewed",
    "node_down",
    "node_silent",
    "node_up",
    "drain_started",
    "drain_ended",
    "device_replaced",
]


class PastOrder(Document):
    slots: int
    node: str
    slot: int
    first_subchannel: int
    subchannels: int
    mode: str | None = None
    power_w: float
    rate_bps: float


class PastLorawanOrder(Document):
    served: bool
    spreading_factor: int
    data_rate: int | None = None
    tx_power_index: int
    transmissions: int


class ChangedOrder(Document):
    """What one version changed for one device."""

    id: str
    change: Change | Literal["rerouted"]
    """The field of `changes` that counts it."""
    before: PastOrder | PastLorawanOrder | None = None
    after: PastOrder | PastLorawanOrder | None = None
    reason: str | None = None
    """Why a dropped device is unserved, where that is known. `no_backhaul` for a rerouted one that has no route now."""


class HistoryEntry(Document):
    number: int
    """Rises by one with each entry."""
    at: datetime
    kind: EventKind
    revision: int
    channel: str | None = None
    nodes: list[str] | None = None
    """The nodes that the event concerns. For a channel that was reclaimed or returned, None means everywhere."""
    device: str | None = None
    replaces: str | None = None
    """The device whose place `device` has taken. The history of either has this entry."""
    version: int | None = None
    cause: str | None = None
    effective_at: datetime | None = None
    changes: Changes | None = None
    orders: list[ChangedOrder] | None = None
    """The first 20 by id, unless one device or one version was asked for."""


class Retention(Document):
    """Past either limit, the oldest entries are deleted."""

    most_entries: int
    most_bytes: int
    deleted_entries: int


class HistoryPage(Document):
    entries: list[HistoryEntry]
    """Newest first."""
    next_before: int | None = None
    """Pass it as `before` to get the next page. The last page has none."""
    retention: Retention
