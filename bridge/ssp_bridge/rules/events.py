"""A broker's messages as a report's uplinks."""

import json
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

from ssp_documents.errors import InputError
from ssp_documents.lorawan import REGIONS, RegionName
from ssp_documents.requests import Uplink
from ssp_importers.surveys.uplinks.reporting import gateway_id, report_uplink
from ssp_importers.surveys.uplinks.servers import uplinks_in

Skipped = Literal["malformed", "other_region"]


class Message(NamedTuple):
    topic: str
    payload: bytes
    at: float
    stretch: str
    """Names a time of unbroken listening: no message is missing between two of the same stretch."""


@dataclass
class Event:
    uplink: dict[str, Any]
    """An entry of a report's `uplinks[]`."""
    at: float
    """When the bridge received it."""
    address: str
    positions: dict[str, dict[str, float]]
    """By gateway."""
    tenant: str = ""
    labels: str = ""
    """The device's profile and tags, as a text that changes when they do."""

    @property
    def device(self) -> str:
        return str(self.uplink["id"])


class EventReader:
    """It starts a new `session` wherever the bridge may have missed an uplink, so that the gap is no radio loss."""

    def __init__(self, region: RegionName) -> None:
        self._region, self._unread, self._losses = REGIONS[region], Counter[str](), 0
        self._other_regions = tuple(name.lower() for name in REGIONS if name != region)

    def note_loss(self) -> None:
        """Uplinks that were read have not reached the controller."""
        self._losses += 1

    def read(self, message: Message) -> Event | Skipped:
        try:
            return self._read(message)
        except (ValueError, RecursionError, InputError):
            self._unread[message.topic] += 1
            return "malformed"

    def _read(self, message: Message) -> Event | Skipped:
        event = json.loads(message.payload)
        if not (isinstance(event, dict) and (uplink := report_uplink(event, self._region))):
            raise ValueError("It is not an uplink.")
        # One ChirpStack can serve several regions, whose data rates have the same numbers.
        if str(event.get("regionConfigId")).lower().startswith(self._other_regions):
            return "other_region"
        address = uplink.get("session", "")
        uplink["session"] = f"{address}.{message.stretch}.{self._losses}.{self._unread[message.topic]}"
        uplink["at"] = uplink["at"] or datetime.fromtimestamp(message.at, UTC).isoformat()
        # One bad entry would get a whole report refused.
        Uplink.parse(uplink)
        positions = {
            gateway_id(one.receiver): dict(one.place)
            for one in next(uplinks_in(event)).receptions
            if one.place and one.receiver.names
        }
        about = event["deviceInfo"] if isinstance(event.get("deviceInfo"), dict) else {}
        labels = json.dumps([about.get("deviceProfileId"), about.get("tags")], sort_keys=True)
        return Event(uplink, message.at, address, positions, str(about.get("tenantId", "")), labels)
