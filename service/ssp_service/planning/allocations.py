"""One round of planning: solve a network's newest state, and publish the result unless the current one can stay."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ssp_documents.allocation import Allocation
from ssp_documents.answers import CAUSES
from ssp_documents.state import NetworkState
from ssp_service.control.orders.storing import next_deadline
from ssp_service.live import Networks
from ssp_service.live.drafts import Draft
from ssp_service.live.publications import Findings, Outcome, Stored
from ssp_service.live.snapshots import Snapshot
from ssp_service.planning.batteries import dated_batteries, first_flat_at
from ssp_service.planning.beside import solving_beside
from ssp_service.planning.ledger import ledger_of
from ssp_service.planning.recovery import recovering
from ssp_service.planning.sleeping import Round, awaited_devices, draft_of, holdings_of, needs_holdings, replan_around
from ssp_service.records import compact
from ssp_service.settings import Planning
from ssp_solver import solve, verify
from ssp_solver.radio.band import usable_hz
from ssp_solver.radio.reuse import reusing_arrays
from ssp_solver.replanning.fallbacks import base_stations_alone, fallback_limits
from ssp_solver.replanning.holdings import Holdings
from ssp_solver.schemes import checked, scheme_of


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
    # The replacement for an outdated channel fallback is published even while paused.
    repairs_mesh = stored.is_outdated and bool(stored.current and stored.current.band.usable_hz)
    # A pause holds back a return to the band, so an outdated fallback is first replaced by a plan without the band.
    if interim := snapshot.paused and stored.is_outdated and not repairs_mesh and usable_hz(state.band) > 0:
        state = state.without_band()
    holdings = holdings_of(stored, state)
    outcome = _next_allocation(state, stored, holdings, snapshot, planning)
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

    drafts, is_proven = dict[str, Draft](), _must_verify(snapshot, stored)
    if new:
        drafts["plan"] = draft_of(state, new, alone, may_collide=outcome.may_collide)
    elif outcome.replanning and (refreshed := outcome.replanning.with_new_figures(must_prove=is_large)):
        drafts["figures"], is_proven = draft_of(state, refreshed[0], alone), refreshed[1]
    on_band = live if live and live.band.usable_hz and holdings and planning.fallbacks != "none" else None
    if on_band and (fallback := _fallback(state, holdings, alone, stored.now, planning)):
        drafts["fallback"] = draft_of(state, fallback, alone)

    def drop_relayed() -> dict[str, Draft]:
        if not on_band or planning.fallbacks != "all":
            return {}
        if on_band is not new and (stored.can_drop_relayed or not verify(state, on_band)):
            return {}
        stopped = scheme_of(state).without_mesh(state, on_band)
        return {"drop_relayed_fallback": draft_of(state, stopped, alone)} if stopped else {}

    batteries = dated_batteries(state, stored.batteries, stored.set_aside, stored.now)
    with_figures = drafts["figures"].allocation if "figures" in drafts else newest
    found = Findings(
        cause=next((cause for cause in CAUSES if cause in snapshot.causes), "report"),
        nodes=new.nodes_in_use() if new else (),
        interim=interim,
        is_proven=is_proven,
        sleepers=state.sleepers() if state.delivers_on_wake else None,
        awaited=awaited_devices(holdings) if holdings and outcome.awaits_room else (),
        storing_ends_at=next_deadline(live, stored.now) if live else None,
        ledger_follows=is_large,
        batteries="" if batteries == stored.batteries else compact(batteries),
        first_flat_at=first_flat_at(with_figures, batteries),
    )
    drafts |= {} if is_large else drop_relayed()
    done = store.publications.publish(snapshot, ticket, planning.history, drafts, found, plan_goes_live=live is new)
    if is_large and done in ("published", "kept"):
        # Nobody waits for these, so a large network publishes first.
        proven = drafts.get("plan") or (drafts.get("figures") if is_proven else None)
        ledger = ledger_of(state, proven.allocation) if proven and not (interim or outcome.may_collide) else None
        store.ledgers.add_to_round(snapshot, ticket, drop_relayed(), ledger)
    return done


def _must_verify(snapshot: Snapshot, stored: Stored) -> bool:
    """A kept allocation has the figures of an earlier state.

    That will not do after a post, nor for a channel's fallback, whose figures are those of the loss it was made for.
    """
    return "state" in snapshot.causes or stored.is_channel_fallback


def _next_allocation(
    state: NetworkState, stored: Stored, holdings: Holdings | None, snapshot: Snapshot, planning: Planning
) -> Round:
    """Its `new` allocation is verified, and None if the current one stays."""

    is_handed_over = bool(holdings and holdings.current is not stored.current)

    def afresh() -> Round:
        unstored = state.model_copy(update={"stored": []})
        start = stored.current if state.access.slots == "auto" else None
        new = solve(unstored, gap=planning.gap, time_limit_s=planning.time_limit_s, start=start)
        return Round(unstored, None, None if new == stored.current else checked(unstored, new))

    def replan(held: Holdings) -> Round:
        must_verify = _must_verify(snapshot, stored) or held is not holdings
        found = replan_around(
            state,
            held,
            stored.now,
            must_verify=must_verify,
            is_unpublished=is_handed_over,
            gap=planning.gap,
            time_limit_s=planning.time_limit_s,
        )
        is_new = found.new is not None and found.new != stored.current
        return replace(found, new=checked(found.state, found.new) if found.new and is_new else None)

    if holdings is None or ("state" in snapshot.causes and _is_another_network(state, holdings)):
        return afresh()
    return recovering(snapshot.network, holdings, replan, afresh)


def _is_another_network(state: NetworkState, holdings: Holdings) -> bool:
    """Whether so few devices have an order that keeping those is not worth a worse plan."""
    known = {device.id for device in holdings.current.devices}
    return not needs_holdings(state) and 2 * sum(device.id in known for device in state.devices) < len(state.devices)


def _fallback(
    state: NetworkState, holdings: Holdings | None, alone: Allocation, now: float, planning: Planning
) -> Allocation | None:
    """For the loss of the band. Where devices sleep or can wait, it keeps as many orders as it can.

    None if the verifier refuses it, which must not hold up the plan. A reclaim then takes the next way out.
    """
    if not (holdings and needs_holdings(state)):
        return alone
    found = replan_around(
        state.without_band(), holdings, now, in_advance=True, **fallback_limits(planning.gap, planning.time_limit_s)
    )
    return found.new if found.new and verify(found.state, found.new) else None
