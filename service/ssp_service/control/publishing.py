"""What becomes of a worker's result: it is published, held back by a pause, or thrown away."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from ssp_service.control.band import expire_band
from ssp_service.control.delivery import await_blocks, forget_deliveries
from ssp_service.control.fallbacks import BAND_FALLBACKS, drop_band_fallbacks
from ssp_service.control.lawful import breaches
from ssp_service.control.network import Network, StoredAllocation
from ssp_service.control.switching import (
    MOST_PENDING,
    drop_channel_fallbacks,
    hasten,
    keep_orders_from,
    prepare_to_follow,
    promote,
    version_in_force,
    want_channel_fallbacks,
)

Outcome = Literal["published", "kept", "held", "stale"]

_HISTORY_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Basis:
    """The network as a worker read it."""

    epoch: str
    revision: int
    version: int
    paused: bool


@dataclass(frozen=True)
class Result:
    """One round of planning."""

    basis: Basis
    ticket: str
    cause: str
    keys: Mapping[str, str]
    """Where its `draft`, `refreshed`, `fallback` and `standstill` are staged. With no draft, the orders stay."""
    nodes: Sequence[str]
    """Those that the draft needs."""
    interim: bool
    """It does not answer the basis's revision, so another round follows."""
    history: int
    is_proven_anew: bool
    """Whether `refreshed`, the current allocation with newer battery figures, also has a proof for this revision."""
    sleepers: str | None
    """As JSON, if orders are delivered on waking."""
    awaited: Sequence[str]
    storing_ends_at: float | None
    ledger_follows: bool


def staged_allocation(net: Network, key: str) -> StoredAllocation | None:
    """None if it has expired, or was lost in a failover."""
    staged, is_whole = StoredAllocation(net.records, key), ("EXISTS", key, f"{key}:orders")
    net.records.guard(is_whole)
    return staged if net.records.read(*is_whole) == 2 else None


def publish(net: Network, result: Result, now: float) -> Outcome:
    """Publish the draft, or keep the current allocation. Either way, store the fallbacks that come with it."""
    staged = {name: found for name, key in result.keys.items() if (found := staged_allocation(net, key))}
    draft, basis = staged.get("draft"), result.basis
    if len(staged) < len(result.keys) or _is_stale(net, result, draft, now) or is_full(net, draft, now):
        for key in result.keys.values():
            StoredAllocation(net.records, key).drop()
        return "stale"

    # Later revisions that changed nothing are answered too.
    through = net.revision if net.changed_at <= basis.revision else basis.revision
    if result.interim:
        through = net.current.state_revision
    else:
        net.settled = basis.revision
    net.error, held = None, net.stored("held")
    held.drop()
    for name in staged.keys() & BAND_FALLBACKS:
        net.stored(name).take(staged[name])
    if "fallback" in staged:
        net.stored("fallback").state_revision = through

    leaves_band = bool(draft and not draft.uses_band and net.current.uses_band)
    if draft and net.paused and not (leaves_band or _repairs_a_stopgap(net, draft)):
        held.take(draft)
        held.orders.clear()
        held.changed.clear()
        held.created_at, held.effective_at = now, now + net.switch_delay_s
        held.cause, held.state_revision = result.cause, through
        want_channel_fallbacks(net, now)
        return "held"

    answer(net, through)
    net.ledger_version = None
    if result.ledger_follows:
        # The first reports may come before the ledger does.
        net.notes_reported = True
    if draft:
        if "standstill" not in staged:
            net.stored("standstill").drop()
        # A fallback for the old orders could take blocks that sleeping devices are about to be given.
        if result.cause == "state" or (draft.on_wake and draft.changes and draft.changes.new_orders):
            drop_channel_fallbacks(net)
        promote(net, draft, result.cause, now, at_once=leaves_band)
    else:
        _keep(net, result, staged.get("refreshed"))
        want_channel_fallbacks(net, now)
    current = net.current
    current.state_revision = through if draft else max(through, current.state_revision)
    current.stopgap = current.without = current.is_cut = None
    if not current.uses_band:
        drop_band_fallbacks(net)
    elif "fallback" in staged:
        prepare_to_follow(net, net.stored("fallback"))
    trim_history(net, result.history, now)
    net.announce("revision")
    net.storing_ends_at = result.storing_ends_at
    if result.storing_ends_at:
        net.wake_by(result.storing_ends_at)
    if current.on_wake:
        await_blocks(net, result.awaited, now)
    return "published" if draft else "kept"


