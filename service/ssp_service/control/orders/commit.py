"""The one way to publish. Every version goes through `commit`, whether solved, adjusted, prepared, cut or repeated."""

from collections.abc import Iterable
from typing import Literal

from ssp_documents.units import counted
from ssp_service.control import history
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import CAUSES_THAT_CAN_WAIT, StoredNetwork
from ssp_service.control.orders import delivery, versions
from ssp_service.control.orders.addressing import ADDRESSING, addressing_in_state, set_addressing
from ssp_service.control.orders.amending import Amendment, amend, copy_of_current
from ssp_service.control.orders.comparing import bring_forward, compare
from ssp_service.control.orders.lawful import breaches
from ssp_service.control.orders.prepared import drop_band_fallbacks, want_channel_fallbacks
from ssp_service.records import compact

Kind = Literal["plan", "figures", "at_once", "notice"]
"""A `plan` takes effect after the switch delay, and a pause holds it back. `figures` is the same, but makes no new
version if no order differs. `at_once` cancels the pending versions. A `notice` repeats the newest orders so that some
nodes read them again: it takes effect after any pending versions, and otherwise at once."""
Refusal = Literal["unlawful", "node_down", "collides", "full"]
_FITTED = (
    "This fallback was cut to fit {} that joined, left or changed blocks after it was prepared, so it does not verify. "
    "The figures and the proof are those of the devices that it was prepared for."
)
_MOVED = {"reason": "waiting", "detail": "Another may hold its block in this fallback. It waits for the next plan."}
_JOINED = {"reason": "waiting", "detail": "It joined after this fallback was prepared, and waits for the next plan."}


def commit(
    net: StoredNetwork, candidate: StoredAllocation, kind: Kind, cause: str, now: float, also_tell: Iterable[str] = ()
) -> Literal["published", "kept", "held"] | Refusal:
    """Make the candidate the current allocation. One that is refused stays where it is."""
    current = net.current
    if breaches(net, candidate) is not None:
        return "unlawful"
    # Only what a pause can hold back brings in a new frame or address.
    set_addressing(candidate, addressing_in_state(net) if kind in ("plan", "figures") else net.orders.get(ADDRESSING))
    compare_with_current(net, candidate)
    if not net.take_devices(candidate.moves_to):
        return "node_down"
    if (colliding := delivery.would_collide(net, candidate, now)) and not _is_overtaken(net, candidate):
        return "collides"
    if kind == "figures" and not _tells_anybody(candidate):
        _replace_figures(current, candidate)
        return "kept"

    is_at_once = kind == "at_once" or (current.uses_band and not candidate.uses_band)
    if kind == "notice":
        is_at_once = not 0 < len(versions.pending_versions(net, now)) < versions.MOST_PENDING
    elif not is_at_once and net.paused and not _replaces_an_outdated_fallback(current, candidate):
        _hold(net, candidate, cause, now)
        return "held"
    elif not is_at_once and not net.paused and (until := versions.full_until(net, now)):
        net.full_until = until
        return "full"
    if candidate.state_revision < current.state_revision:
        _bring_up_to_date(net, candidate, colliding)
    _make_current(net, candidate, cause, now, is_at_once)
    # A node may follow a version that was lost, and then nobody knows whether its orders differ.
    net.current.nodes = None if net.was_skipped(net.version - 1) else sorted({*(net.current.nodes or ()), *also_tell})
    return "published"


def expect_to_commit(net: StoredNetwork, candidate: StoredAllocation) -> None:
    """Fetch with the next read all that `commit` needs for a candidate that was compared beforehand."""
    candidate.orders.expect(["news", "strangers", ADDRESSING])
    net.orders.expect([ADDRESSING])
    for record in (net.nodes, net.replaced, net.fallbacks_task.fields, net.channel_fallbacks):
        record.expect()
    net.records.expect_server()


def repeat(net: StoredNetwork, kind: Kind, cause: str, now: float, also_tell: Iterable[str] = ()) -> None:
    """Publish the newest version's orders once more."""
    commit(net, copy := copy_of_current(net), kind, cause, now, also_tell)
    copy.drop()


def compare_with_current(net: StoredNetwork, candidate: StoredAllocation) -> None:
    if candidate.follows != net.version:
        compare(net.current, net.version, candidate)
        candidate.follows = net.version


