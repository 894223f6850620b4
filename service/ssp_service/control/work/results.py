"""What becomes of a worker's result: a round of planning, or an adjustment."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from ssp_documents.delivery import Sleeper
from ssp_documents.errors import SspError
from ssp_service.control import ledger
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.addressing import ADDRESSING, addressing_in_state
from ssp_service.control.orders.amending import copy_of_current
from ssp_service.control.orders.commit import Kind, commit
from ssp_service.control.orders.delivery import await_blocks, forget_departed, forget_woken, note_sleepers
from ssp_service.control.orders.prepared import BAND_FALLBACKS, drop_channel_fallbacks, want_channel_fallbacks
from ssp_service.control.orders.versions import keep_newest
from ssp_service.control.spectrum.fallbacks import keep_ready, verified_without_spectrum

Outcome = Literal["published", "kept", "held", "stale"]


@dataclass(frozen=True)
class Basis:
    """The network as a worker read it."""

    epoch: str
    revision: int
    version: int
    paused: bool


@dataclass(frozen=True)
class Result:
    basis: Basis
    ticket: str
    history: int
    """How many versions to keep."""
    keys: Mapping[str, str]
    """Where its allocations are staged: a `plan`, new `figures` or neither, and a round's fallbacks for the band."""


@dataclass(frozen=True)
class Findings:
    """What a round of planning has found, beside its allocations."""

    cause: str
    nodes: Sequence[str] = ()
    """Those that its plan needs."""
    interim: bool = False
    """It does not answer the basis's revision, so another round follows."""
    is_proven: bool = False
    """With no plan: whether the allocation that stays, with any new figures, verifies on the basis's revision."""
    sleepers: Mapping[str, Sleeper] | None = None
    """None unless orders are delivered on waking."""
    awaited: Sequence[str] = ()
    """The devices whose earlier blocks a later plan could use."""
    storing_ends_at: float | None = None
    ledger_follows: bool = False
    batteries: str = ""
    """The new text of the record of that name, if it has changed."""
    first_flat_at: float | None = None


@dataclass(frozen=True)
class Adjustment:
    """What an adjustment has found, beside its allocation."""

    fields: Mapping[str, str | None]
    spends: Mapping[str, bool]
    """These two are the changes to the ledger."""
    awaited: Sequence[str] | None
    """As in `Findings`. None if no block was looked at."""


def staged_allocation(net: StoredNetwork, key: str) -> StoredAllocation | None:
    """None if it has expired, or if any of it was lost in a failover."""
    staged = StoredAllocation(net.records, key)
    for part in staged.hashes:
        part.guard_length()
    return staged if staged.lengths == [part.guarded_length() for part in staged.hashes] else None


def publish_round(net: StoredNetwork, result: Result, found: Findings, now: float) -> Outcome:
    """Publish its plan, or keep the current allocation. Either way, store the fallbacks that come with it."""
    basis, staged, before = result.basis, _staged(net, result), net.current
    if staged is None or net.paused != basis.paused or not net.are_up(found.nodes):
        return _discard(net, result.keys.values())
    through = before.state_revision if found.interim else _through(net, basis)
    if (figures := staged.get("figures")) and not found.is_proven:
        figures.solved_revision, figures.note = before.solved_revision, before.note
    has_draft = bool(staged.keys() & {"plan", "figures"})
    if has_draft or addressing_in_state(net) == net.orders.get(ADDRESSING):
        outcome = _commit(net, result, staged, found.cause, through, now)
    else:
        # The allocation stays, but nodes must hear of the new frame or address.
        outcome = _commit(net, result, {"figures": (copy := copy_of_current(net))}, found.cause, through, now)
        copy.drop()
    if outcome == "stale":
        return outcome

    current, net.error = net.current, None
    if not found.interim:
        net.settled = basis.revision
    if outcome == "published" and has_draft:
        net.stored("drop_relayed_fallback").drop()
        # A fallback for the old orders could take blocks that sleeping devices are about to be given.
        if found.cause == "state" or (current.on_wake and current.changes and current.changes.new_orders):
            drop_channel_fallbacks(net)
    for name in staged.keys() & BAND_FALLBACKS:
        staged[name].state_revision = through
        keep_ready(net, name, staged[name])
    if found.batteries:
        net.batteries.set(found.batteries)
    net.first_flat_at = found.first_flat_at
    if outcome != "held":
        net.stored("held").drop()
        if found.interim:
            current.note = verified_without_spectrum(current)
        elif found.is_proven and (current.note or current.is_cut):
            current.solved_revision, current.note, current.refreshes = basis.revision, None, current.refreshes + 1
        current.is_outdated = current.without = current.is_cut = None
        # The first reports may come before the ledger does.
        net.notes_reported, net.ledger_version = net.notes_reported or found.ledger_follows, None
        net.planned_version, net.storing_ends_at = net.version, found.storing_ends_at
        if found.storing_ends_at:
            net.wake_by(found.storing_ends_at)
        _answer(net, result, through, now)
        note_sleepers(net, found.sleepers)
        if current.on_wake:
            await_blocks(net, found.awaited, now)
    elif found.sleepers is not None:
        forget_woken(net, found.sleepers)
    want_channel_fallbacks(net, now)
    return outcome


