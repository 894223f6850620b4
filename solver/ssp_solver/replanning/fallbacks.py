"""Verified allocations that do without the harvested band, or without one of its channels."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import TypedDict

from ssp_documents.allocation import Allocation
from ssp_documents.state import NetworkState
from ssp_solver.budget import Budget
from ssp_solver.insight.summary import airtime_by_channel
from ssp_solver.schemes import checked, scheme_of, solve, verify

# Fallbacks get a looser gap and less time, so that they do not delay the main solve.
_LEAST_GAP = 0.005
_SHARE_OF_TIME = 0.25
_CLOSE_TOGETHER = timedelta(minutes=1)


class SolveLimits(TypedDict):
    gap: float
    time_limit_s: float


def fallback_limits(gap: float, time_limit_s: float) -> SolveLimits:
    """From those of the main solve."""
    return {"gap": max(gap, _LEAST_GAP), "time_limit_s": _SHARE_OF_TIME * time_limit_s}


def base_stations_alone(
    state: NetworkState, *, gap: float, time_limit_s: float, start: Allocation | None = None
) -> Allocation:
    """Solve without the band, as a fallback and as a baseline. `gap` and `time_limit_s` are the main solve's."""
    state = state.without_band().model_copy(update={"stored": []})
    return checked(state, solve(state, start=start, **fallback_limits(gap, time_limit_s)))


def channel_fallbacks(
    state: NetworkState,
    allocation: Allocation,
    replan: Callable[[NetworkState], Allocation | None],
    time_limit_s: float,
) -> Iterator[tuple[Allocation, str | None]]:
    """Yield fallbacks for the channels in use, each with the channel that it does without everywhere, if any.

    `replan` gives a verified allocation for a state in which the same orders cannot be carried.

    First comes one for each channel, the busiest first, that does without it everywhere. Where that changes devices'
    orders, there follow some that do without it at one node, and change none.
    """
    airtime, costly = airtime_by_channel(allocation), []
    for channel in sorted(airtime, key=lambda channel: -airtime[channel]):
        lost = state.without_channel(channel)
        if not (found := same_orders(lost, allocation, time_limit_s)):
            costly.append(channel)
            found = replan(lost)
        if found:
            yield found, channel
    for channel in costly:
        waiting = _users(allocation, channel)
        while waiting:
            waiting.remove(node := min(waiting))
            if found := same_orders(state.without_channel(channel, [node]), allocation, time_limit_s):
                waiting &= _users(found, channel)
                yield found, None


def same_orders(state: NetworkState, allocation: Allocation, time_limit_s: float) -> Allocation | None:
    """A verified allocation that carries the same orders over what is left of the mesh, if there is one."""
    found = scheme_of(state).rerouted(state, allocation, Budget(time_limit_s=_SHARE_OF_TIME * time_limit_s / 2))
    return found if found and verify(state, found) else None


def next_expiries(state: NetworkState, allocation: Allocation) -> list[list[str]]:
    """The nodes whose grants will be over when the mesh next loses one, and those that will be a minute later.

    Nodes ask their database one after another, so grants often end seconds apart: too close to plan between them.
    """
    on_mesh = {node for link in allocation.links for node in (link.sender, link.receiver)}
    ends = state.band.expires_at if state.band else {}
    if not (state.band and (used := [ends[node] for node in on_mesh - {*state.band.expired_nodes} if node in ends])):
        return []
    last = max(end for end in used if end <= min(used) + _CLOSE_TOGETHER)
    return [sorted(node for node, end in ends.items() if end <= time) for time in sorted({min(used), last})]


def _users(allocation: Allocation, channel: str) -> set[str]:
    sends = (send for entry in allocation.schedule for send in entry.sends or () if send.channel == channel)
    return {node for send in sends for node in (send.sender, send.receiver)}
