"""When the first battery runs out. An allocation's `battery_days` count from when each `battery_j` was true."""

from collections.abc import Mapping

from ssp_documents.allocation import AnyAllocation
from ssp_documents.state import NetworkState
from ssp_documents.units import SECONDS_A_DAY
from ssp_service.live.publications import BatteryReading


def dated_batteries(
    state: NetworkState, known: Mapping[str, BatteryReading], set_aside: list[str], now: float
) -> dict[str, BatteryReading]:
    """A figure that is only repeated, by a report or a posted state, keeps the time at which it was first seen."""
    dated = {name: known[name] for name in set_aside if name in known}
    for device in state.devices:
        old = known.get(device.id)
        if device.battery_j is not None or state.access.lorawan:
            dated[device.id] = old if old and old[0] == device.battery_j else (device.battery_j, now)
    return dated


def first_flat_at(allocation: AnyAllocation, batteries: Mapping[str, BatteryReading]) -> float | None:
    lasting = (one for one in allocation.devices if one.battery_days is not None and one.id in batteries)
    return min((batteries[one.id][1] + one.battery_days * SECONDS_A_DAY for one in lasting), default=None)
