"""One round of control: from a network's newest state to a publication, or to the finding that none is needed."""

from ssp_service.documents.answers import CAUSES
from ssp_service.settings import Planning
from ssp_service.store import Store
from ssp_service.store.publications import Draft, Outcome
from ssp_service.store.states import Snapshot
from ssp_solver import Allocation, NetworkState, solve
from ssp_solver.insight.changes import changes_between
from ssp_solver.insight.summary import summarise
from ssp_solver.replanning import replan
from ssp_solver.verifier import checked
from ssp_solver.verifier.holding import value_if_it_holds

# The fallback is a stopgap, and must not hold up the allocation that it goes with.
_FALLBACK_GAP = 0.005
_FALLBACK_TIME = 0.25


def plan(store: Store, snapshot: Snapshot, ticket: str, planning: Planning) -> Outcome:
    state = NetworkState.parse(snapshot.state)
    current, old_fallback = store.publications.stored(snapshot)
    new = _next_allocation(state, current, "state" in snapshot.causes, planning)
    # What routers will be following once this round is over.
    live = current if new is None or (snapshot.paused and new.band.usable_hz) else new

    alone_state, alone = state.without_band(), None
    if new and not new.band.usable_hz:
        alone = new
    elif new or (old_fallback and value_if_it_holds(alone_state, old_fallback) is None):
        gap, time_limit_s = max(planning.gap, _FALLBACK_GAP), _FALLBACK_TIME * planning.time_limit_s
        alone = checked(alone_state, solve(alone_state, gap=gap, time_limit_s=time_limit_s, start=old_fallback))

    draft = fallback = None
    if new and alone:
        draft = Draft(new, summarise(state, new, alone), changes_between(current, new))
    if alone and live and live.band.usable_hz:
        fallback = Draft(alone, summarise(state, alone, alone), changes_between(live, alone))
    cause = next((cause for cause in CAUSES if cause in snapshot.causes), "report")
    return store.publications.commit(snapshot, ticket, cause, draft, fallback, planning.history)


def _next_allocation(
    state: NetworkState, current: Allocation | None, posted: bool, planning: Planning
) -> Allocation | None:
    """None if the current one stays. Reports are answered steadily; a posted state gets the best that can be found."""
    if current and not posted:
        new = replan(state, current, gap=planning.gap, time_limit_s=planning.time_limit_s)
    else:
        new = solve(state, gap=planning.gap, time_limit_s=planning.time_limit_s)
    return None if new is None or new == current else checked(state, new)
