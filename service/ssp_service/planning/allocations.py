"""One round of planning: solve a network's newest state, and publish the result unless the current one can stay."""

import contextlib
from collections.abc import Callable
from functools import partial

from ssp_documents.allocation import Allocation
from ssp_documents.answers import CAUSES
from ssp_documents.changes import changes_between
from ssp_documents.state import NetworkState
from ssp_service.control.storing import next_deadline
from ssp_service.planning.beside import solving_beside
from ssp_service.planning.ledger import ledger_of
from ssp_service.planning.sleeping import Round, awaited_devices, holdings_of, needs_holdings, replan_around
from ssp_service.settings import Planning
from ssp_service.store import Networks
from ssp_service.store.drafts import Draft
from ssp_service.store.publications import Outcome, Proposal, Stored
from ssp_service.store.snapshots import Snapshot
from ssp_solver import solve, verify
from ssp_solver.radio.band import usable_hz
from ssp_solver.radio.reuse import reusing_arrays
from ssp_solver.replanning.fallbacks import base_stations_alone, fallback_limits, without_mesh
from ssp_solver.replanning.holdings import Holdings
from ssp_solver.verifier import checked


def plan(store: Networks, snapshot: Snapshot, ticket: str, planning: Planning) -> Outcome:
    state, stored = NetworkState.parse(snapshot.state), store.publications.stored(snapshot)
    alone = partial(
        base_stations_alone, state, gap=planning.gap, time_limit_s=planning.time_limit_s, start=stored.fallback
    )
    forks = planning.may_fork and len(state.devices) >= planning.large_from and usable_hz(state.band) > 0
    with reusing_arrays(), solving_beside(alone) if forks else contextlib.nullcontext(alone) as solve_alone:
        return _plan(store, snapshot, ticket, planning, state, stored, solve_alone)


def _plan(
    store: Networks,
    snapshot: Snapshot,
    ticket: str,
    planning: Planning,
    state: NetworkState,
    stored: Stored,
    solve_alone: Callable[[], Allocation],
) -> Outcome:
    is_large = len(state.devices) >= planning.large_from
    # The replacement for a stale channel fallback is published even while paused.
    repairs_mesh = stored.is_stopgap and bool(stored.current and stored.current.band.usable_hz)
    # A pause holds back a return to the band, so a stale fallback is first replaced by a plan without the band.
    if interim := snapshot.paused and stored.is_stopgap and not repairs_mesh and usable_hz(state.band) > 0:
        state = state.without_band()
    holdings = holdings_of(stored, state)
    outcome = _next_allocation(state, stored, holdings, "state" in snapshot.causes, planning)
    new, newest = outcome.new, outcome.new or stored.current
    assert newest is not None
    # What routers will be following once this round is over.
    live = stored.current if new is None or (snapshot.paused and new.band.usable_hz and not repairs_mesh) else new
    if live is new:
        state, holdings = outcome.state, Holdings(newest, newest.earlier_orders or (), state.sleepers())

    alone = newest
    if newest.band.usable_hz and (
        planning.fallbacks == "all" or (planning.fallbacks == "band" and not needs_holdings(state))
    ):
        alone = solve_alone()

    def following(before: Allocation | None, after: Allocation) -> Draft:
        return Draft.following(before, after, state, alone)

    on_band, refreshed = (
        live if live and live.band.usable_hz and planning.fallbacks != "none" else None,
        None if new else _refreshed(outcome, newest, must_prove=is_large),
    )
    stands_still = (
        on_band
        and planning.fallbacks == "all"
        and (on_band is new or (not stored.has_own_standstill and verify(state, on_band)))
    )

    def standstill() -> Draft | None:
        return following(on_band, without_mesh(state, on_band)) if on_band and stands_still else None

    proposal = Proposal(
        cause=next((cause for cause in CAUSES if cause in snapshot.causes), "report"),
        draft=following(stored.current, new) if new else None,
        fallback=following(on_band, _fallback(state, holdings, alone, stored.now, planning)) if on_band else None,
        standstill=None if is_large else standstill(),
        interim=interim,
        refreshed=following(stored.current, refreshed[0]) if refreshed else None,
        is_proven_anew=bool(refreshed and refreshed[1]),
        sleepers=state.sleepers() if state.policy.order_delivery == "on_wake" else None,
        awaited=awaited_devices(holdings) if holdings and outcome.awaits_room else (),
        storing_ends_at=next_deadline(live, stored.now) if live else None,
        ledger_follows=is_large,
    )
    done = store.publications.commit(snapshot, ticket, proposal, planning.history)
    if is_large and done in ("published", "kept"):
        # Nobody waits for these, so a large network publishes first.
        proven = new or (refreshed[0] if refreshed and refreshed[1] else None)
        ledger = ledger_of(state, proven) if proven and not interim else None
        store.ledgers.add_to_round(snapshot, ticket, snapshot.version + bool(new), standstill(), ledger)
    return done


def _next_allocation(
    state: NetworkState, stored: Stored, holdings: Holdings | None, posted: bool, planning: Planning
) -> Round:
    """Its `new` allocation is verified, and None if the current one stays."""
    if holdings is None or (posted and _is_another_network(state, holdings)):
        state = state.model_copy(update={"stored": []})
        start = stored.current if state.access.slots == "auto" else None
        new = solve(state, gap=planning.gap, time_limit_s=planning.time_limit_s, start=start)
        return Round(state, None, None if new == stored.current else checked(state, new))
    # A kept allocation has the figures of an earlier state. That will not do after a post, nor for a channel's
    # fallback, whose figures are those of the loss that it was prepared for.
    must_verify = posted or stored.is_channel_fallback
    found = replan_around(
        state, holdings, stored.now, must_verify=must_verify, gap=planning.gap, time_limit_s=planning.time_limit_s
    )
    if found.new is None or found.new == stored.current:
        return Round(found.state, found.replanning, None)
    return Round(found.state, found.replanning, checked(found.state, found.new))


def _is_another_network(state: NetworkState, holdings: Holdings) -> bool:
    """Whether so few devices have an order that keeping those is not worth a worse plan."""
    known = {device.id for device in holdings.current.devices}
    return not needs_holdings(state) and 2 * sum(device.id in known for device in state.devices) < len(state.devices)


def _refreshed(kept: Round, current: Allocation, *, must_prove: bool) -> tuple[Allocation, bool] | None:
    """The current allocation with the newest battery lives and warnings, if those changed; and if its proof is new.

    Adjustments start from figures and a proof that are true, so with `must_prove` it gets all of them anew.
    """
    if not (replanning := kept.replanning):
        return None
    if must_prove:
        same = replanning.steady_allocation(improves=False)
        if not any(changes_between(current, same).to_dict().values()) and verify(kept.state, same):
            return same, True
    found, is_proven = current, False
    if options := replanning.with_fresh_batteries():
        found, is_proven = (options[0], True) if verify(kept.state, options[0]) else (options[-1], False)
    found = replanning.with_fresh_warnings(found) or found
    return None if found is current else (found, is_proven)


def _fallback(
    state: NetworkState, holdings: Holdings | None, alone: Allocation, now: float, planning: Planning
) -> Allocation:
    """For the loss of the band. Where devices sleep or can wait, it keeps as many orders as it can."""
    if not (holdings and needs_holdings(state)):
        return alone
    found = replan_around(
        state.without_band(), holdings, now, in_advance=True, **fallback_limits(planning.gap, planning.time_limit_s)
    )
    assert found.new is not None
    return checked(found.state, found.new)
