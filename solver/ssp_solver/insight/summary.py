"""An allocation in a few figures."""

import math
from statistics import fmean

from ssp_solver.documents.allocation import Allocation
from ssp_solver.documents.base import Document
from ssp_solver.documents.state import NetworkState


class Summary(Document):
    served: int
    unserved: int
    value: float
    """Of the objective."""
    gap: float | None = None
    efficiency_bits_per_j: float
    """The mean over the served."""
    served_by_base_stations_alone: int
    gain_over_base_stations: float | None = None
    """The objective over that of base stations alone; for `fair`, the ratio of the geometric means of efficiency."""
    usable_hz: float
    airtime: float
    """The share of the mesh frame that is scheduled."""
    subchannels_used: int
    subchannels: int
    """In all slots together."""


def summarise(state: NetworkState, allocation: Allocation, alone: Allocation) -> Summary:
    """`alone` is the allocation for the same state without its band."""
    efficiency = [device.efficiency_bits_per_j for device in allocation.devices]
    return Summary(
        served=len(allocation.devices),
        unserved=len(allocation.unserved),
        value=allocation.objective.value,
        gap=allocation.objective.gap,
        efficiency_bits_per_j=fmean(efficiency or [0]),
        served_by_base_stations_alone=len(alone.devices),
        gain_over_base_stations=_level(allocation) / _level(alone) if alone.devices and efficiency else None,
        usable_hz=allocation.band.usable_hz,
        airtime=sum(entry.share for entry in allocation.schedule),
        subchannels_used=sum(device.subchannels for device in allocation.devices),
        subchannels=state.access.subchannels * allocation.slots,
    )


def _level(allocation: Allocation) -> float:
    if allocation.objective.kind == "fair":
        return math.exp(fmean(math.log(device.efficiency_bits_per_j) for device in allocation.devices))
    return allocation.objective.value
