"""What becomes of a worker's adjustment, and of what follows a large network's round of planning."""

from collections.abc import Mapping
from dataclasses import dataclass

from ssp_service.control import ledger
from ssp_service.control.band import expire_band
from ssp_service.control.fallbacks import BAND_FALLBACKS
from ssp_service.control.ledger import StagedLedger
from ssp_service.control.network import Network, StoredAllocation
from ssp_service.control.publishing import Basis, Outcome, answer, is_full, staged_allocation, trim_history
from ssp_service.control.switching import drop_channel_fallbacks, promote


@dataclass(frozen=True)
class Adjustment:
    basis: Basis
    ticket: str
    fields: Mapping[str, str]
    spends: Mapping[str, bool]
    """The changes to the ledger."""
    history: int
    key: str | None = None
    """Where the amended allocation is staged. None if even its figures stay."""
    is_new_version: bool = False


def _still_holds(net: Network, basis: Basis, ticket: str, version: int) -> bool:
    return (net.epoch, net.version) == (basis.epoch, version) and net.task.is_held_by(ticket)


def publish_adjustment(net: Network, found: Adjustment, now: float) -> Outcome:
    basis, draft = found.basis, staged_allocation(net, found.key) if found.key else None
    if net.exists:
        expire_band(net, now)
    is_current = _still_holds(net, basis, found.ticket, basis.version) and ledger.can_adjust(net)
    if not is_current or bool(draft) != bool(found.key) or (found.is_new_version and is_full(net, draft, now)):
        if found.key:
            StoredAllocation(net.records, found.key).drop()
        return "stale"
    net.settled = basis.revision
    through = net.revision if net.changed_at <= basis.revision else basis.revision
    if draft and found.is_new_version:
        if draft.on_wake:
            drop_channel_fallbacks(net)
        promote(net, draft, "report", now, at_once=False)
        for fallback in map(net.stored, BAND_FALLBACKS):
            if fallback.exists:
                fallback.inherited = True
        trim_history(net, found.history, now)
    elif draft:
        net.current.take(draft)
    if draft:
        net.current.solved_revision = basis.revision
    net.current.state_revision = through
    answer(net, through)
    ledger.post_to_ledger(net, found.fields, found.spends, basis.revision, now)
    net.announce("revision")
    return "published" if found.is_new_version else "kept"


def ask_for_a_solve(net: Network) -> None:
    """An adjustment will not do. The network stays due, and its next job is a whole round."""
    if net.exists:
        net.ledger_version = None


def add_to_round(
    net: Network, basis: Basis, ticket: str, version: int, standstill: str | None, staged: StagedLedger | None
) -> None:
    """Store what a round worked out after it had published this version, so as not to delay that."""
    if not _still_holds(net, basis, ticket, version):
        return
    if standstill and (found := staged_allocation(net, standstill)):
        net.stored("standstill").take(found)
    if staged and staged.is_whole(net.records):
        ledger.open_ledger(net, staged, basis.revision)
    else:
        ledger.close_ledger(net)
