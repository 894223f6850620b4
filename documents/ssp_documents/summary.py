"""An allocation's headline figures."""

from typing import Self

from ssp_documents.allocation import AnyAllocation
from ssp_documents.base import Document
from ssp_documents.units import DAYS_A_YEAR


class Batteries(Document):
    """Battery figures for the served devices that have `battery_j` and `traffic_bps`."""

    devices: int
    changes_a_year: float
    """A battery that is flat already does not count here."""
    first_to_run_out: str
    first_days: float

    @classmethod
    def of(cls, allocation: AnyAllocation) -> Self | None:
        return cls.lasting({one.id: one.battery_days for one in allocation.devices if one.battery_days is not None})

    @classmethod
    def lasting(cls, days: dict[str, float]) -> Self | None:
        """From each device's `battery_days`."""
        if not days:
            return None
        first = min(days, key=days.__getitem__)
        changes = DAYS_A_YEAR * sum(1 / lasts for lasts in days.values() if lasts)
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
