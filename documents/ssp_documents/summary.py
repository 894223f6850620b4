"""An allocation's headline figures."""

from typing import Self

from ssp_documents.allocation import AnyAllocation, LorawanDevice, MaybeLorawan, ServedDevice
from ssp_documents.base import Document
from ssp_documents.units import DAYS_A_YEAR


def changes_a_year(entry: ServedDevice | LorawanDevice | MaybeLorawan) -> float:
    """Of full batteries, for a device's entry in an allocation. 0 if that is not known."""
    days = entry.full_battery_days or entry.battery_days
    return DAYS_A_YEAR / days if days else 0.0


class Batteries(Document):
    """Battery figures for the served devices that have `battery_j` and `traffic_bps`."""

    devices: int
    changes_a_year: float
    """Of full batteries. One that is flat already counts only with `battery_full_j`."""
    first_to_run_out: str
    first_days: float

    @classmethod
    def of(cls, allocation: AnyAllocation) -> Self | None:
        if not (days := {one.id: one.battery_days for one in allocation.devices if one.battery_days is not None}):
            return None
        first, changes = min(days, key=days.__getitem__), sum(map(changes_a_year, allocation.devices))
        return cls(devices=len(days), changes_a_year=changes, first_to_run_out=first, first_days=days[first])


class Summary(Document):
    served: int
    unserved: int
    value: float
    """The value of the objective."""
    gap: float | None = None
    efficiency_bits_per_j: float
    """The mean over the served devices."""
    served_by_base_stations_alone: int
    gain_over_base_stations: float | None = None
    """The objective over that of base stations alone; for `fair`, the ratio of the geometric means of efficiency.
    For `battery`, how many times as often base stations alone would change the batteries that both serve."""
    batteries: Batteries | None = None
    batteries_with_base_stations_alone: Batteries | None = None
    usable_hz: float
    airtime: float
    """The share of the mesh frame that is scheduled."""
    airtime_by_channel: dict[str, float] | None = None
    """The share of the frame in which each channel in use has a send."""
    subchannels_used: int
    subchannels: int
    """The sub-channels of all slots together."""
    delivery: float | None = None
    """With LoRaWAN: the mean chance that a served device's reading arrives."""
    spreading_factors: dict[int, int] | None = None
    """With LoRaWAN: how many served devices have each."""
