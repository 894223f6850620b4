"""What a log of LoRaWAN uplinks shows, and the orders that are advised. docs/audit.md has the method."""

from datetime import datetime
from typing import Any, Literal

from ssp_documents.base import Document, Id, Number, Whole
from ssp_documents.lorawan import RegionName

Cause = Literal["weak_signal", "collisions", "gateway_outage", "server_outage", "unexplained"]
Change = Literal["delivery", "battery"]


class AuditedOrder(Document):
    data_rate: Whole
    spreading_factor: Whole
    tx_power_index: Whole
    transmissions: Whole
    delivery: Number
    """The predicted chance that a reading arrives, outside outages."""
    battery_days: Number


class AuditedDevice(Document):
    id: Id
    name: str | None = None
    sent: Whole
    arrived: Whole
    counted_by: Literal["counter", "time", "nothing"]
    """How `sent` is known. Without a counter or a regular interval, it is the same as `arrived`."""
    cause: Cause | None = None
    """The largest of `lost`."""
    lost: dict[Cause, Whole]
    margin_db: Number | None = None
    """The median SNR at the best gateway, above the floor of the spreading factor."""
    only_gateway: Id | None = None
    """Nine in ten of its uplinks reached no other."""
    last_heard: datetime | None = None
    is_silent: bool
    """Whether it stopped well before the log did. What it has sent since is not in `sent`."""
    is_judged: bool
    """Whether the log holds enough of it for a new order."""
    adr: bool | None = None
    now: AuditedOrder | None = None
    """None if the log has no SNR or no planned data rate for it."""
    advice: AuditedOrder | None = None
    change: Change | None = None
    """What the advice is to improve, if it is a new order."""


class AuditedGateway(Document):
    id: Id
    name: str | None = None
    uplinks: Whole
    devices: Whole
    only_for: list[Id]
    """The devices whose `only_gateway` it is."""


class Outage(Document):
    gateway: Id | None = None
    """None if the whole log is silent."""
    start: datetime
    end: datetime | None = None
    """None if it lasts to the end of the log."""
    lost: Whole
    devices: Whole


class Period(Document):
    start: datetime
    arrived: Whole
    lost: Number
    """A gap's readings are spread evenly over it."""


class Audit(Document):
    region: RegionName
    delivery: Number
    """The share of its readings that each device should deliver."""
    start: datetime | None = None
    end: datetime | None = None
    sent: Whole
    arrived: Whole
    devices: list[AuditedDevice]
    """Those that lost most come first."""
    gateways: list[AuditedGateway]
    outages: list[Outage]
    periods: list[Period]
    assumptions: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    def to_json(self, indent: int | None = None) -> str:
        """Every device has every field, which may be null."""
        return self.model_dump_json(indent=indent)