def _tells_anybody(candidate: StoredAllocation) -> bool:
    changes = candidate.changes
    has_changes = changes and (changes.new_orders or changes.rerouted or changes.schedule_changed)
    return bool(has_changes or candidate.nodes or candidate.orders.decoded("strangers"))


def _replace_figures(current: StoredAllocation, candidate: StoredAllocation) -> None:
    for name in ("created_at", "effective_at", "cause", "changes", "changed_bytes", "nodes"):
        candidate.fields[name] = current.fields.get(name)
    candidate.refreshes = current.refreshes + 1
    candidate.changed.take(current.changed)
    current.take(candidate)


def _replaces_an_outdated_fallback(current: StoredAllocation, candidate: StoredAllocation) -> bool:
    """A pause lets such a plan through, unless it would return to the band."""
    return current.is_outdated and (current.uses_band or not candidate.uses_band)


def _hold(net: StoredNetwork, candidate: StoredAllocation, cause: str, now: float) -> None:
    """Keep it only to be looked at. The network is planned again when it is resumed."""
    (held := net.stored("held")).take(candidate)
    held.orders.clear()
    held.changed.clear()
    held.created_at, held.effective_at, held.cause = now, now + net.switch_delay_s, cause


def _is_overtaken(net: StoredNetwork, fallback: StoredAllocation) -> bool:
    """Whether adjustments have followed the round that prepared it. They move too few blocks to make it useless."""
    current = net.current
    is_adjusted = net.planned_version != net.version and current.cause in CAUSES_THAT_CAN_WAIT
    is_behind = fallback.prepared_for == net.planned_version and fallback.state_revision < current.state_revision
    return is_adjusted and is_behind and fallback.slots == current.slots


def _bring_up_to_date(net: StoredNetwork, fallback: StoredAllocation, colliding: set[str]) -> None:
    """It was prepared for an earlier revision. Remove the devices that left since. New and colliding ones wait."""
    fallback.state_revision = net.current.state_revision
    strangers = set(fallback.orders.decoded("strangers"))
    if not (names := sorted(strangers | colliding)):
        return
    fallback.orders.expect([f"device:{name}" for name in names])
    known = {name: own for name in names if (own := fallback.orders.decoded(f"device:{name}"))}
    waiting = {name: {"id": name} | _JOINED for name in names if name not in known}
    waiting |= {name: {"id": name} | _MOVED for name in names if name not in strangers}
    amend(fallback, Amendment({name: waiting.get(name) for name in names}))
    summary, served = fallback.fields.decoded("summary"), sum(own["served"] for own in known.values())
    counts = {"served": summary["served"] - served}
    counts["unserved"] = summary["unserved"] + len(waiting) - len(known) + served
    fallback.summary, fallback.with_routes = compact(summary | counts), counts["served"]
    fallback.waiting += len(waiting) * fallback.on_wake
    fallback.is_cut, fallback.note = True, _FITTED.format(counted(len(names), "device"))
    compare_with_current(net, fallback)


def _make_current(net: StoredNetwork, candidate: StoredAllocation, cause: str, now: float, is_at_once: bool) -> None:
    before, last, in_force = net.current, net.version, versions.version_in_force(net, now)
    effective_at = now if is_at_once else max(now + net.switch_delay_s, before.effective_at if in_force < last else 0)
    if is_at_once and in_force < last:
        bring_forward(before, last, candidate, in_force)
    version = versions.take_number(net, now)
    delivery.note_new_orders(net, candidate, version, effective_at)
    versions.keep_orders_from(net, in_force if effective_at > now else version)
    if effective_at > now:
        net.part(f"v:{last}:orders").take(before.orders)

    net.version = version
    (current := net.current).take(candidate)
    current.created_at, current.effective_at, current.cause = now, effective_at, cause
    if current.stored and not current.dated_from:
        current.dated_from, current.orders["published_at"] = now, str(now)
    history.record_version(net, now)
    net.counters.add_to("handovers", current.changes.handovers if current.changes else 0)
    net.announce("version", "revision")

    if net.full_until:
        net.full_until = net.task.not_before = None
    if not current.uses_band:
        drop_band_fallbacks(net)
    net.fallbacks_revision = None
    net.fallbacks_task.forget()
    want_channel_fallbacks(net, now)