def answer(net: Network, through: int) -> None:
    """Forget the causes that the allocation now answers."""
    for cause, revision in net.part("causes").all().items():
        if int(revision) <= through:
            net.part("causes")[cause] = None


def _keep(net: Network, result: Result, refreshed: StoredAllocation | None) -> None:
    """The orders stay, and so does the version. Batteries and warnings may be newer, and other devices may sleep."""
    current = net.current
    if refreshed:
        prepare_to_follow(net, refreshed, in_place=True)
        for name in (
            "created_at",
            "effective_at",
            "cause",
            "changes",
            "changed_bytes",
            "nodes",
            "follows",
            "state_revision",
        ):
            refreshed.fields[name] = current.fields.get(name)
        if not result.is_proven_anew:
            refreshed.solved_revision = current.solved_revision
        refreshed.refreshes = current.refreshes + 1
        refreshed.changed.take(current.changed)
        current.take(refreshed)
    if current.on_wake and result.sleepers is None:
        forget_deliveries(net)
    if current.on_wake or result.sleepers is not None:
        current.on_wake, current.orders["sleepers"] = result.sleepers is not None, result.sleepers
        current.sleeping = len(current.orders.decoded("sleepers"))


def _is_stale(net: Network, result: Result, draft: StoredAllocation | None, now: float) -> bool:
    """Whether something else was published meanwhile, or something that the draft uses was withdrawn."""
    basis = result.basis
    if net.epoch != basis.epoch or not net.task.is_held_by(result.ticket):
        return True
    expire_band(net, now)
    if (net.version, net.paused) != (basis.version, basis.paused) or not net.are_up(result.nodes):
        return True
    band_is_gone = not net.band_is_ours or basis.revision < net.no_width_at
    return draft is not None and ((draft.uses_band and band_is_gone) or breaches(net, draft) is not None)


def _repairs_a_stopgap(net: Network, draft: StoredAllocation) -> bool:
    """The replacement for a stale fallback is published even while paused, unless it returns to the band."""
    return net.current.stopgap and (net.current.uses_band or not draft.uses_band)


def is_full(net: Network, draft: StoredAllocation | None, now: float) -> bool:
    """Pending versions are all kept, so there is a limit to them. Planning then waits for the next switch."""
    if not draft or net.paused or (net.current.uses_band and not draft.uses_band):
        return False
    sizes = _sizes(net, range(version_in_force(net, now) + 1, net.version + 1))
    if len(sizes) < MOST_PENDING and sum(sizes.values()) <= _HISTORY_BYTES:
        return False
    net.full_until = net.at_version(min(sizes)).effective_at
    return True


def trim_history(net: Network, history: int, now: float) -> None:
    in_force, total = version_in_force(net, now), 0
    keep_orders_from(net, in_force)
    for version, size in _sizes(net, range(net.version, net.oldest - 1, -1)).items():
        total, newer = total + size, net.version - version
        if version < in_force and (newer >= history or (newer > 1 and total > _HISTORY_BYTES)):
            net.part(f"v:{version}").clear()
            net.oldest = max(net.oldest, version + 1)


def _sizes(net: Network, versions: range) -> dict[int, int]:
    for version in versions:
        net.part(f"v:{version}").expect_size("body")
    return {version: net.part(f"v:{version}").size("body") for version in versions}


def switch_now(net: Network, now: float) -> None:
    """Put the newest version in force at once, if it is still pending."""
    expire_band(net, now)
    if version_in_force(net, now) < net.version:
        hasten(net, "switched_early", now)
        if net.stored("fallback").exists:
            prepare_to_follow(net, net.stored("fallback"))


def set_paused(net: Network, paused: bool, now: float) -> None:
    net.paused, held = paused, net.stored("held")
    if not paused and (held.exists or net.current.state_revision < net.changed_at):
        # What was held back is planned again, as the band or a node may have gone since.
        held.drop()
        net.settled = 0
        net.task.want(now)
