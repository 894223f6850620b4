"""Verified allocations that do without the harvested band, or without one of its channels."""

from collections.abc import Iterator

import numpy as np

from ssp_solver.documents.allocation import Allocation, MarginSpent, Objective, UsedBand
from ssp_solver.documents.state import NetworkState
from ssp_solver.insight.summary import airtime_by_channel
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import relative_gap
from ssp_solver.reasons import explain_unserved, state_warnings
from ssp_solver.replanning import replanned, rerouted
from ssp_solver.solving import solve
from ssp_solver.verifier import checked, verify

# This solve goes with another, and must not hold that one up.
_LEAST_GAP = 0.005
_SHARE_OF_TIME = 0.25


def base_stations_alone(
    state: NetworkState, *, gap: float, time_limit_s: float, start: Allocation | None = None
) -> Allocation:
    """The fallback, and the yardstick for what the mesh gains. `gap` and `time_limit_s` are the main solve's."""
    state = state.without_band()
    return checked(
        state, solve(state, gap=max(gap, _LEAST_GAP), time_limit_s=_SHARE_OF_TIME * time_limit_s, start=start)
    )


def channel_fallbacks(
    state: NetworkState, allocation: Allocation, *, gap: float, time_limit_s: float
) -> Iterator[Allocation]:
    """What could follow the loss of a channel that `allocation` uses. Each takes up to a quarter of `time_limit_s`.

    First comes one for each channel, the busiest first, that does without it everywhere. Where that changes devices'
    orders, there follow some that do without it at one node, and change none.
    """
    airtime, costly = airtime_by_channel(allocation), []
    for channel in sorted(airtime, key=lambda channel: -airtime[channel]):
        lost = state.without_channel(channel)
        if not (found := _same_orders(lost, allocation, time_limit_s)):
            costly.append(channel)
            limits = {"gap": max(gap, _LEAST_GAP), "time_limit_s": _SHARE_OF_TIME * time_limit_s}
            found = checked(lost, replanned(lost, allocation, **limits))
        yield found
    for channel in costly:
        waiting = _users(allocation, channel)
        while waiting:
            waiting.remove(node := min(waiting))
            if found := _same_orders(state.without_channel(channel, [node]), allocation, time_limit_s):
                waiting &= _users(found, channel)
                yield found


def _same_orders(state: NetworkState, allocation: Allocation, time_limit_s: float) -> Allocation | None:
    found = rerouted(state, allocation, _SHARE_OF_TIME * time_limit_s / 2)
    return found if found and verify(state, found) else None


def _users(allocation: Allocation, channel: str) -> set[str]:
    sends = (send for entry in allocation.schedule for send in entry.sends or () if send.channel == channel)
    return {node for send in sends for node in (send.sender, send.receiver)}


def without_mesh(state: NetworkState, allocation: Allocation) -> Allocation:
    """Devices at base stations keep their orders, and the others stop. It moves nobody, so no outage can spoil it."""
    assert allocation.prices is not None
    assert allocation.objective.upper_bound is not None
    state = state.without_band()
    network = Network.build(state, allocation.slots)
    row = {name: u for u, name in enumerate(network.device_ids)}
    direct = [device for device in allocation.devices if len(device.routes[0].path) == 1]
    served = np.array([row[device.id] for device in direct], dtype=np.int64)
    value = float(network.score(served, np.array([device.efficiency_bits_per_j for device in direct])).sum())
    # The same prices prove a bound here too: there is no link, and each device more that is left out adds ν.
    dropped = len(allocation.devices) - len(direct)
    bound = max(value, allocation.objective.upper_bound + allocation.prices.admission * dropped)
    gap = relative_gap(network.objective, value, bound, float(network.weight[served].sum()))
    left_out = np.setdiff1d(np.arange(len(row)), served)
    changes = {
        "objective": Objective(kind=network.objective, value=value, upper_bound=bound, gap=gap),
        "band": UsedBand(usable_hz=0, channels=network.mesh.channels_used([])),
        "devices": direct,
        "unserved": explain_unserved(network, left_out, sum(device.subchannels for device in direct), 0),
        "margin_spent": allocation.margin_spent and MarginSpent(devices=allocation.margin_spent.devices),
        "links": [],
        "schedule": [],
        "warnings": ["Devices at routers have been stopped until the next plan.", *state_warnings(state, network)],
    }
    return checked(state, allocation.model_copy(update=changes))
