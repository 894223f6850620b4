"""One round of planning: solve a network's newest state, and publish the result unless the current one can stay."""

from ssp_documents.answers import CAUSES
from ssp_service.settings import Planning
from ssp_service.store import Networks
from ssp_service.store.drafts import Draft
from ssp_service.store.publications import Outcome, Proposal, Stored
from ssp_service.store.snapshots import Snapshot
from ssp_solver import Allocation, NetworkState, solve, verify
from ssp_solver.radio.band import usable_hz
from ssp_solver.replanning.fallbacks import base_stations_alone, without_mesh
from ssp_solver.replanning.steady import replan, replanned
from ssp_solver.verifier import checked


def plan(store: Networks, snapshot: Snapshot, ticket: str, planning: Planning) -> Outcome:
    state, stored = NetworkState.parse(snapshot.state), store.publications.stored(snapshot)
    # The replacement for a stale channel fallback is published even while paused.
    repairs_mesh = stored.is_stopgap and bool(stored.current and stored.current.band.usable_hz)
    # A pause holds back a return to the band, so a stale fallback is first replaced by a plan without the band.
    if interim := snapshot.paused and stored.is_stopgap and not repairs_mesh and usable_hz(state.band) > 0:
        state = state.without_band()
    new = _next_allocation(state, stored, "state" in snapshot.causes, planning)
    # What routers will be following once this round is over.
    live = stored.current if new is None or (snapshot.paused and new.band.usable_hz and not repairs_mesh) else new

    newest = new or stored.current
    if newest and not newest.band.usable_hz:
        alone = newest
    else:
        alone = base_stations_alone(state, gap=planning.gap, time_limit_s=planning.time_limit_s, start=stored.fallback)

    def following(before: Allocation | None, after: Allocation) -> Draft:
        return Draft.following(before, after, state, alone)

    on_band = live if live and live.band.usable_hz else None
    stands_still = on_band and (on_band is new or (not stored.has_own_standstill and verify(state, on_band)))
    proposal = Proposal(
        cause=next((cause for cause in CAUSES if cause in snapshot.causes), "report"),
        draft=following(stored.current, new) if new else None,
        fallback=following(on_band, alone) if on_band else None,
        standstill=following(on_band, without_mesh(state, on_band)) if on_band and stands_still else None,
        interim=interim,
    )
    return store.publications.commit(snapshot, ticket, proposal, planning.history)


def _next_allocation(state: NetworkState, stored: Stored, posted: bool, planning: Planning) -> Allocation | None:
    """None if the current one stays. Reports are answered steadily; a posted state gets the best that can be found."""
    current = stored.current
    if current and not posted:
        # A channel's fallback has the figures and proof of the loss that it was prepared for, not of the real one.
        must_go = stored.is_channel_fallback and not verify(state, current)
        new = (replanned if must_go else replan)(state, current, gap=planning.gap, time_limit_s=planning.time_limit_s)
    else:
        # A frame that the controller picked outlasts a post too, since another would move every device.
        start = current if state.access.slots == "auto" else None
        new = solve(state, gap=planning.gap, time_limit_s=planning.time_limit_s, start=start)
    return None if new is None or new == current else checked(state, new)
