"""Compute an allocation's headline figures."""

import math
from statistics import fmean

from ssp_documents.allocation import Allocation
from ssp_documents.state import NetworkState
from ssp_documents.summary import Batteries, Summary, changes_a_year
from ssp_solver.schemes import scheme_of


def summarise(state: NetworkState, allocation: Allocation, alone: Allocation) -> Summary:
    """`alone` is the allocation for the same state without its band."""
    return Summary(
        served=len(allocation.devices),
        unserved=len(allocation.unserved),
        value=allocation.objective.value,
        gap=allocation.objective.gap,
        served_by_base_stations_alone=len(alone.devices),
        gain_over_base_stations=_gain(allocation, alone) if alone.devices and allocation.devices else None,
        batteries=Batteries.of(allocation),
        batteries_with_base_stations_alone=Batteries.of(alone),
        usable_hz=allocation.band.usable_hz,
        airtime=sum(entry.share for entry in allocation.schedule),
        airtime_by_channel=None if allocation.band.channels is None else airtime_by_channel(allocation),
        **scheme_of(state).figures(state, allocation),
    )


def airtime_by_channel(allocation: Allocation) -> dict[str, float]:
    airtime = {channel.id: 0.0 for channel in allocation.band.channels or ()}
    for entry in allocation.schedule:
        for channel in {send.channel for send in entry.sends or () if send.channel is not None}:
            airtime[channel] += entry.share
    return airtime


def _gain(allocation: Allocation, alone: Allocation) -> float | None:
    if allocation.objective.kind != "battery":
        return _level(allocation) / _level(alone)
    # A device that is not served changes no battery, which is no credit to base stations alone.
    changes = {device.id: changes_a_year(device) for device in allocation.devices}
    both = [
        (changes[one.id], without) for one in alone.devices if (without := changes_a_year(one)) and changes.get(one.id)
    ]
    return sum(without for _, without in both) / sum(relayed for relayed, _ in both) if both else None


def _level(allocation: Allocation) -> float:
    if allocation.objective.kind == "fair":
        return math.exp(fmean(math.log(device.efficiency_bits_per_j) for device in allocation.devices))
    return allocation.objective.value
