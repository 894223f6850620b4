"""LoRaWAN: a state's `access.lorawan`, a device's settings, and the regions' limits.

The regions are those of the LoRa Alliance's Regional Parameters RP002-1.0.3, as The Things Stack has them. Only the
data rates of 125 kHz are planned.
"""

import math
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from ssp_documents.base import WHOLE, Input, Number

RegionName = Literal["EU868", "US915", "AU915", "AS923", "IN865"]
OrderOutcome = Literal["waiting", "applied", "refused", "never_taken", "unconfirmed", "not_written"]
"""What has become of an order that a bridge gave to a network server."""
SPREADING_FACTORS = range(7, 13)
MOST_TRANSMISSIONS = 3
"""In an order of ours. A device that takes no orders may repeat itself up to 15 times."""
FRAME_OVERHEAD_BYTES = 13
DEFAULT_RADIO, DEFAULT_BATTERY_J = "sx1262", 25_000.0
_SHORT_DWELL_S = 0.4

Chance = Annotated[Number, Field(gt=0, lt=1)]
FadingDb = Annotated[Number, Field(ge=0, le=20)]
PayloadBytes = Annotated[int, Field(strict=True, ge=0, le=242), WHOLE]
PowerIndex = Annotated[int, Field(strict=True, ge=0, le=15), WHOLE]
Transmissions = Annotated[int, Field(strict=True, ge=1, le=15), WHOLE]


def floor_db(spreading_factor: int) -> float:
    """The least SNR at which a frame can be received."""
    return -7.5 - 2.5 * (spreading_factor - 7)


def airtime_s(spreading_factor: int, payload_bytes: int) -> float:
    """At 125 kHz and a coding rate of 4/5, with a header, a CRC and a preamble of 8 symbols."""
    bits = 8 * (payload_bytes + FRAME_OVERHEAD_BYTES) - 4 * spreading_factor + 44
    blocks = max(math.ceil(bits / (4 * (spreading_factor - 2 * (spreading_factor >= 11)))), 0)
    return float((20.25 + 5 * blocks) * 2**spreading_factor / 125e3)


class Region(NamedTuple):
    most_payload_bytes: tuple[int, ...]
    """By data rate. The last is SF7, and each one before it is a spreading factor slower."""
    highest_dbm: float
    """The EIRP at power index 0. Each index is 2 dB lower."""
    last_index: int
    duty_cycle: float | None = None
    dwell_s: float | None = None
    most_payload_bytes_with_dwell: tuple[int, ...] | None = None
    """Under a dwell time of 400 ms, where the region has a table for that. −1 bars a data rate."""

    def data_rate(self, spreading_factor: int) -> int | None:
        """None if the region has no such data rate."""
        rate = len(self.most_payload_bytes) + 6 - spreading_factor
        return rate if rate >= 0 else None

    def spreading_factor(self, data_rate: int) -> int | None:
        """None unless the data rate is one of the region's at 125 kHz."""
        return len(self.most_payload_bytes) + 6 - data_rate if 0 <= data_rate < len(self.most_payload_bytes) else None


_USUAL, _WITH_DWELL = (51, 51, 51, 115, 242, 242), (-1, -1, 11, 53, 125, 242)
REGIONS: dict[RegionName, Region] = {
    "EU868": Region(_USUAL, 16, 7, duty_cycle=0.01),
    "US915": Region((11, 53, 125, 242), 30, 14, dwell_s=_SHORT_DWELL_S),
    "AU915": Region(_USUAL, 30, 14, dwell_s=_SHORT_DWELL_S, most_payload_bytes_with_dwell=_WITH_DWELL),
    "AS923": Region((51, 51, 115, 115, 242, 242), 16, 7, None, _SHORT_DWELL_S, _WITH_DWELL),
    "IN865": Region(_USUAL, 30, 10),
}


class Settings(Input):
    """How a device sends."""

    spreading_factor: Annotated[int, Field(strict=True, ge=7, le=12), WHOLE]
    tx_power_index: PowerIndex = 0
    transmissions: Transmissions = 1


class Lorawan(Input):
    """Each node is a gateway. A device picks its own time and channel, and every node that hears it forwards it."""

    region: RegionName
    channels: Annotated[int, Field(strict=True, ge=1, le=96), WHOLE] = 8
    """Each transmission takes one at random."""
    duty_cycle: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The largest share of the time that a device may send. By default, the region's."""
    dwell_s: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """The longest frame. By default, the region's."""
    delivery: Chance = 0.95
    """The least chance that a reading arrives, for a device to count as served."""
    fading_db: FadingDb = 3
    """The standard deviation of a gain from frame to frame, drawn apart at each node."""
    rejection: Literal["goursaud", "croce"] = "goursaud"
    """The table of signal-to-interference ratios that a frame needs."""
    survive: Literal["none", "node", "band"] = "none"
    """A served device is to meet its delivery without any one `node`, or without the `band`, where an order can."""

    @property
    def plan(self) -> Region:
        """The region, with the duty cycle, dwell time and payloads that apply here."""
        region = REGIONS[self.region]
        dwell_s = self.dwell_s or region.dwell_s
        payloads = region.most_payload_bytes_with_dwell if dwell_s and dwell_s <= _SHORT_DWELL_S else None
        return region._replace(
            most_payload_bytes=payloads or region.most_payload_bytes,
            duty_cycle=self.duty_cycle or region.duty_cycle,
            dwell_s=dwell_s,
        )
