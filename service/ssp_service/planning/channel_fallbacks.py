"""Prepare fallbacks for the loss of a channel or a grant. This task of its own delays no allocation."""

import contextlib

from ssp_service.errors import SupersededError
from ssp_service.live import Networks
from ssp_service.live.channel_fallbacks import ChannelFallbacks
from ssp_service.live.snapshots import Snapshot
from ssp_service.planning.sleeping import draft_of, holdings_of, is_within, replan_around
from ssp_service.settings import Planning
from ssp_solver import Allocation, NetworkState, solve, verify
from ssp_solver.replanning.fallbacks import channel_fallbacks, fallback_limits, next_expiries, same_orders
from ssp_solver.replanning.holdings import Holdings
from ssp_solver.verifier.holding import value_if_it_holds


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
            if value_if_it_holds(state, fallbacks.read(name)) is None:
                fallbacks.drop(name)
            else:
                fallbacks.confirm(name)

        def replan(lost: NetworkState) -> Allocation | None:
            return _within_own_blocks(lost, holdings, stored.now, planning)

        expiries = fallbacks.missing_for_expiries(next_expiries(state, current))
        has_all_channels = fallbacks.are_complete or not (current.band.channels and state.channels)
        if has_all_channels and not expiries:
            return
        proven = _with_valid_proof(state, current, planning)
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
    if holdings.sleepers and not all(is_within(order, before.get(order.id)) for order in found.new.devices):
        return None
    return found.new if verify(found.state, found.new) else None


def _with_valid_proof(state: NetworkState, current: Allocation, planning: Planning) -> Allocation:
    """A fallback with the same orders borrows their proof, and that of a kept allocation is for an earlier state."""
    if not any(violation.rule in ("bound", "prices") for violation in verify(state, current).violations):
        return current
    framed = state.model_copy(update={"access": state.access.model_copy(update={"slots": current.slots})})
    fresh = solve(framed, start=current, **fallback_limits(planning.gap, planning.time_limit_s))
    return current.model_copy(update={"prices": fresh.prices, "objective": fresh.objective})
