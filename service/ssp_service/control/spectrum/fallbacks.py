"""Leaving the band or a channel at once, with no worker: by a fallback that was prepared for it, or else by a cut."""

import math
from collections.abc import Iterable, Iterator

from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.addressing import ADDRESSING, set_addressing
from ssp_service.control.orders.commit import commit, compare_with_current, expect_to_commit, repeat
from ssp_service.control.orders.comparing import expect_to_compare
from ssp_service.control.orders.lawful import band_is_gone, breaches, can_relay
from ssp_service.control.orders.prepared import BAND_FALLBACKS, channel_fallbacks, drop_channel_fallbacks
from ssp_service.control.orders.versions import version_in_force
from ssp_service.control.spectrum.cutting import without_forbidden_sends, without_mesh

_AWAITS_PLAN_S = 120


def verified_without_spectrum(fallback: StoredAllocation) -> str:
    return (
        f"This fallback was verified on revision {fallback.solved_revision} of the state, without the spectrum that it "
        "was prepared to lose. Its figures and its proof are those of that case."
    )


def expect_to_leave_band(net: StoredNetwork) -> None:
    """Fetch in one round trip all that `keep_lawful` usually reads."""
    net.stored("held")
    expect_to_commit(net, net.stored("fallback"))


def keep_lawful(net: StoredNetwork, cause: str, now: float, *, alone: bool) -> None:
    """If nodes follow, or are about to follow, a send that is no longer allowed, publish a version without it.

    Call this before `note_change`. `alone` says that this revision changes nothing but the spectrum.
    """
    if breaches(net, held := net.stored("held")) is not None:
        held.drop()
    if (breached := breaches(net, net.current)) is not None:
        held.drop()
        _fall_back(net, _ways_out(net, breached), cause, now, alone)
    elif any(breaches(net, one) is not None for one in _still_followed(net, now)):
        repeat(net, "at_once", cause, now)


def _still_followed(net: StoredNetwork, now: float) -> list[StoredAllocation]:
    """The version in force and the pending ones. A list, so that their headers are fetched together."""
    return [net.at_version(version) for version in net.versions(version_in_force(net, now))]


def _ways_out(net: StoredNetwork, breached: set[str]) -> Iterator[StoredAllocation]:
    """The allocations that could replace an unlawful one, best first. `commit` never refuses the last."""
    if not band_is_gone(net, net.current):
        for is_own in (True, False):
            yield from _channel_fallbacks_by_cost(net, breached, is_own)
        # A cut is of no use if channels have replaced a band's width, or the reverse.
        if (net.current.uses is not None) == net.has_channels:
            yield from filter(None, [without_forbidden_sends(net, must_relay=not can_relay(net))])
    yield from (fallback for fallback in map(net.stored, BAND_FALLBACKS) if fallback.exists)
    yield without_mesh(net)


def _channel_fallbacks_by_cost(net: StoredNetwork, breached: set[str], is_own: bool) -> list[StoredAllocation]:
    """The fewest devices dropped, then the fewest new orders, then one that was made for this loss."""
    fallbacks = channel_fallbacks(net).values()
    allowed = [one for one in fallbacks if (one.prepared_for == net.version) == is_own and breaches(net, one) is None]
    for fallback in () if is_own else allowed:
        expect_to_compare(fallback)

    def cost(fallback: StoredAllocation) -> tuple[int, int, bool]:
        compare_with_current(net, fallback)
        assert fallback.changes
        return fallback.changes.dropped, fallback.changes.new_orders, fallback.without not in breached

    return sorted(allowed, key=cost)


def _fall_back(net: StoredNetwork, ways: Iterable[StoredAllocation], cause: str, now: float, alone: bool) -> None:
    for way in ways:
        is_best = way.fields.key != net.key("drop_relayed_fallback") and not way.is_cut
        is_fresh = alone and is_best and way.state_revision >= net.changed_at
        if not is_best:
            way.state_revision = min(way.state_revision, net.current.state_revision)
        if commit(net, way, "at_once", cause, now) == "published":
            break
    else:
        return
    drop_channel_fallbacks(net, [name for name, one in channel_fallbacks(net).items() if not one.exists])
    current = net.current
    current.is_outdated = not is_fresh
    if is_fresh:
        current.state_revision = net.revision
    # While other channels remain, a plan without the band holds, but is not what a solve would give.
    if is_fresh and not net.band_is_ours:
        current.solved_revision = net.revision
    elif not current.is_cut:
        current.note = verified_without_spectrum(current)
    elif current.uses_band:
        net.wake_by(now + _AWAITS_PLAN_S)


def stop_awaiting_plan(net: StoredNetwork, now: float) -> float:
    """If no plan follows a cut, do without the band where that serves more. Returns when to look again."""
    if not ((current := net.current).is_cut and current.uses_band):
        return math.inf
    if now < current.created_at + _AWAITS_PLAN_S:
        return current.created_at + _AWAITS_PLAN_S
    if (fallback := net.stored("fallback")).fields.decoded("summary").get("served", 0) > current.with_routes:
        net.stored("held").drop()
        _fall_back(net, [fallback], current.cause, now, alone=False)
    return math.inf


def update_channel_fallbacks(
    net: StoredNetwork, revision: int, confirm: Iterable[str], drop: list[str], add: tuple[str, StoredAllocation] | None
) -> None:
    """One step of the job that prepares them: some still hold at this revision, some go, and one may be new."""
    if drop:
        net.fallbacks_revision = None
        drop_channel_fallbacks(net, drop)
    for name in confirm:
        net.stored(f"channel_fallback:{name}").state_revision = revision
    if add:
        keep_ready(net, f"channel_fallback:{add[0]}", add[1])
        net.channel_fallbacks.add(add[0])


def keep_ready(net: StoredNetwork, name: str, fallback: StoredAllocation) -> None:
    """Store it as a fallback for the current version."""
    set_addressing(fallback, net.orders.get(ADDRESSING))
    compare_with_current(net, fallback)
    fallback.prepared_for = net.version
    net.stored(name).take(fallback)
