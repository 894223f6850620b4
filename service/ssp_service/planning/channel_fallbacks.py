"""Prepare fallbacks for the loss of a channel. This is a task of its own, so that it delays no allocation."""

import contextlib
import itertools

from ssp_service.errors import SupersededError
from ssp_service.settings import Planning
from ssp_service.store import Networks
from ssp_service.store.channel_fallbacks import ChannelFallbacks
from ssp_service.store.drafts import Draft
from ssp_service.store.snapshots import Snapshot
from ssp_solver import Allocation, NetworkState, solve, verify
from ssp_solver.insight.summary import airtime_by_channel
from ssp_solver.replanning.fallbacks import channel_fallbacks
from ssp_solver.verifier.holding import value_if_it_holds

_LEAST_GAP = 0.005
_SHARE_OF_TIME = 0.25


def prepare_fallbacks(store: Networks, snapshot: Snapshot, ticket: str, planning: Planning) -> None:
    """Each is stored as soon as it is found. It ends early when another version is published, or room runs out."""
    state, stored = NetworkState.parse(snapshot.state), store.publications.stored(snapshot)
    current, alone = stored.current, stored.fallback
    if not (current and alone and current.band.channels and state.channels):
        return
    with contextlib.suppress(SupersededError):
        fallbacks = ChannelFallbacks(store.transactions, snapshot, ticket)
        for name in fallbacks.unchecked():
            if value_if_it_holds(state, fallbacks.read(name)) is None:
                fallbacks.drop(name)
            else:
                fallbacks.confirm(name)
        if fallbacks.are_complete:
            return
        airtime = airtime_by_channel(current)
        busiest_first = sorted(airtime, key=lambda channel: -airtime[channel])
        proven = _with_valid_proof(state, current, planning)
        found = channel_fallbacks(state, proven, gap=planning.gap, time_limit_s=planning.time_limit_s)
        for fallback, without in zip(found, itertools.chain(busiest_first, itertools.repeat(None)), strict=False):
            if not fallbacks.add(Draft.following(current, fallback, state, alone), without):
                return


def _with_valid_proof(state: NetworkState, current: Allocation, planning: Planning) -> Allocation:
    """A fallback with the same orders borrows their proof, and that of a kept allocation is for an earlier state."""
    if not any(violation.rule in ("bound", "prices") for violation in verify(state, current).violations):
        return current
    framed = state.model_copy(update={"access": state.access.model_copy(update={"slots": current.slots})})
    time_limit_s = _SHARE_OF_TIME * planning.time_limit_s
    fresh = solve(framed, gap=max(planning.gap, _LEAST_GAP), time_limit_s=time_limit_s, start=current)
    return current.model_copy(update={"prices": fresh.prices, "objective": fresh.objective})
