"""The explanations of a LoRaWAN allocation. `ssp_solver.lorawan.explaining` works them out."""

from typing import Literal

from ssp_documents.allocation import LorawanDevice, UnservedDevice
from ssp_documents.base import Document
from ssp_solver.insight.origins import GainOrigin

LorawanBottleneck = Literal["signal", "collisions", "demodulators", "band", "outage", "reclaimed"]


class LorawanMargins(Document):
    """What limits a LoRaWAN network. Each loss is a share of readings, averaged over the devices that have an order."""

    bottleneck: LorawanBottleneck
    """`outage` if devices are cut off while nodes are down or grants have expired, and `reclaimed` while the band or a
    channel is. `band` if the mesh cannot carry all that the routers hear."""
    lost_to_signal: float
    """What would be lost with the air to itself. It includes the devices' own `loss`."""
    lost_to_demodulators: float
    lost_to_collisions: float
    busiest_gateway: str | None = None
    """The one at which most frames find no demodulator free."""
    sentence: str


class Hearing(Document):
    """What becomes of one transmission at one gateway."""

    node: str
    snr_db: float
    """The mean that is planned for, after the fade margin."""
    floor_db: float
    above_floor: float
    """The chance that it reaches the floor."""
    busy: float | None = None
    """The chance that it then finds no demodulator free. Absent if the gateway's frames reach no base station."""
    collides: float | None = None
    """The chance that another frame then destroys it."""
    received: float
    """The chance that it is received and forwarded."""
    sentence: str


class OtherOrder(Document):
    """What an order would give the device, if all the others stayed as they are."""

    spreading_factor: int
    tx_power_index: int
    transmissions: int
    delivery: float
    battery_days: float
    sentence: str


class LorawanExplanation(Document):
    id: str
    sentence: str
    orders: LorawanDevice | None = None
    unserved: UnservedDevice | None = None
    why: str | None = None
    """Why it has this order, if it has one."""
    gateways: list[Hearing]
    """The strongest first."""
    cheaper: list[OtherOrder]
    """The next cheaper lawful order. Then the cheapest that would do, or else the cheaper one that delivers most."""
    missing_db: float | None = None
    """For an unserved device: how much stronger all its gains must be. Absent if no signal would do."""
    gains: list[GainOrigin]
    """Where its strongest gain comes from."""
    remedies: list[str]
    """For an unserved device: what would have to change."""
    margins: LorawanMargins