def publish_adjustment(net: StoredNetwork, result: Result, found: Adjustment, now: float) -> Outcome:
    if (staged := _staged(net, result)) is None or not ledger.can_adjust(net):
        return _discard(net, result.keys.values())
    through = _through(net, result.basis)
    is_freed = int(net.causes.get("block_freed") or 0) > net.ledger_revision
    if (outcome := _commit(net, result, staged, "block_freed" if is_freed else "report", through, now)) != "stale":
        if outcome == "published" and net.current.on_wake:
            drop_channel_fallbacks(net)
        net.settled = result.basis.revision
        _answer(net, result, through, now)
        ledger.post_to_ledger(net, found.fields, found.spends, result.basis.revision, now)
        if found.awaited is not None and net.current.on_wake:
            forget_departed(net)
            await_blocks(net, found.awaited, now)
    return outcome


def add_to_round(net: StoredNetwork, result: Result, ledger_key: str, ledger_length: int) -> None:
    """Store what a large network's round worked out after it had published, so as not to delay that.

    `ledger_length` is how many fields were staged under `ledger_key`, or 0 if there is no ledger.
    """
    if (staged := _staged(net, result)) is None:
        _discard(net, result.keys.values())
        return
    for name, fallback in staged.items():
        keep_ready(net, name, fallback)
    if ledger_length and net.records.hash(ledger_key).guarded_length() == ledger_length:
        ledger.open_ledger(net, ledger_key, result.basis.revision)
    else:
        ledger.close_ledger(net)


def _staged(net: StoredNetwork, result: Result) -> dict[str, StoredAllocation] | None:
    """None if a part is lost, if another job has the task, or if another version has been published meanwhile."""
    staged = {name: one for name, key in result.keys.items() if (one := staged_allocation(net, key))}
    is_current = (net.epoch, net.version) == (result.basis.epoch, result.basis.version)
    return staged if len(staged) == len(result.keys) and is_current and net.task.is_held_by(result.ticket) else None


def _discard(net: StoredNetwork, keys: Iterable[str]) -> Outcome:
    for key in keys:
        StoredAllocation(net.records, key).drop()
    return "stale"


def _through(net: StoredNetwork, basis: Basis) -> int:
    """The revision that a result answers. Later ones that changed nothing are answered too."""
    return net.revision if net.changed_at <= basis.revision else basis.revision


def _commit(
    net: StoredNetwork, result: Result, staged: Mapping[str, StoredAllocation], cause: str, through: int, now: float
) -> Outcome:
    kind: Kind = "plan" if "plan" in staged else "figures"
    if not (candidate := staged.get(kind)):
        return "kept"
    candidate.state_revision = max(through, net.current.state_revision)
    match outcome := commit(net, candidate, kind, cause, now):
        case "published" | "kept" | "held":
            return outcome
        case "collides" if net.changed_at <= result.basis.revision:
            # Nothing has changed since it was planned, so trying again at once would only repeat it.
            raise SspError("The plan would give away a block that a sleeping device may hold. It was not published.")
    return _discard(net, result.keys.values())


def _answer(net: StoredNetwork, result: Result, through: int, now: float) -> None:
    """The current allocation now answers this revision, and the causes up to it."""
    net.current.state_revision = max(through, net.current.state_revision)
    net.causes.update({cause: None for cause, revision in net.causes.all().items() if int(revision) <= through})
    keep_newest(net, result.history, now)
    net.announce("revision")
