"""Prepare fallbacks for the loss of a channel or a grant. This task of its own delays no allocation."""

import contextlib

from ssp_service.errors import SupersededError
from ssp_service.live import Networks
from ssp_service.live.channel_fallbacks import ChannelFallbacks
from ssp_service.live.snapshots import Snapshot
from ssp_service.planning.sleeping import draft_of, holdings_of, is_within, replan_around
from ssp_service.settings import Planning
from ssp_solver import Allocation, NetworkState, verify
from ssp_solver.budget import Budget
from ssp_solver.replanning.fallbacks import channel_fallbacks, fallback_limits, next_expiries, same_orders
from ssp_solver.replanning.holdings import Holdings
from ssp_solver.schemes import scheme_of


def prepare_fallbacks(store: Networks, snapshot: Snapshot, ticket: str, planning: Planning) -> None:
    """Each is stored as soon as it is found. It ends early when another version is published, or room runs out."""
    if planning.fallbacks != "all":
        return
    state, stored = NetworkState.parse(snapshot.state), store.publications.stored(snapshot)
    current, alone, holdings = stored.current, stored.fallback, holdings_of(stored, state)
    if not (current and holdings and alone):
        return
    with contextlib.suppress(SupersededError):
        fallbacks = ChannelFallbacks(store.transactions, snapshot, ticket)
        for name in fallbacks.unchecked():
            if not scheme_of(state).holds(state, fallbacks.read(name)):
                fallbacks.drop(name)
            else:
                fallbacks.confirm(name)

        def replan(lost: NetworkState) -> Allocation | None:
            return _within_own_blocks(lost, holdings, stored.now, planning)

        expiries = fallbacks.missing_for_expiries(next_expiries(state, current))
        has_all_channels = fallbacks.are_complete or not (current.band.channels and state.channels)
        if has_all_channels and not expiries:
            return
        budget = Budget(**fallback_limits(planning.gap, planning.time_limit_s))
        proven = scheme_of(state).with_valid_proof(state, current, budget)
        for name, nodes in expiries.items():
            lost = state.with_expired(nodes)
            if fallback := same_orders(lost, proven, planning.time_limit_s) or replan(lost):
                fallbacks.add(draft_of(state, fallback, alone), None, name)
        if has_all_channels:
            return
        for fallback, without in channel_fallbacks(state, proven, replan, planning.time_limit_s):
            if not fallbacks.add(draft_of(state, fallback, alone), without):
                return


def _within_own_blocks(lost: NetworkState, holdings: Holdings, now: float, planning: Planning) -> Allocation | None:
    """None unless it verifies. Where devices sleep it may move no block, as another fallback may follow it at once."""
    found = replan_around(lost, holdings, now, in_advance=True, **fallback_limits(planning.gap, planning.time_limit_s))
    assert found.new is not None
    before = {order.id: order for order in holdings.current.devices}
    is_restricted = holdings.sleepers and found.new.slots
    if is_restricted and not all(is_within(order, before.get(order.id)) for order in found.new.devices):
        return None
    return found.new if verify(found.state, found.new) else None
