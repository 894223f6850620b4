"""Leaving the band or a channel at once, by publishing an allocation that was prepared for it. No worker is needed.

Call these before `Network.note_change`. `alone` says that this revision changes nothing but the band or its channels.
"""

import math
from collections.abc import Iterable

from ssp_documents.changes import Changes, Order, Roster
from ssp_service.control import history
from ssp_service.control.cutting import without_forbidden_sends
from ssp_service.control.lawful import breaches
from ssp_service.control.network import Network, StoredAllocation
from ssp_service.control.records import compact
from ssp_service.control.switching import (
    channel_fallbacks,
    drop_channel_fallbacks,
    hasten,
    prepare_to_follow,
    promote,
    version_in_force,
)

BAND_FALLBACKS = ("fallback", "standstill")
"""Base stations alone; and the current allocation with the relayed devices stopped, which moves nobody."""
_AWAITS_PLAN_S = 120


def expect_to_leave_band(net: Network) -> None:
    """Fetch in one round trip all that `leave_band` usually reads."""
    for part in ("held", *BAND_FALLBACKS):
        net.stored(part)
    net.nodes.expect()
    net.fallbacks_task.fields.expect()
    net.records.expect(("SMEMBERS", net.key("channel_fallbacks")))


def drop_band_fallbacks(net: Network) -> None:
    for name in BAND_FALLBACKS:
        net.stored(name).drop()


def leave_band(net: Network, cause: str, now: float, *, alone: bool) -> None:
    """Leaving the band is never pending. So if the newest version is off it, the one in force is too."""
    held, fallback, standstill = map(net.stored, ("held", *BAND_FALLBACKS))
    if held.uses_band:
        held.drop()
    if not net.current.uses_band:
        return
    _compare_with_current(net, fallback)
    if not net.are_up(fallback.moves_to) and standstill.exists:
        _compare_with_current(net, standstill)
        standstill.state_revision = 0
        _publish(net, standstill, cause, now, is_fresh=False)
    else:
        is_fresh = alone and fallback.solved_revision >= net.changed_at
        # While other channels remain, it holds, but is not what a solve would give.
        if is_fresh and not net.band_is_ours:
            fallback.solved_revision = net.revision
        _publish(net, fallback, cause, now, is_fresh=is_fresh)
    drop_band_fallbacks(net)


def keep_to_channels(net: Network, cause: str, now: float, *, alone: bool) -> None:
    """If the current allocation has a send that the channels or the grants no longer allow, replace it."""
    net.channels_changed_at, held = net.revision, net.stored("held")
    if breaches(net, held) is not None:
        held.drop()
    if (breached := breaches(net, net.current)) is None:
        # Nodes may still follow, or be about to follow, an earlier version that has such a send.
        earlier = [*map(net.at_version, range(version_in_force(net, now), net.version))]
        if any(breaches(net, version) is not None for version in earlier):
            hasten(net, cause, now)
        return
    name = _best_fallback(net, breached, inherited=False) or _best_fallback(net, breached, inherited=True)
    if name is not None:
        fallback = channel_fallbacks(net)[name]
        net.records.set_member(net.key("channel_fallbacks"), name, False)
        is_fresh = alone and fallback.state_revision >= net.changed_at
    elif cut := without_forbidden_sends(net):
        fallback, is_fresh = cut, False
        net.wake_by(now + _AWAITS_PLAN_S)
    else:
        leave_band(net, cause, now, alone=alone)
        return
    held.drop()
    _publish(net, fallback, cause, now, is_fresh=is_fresh)
    if not net.current.uses_band:
        drop_band_fallbacks(net)
    for for_band in map(net.stored, BAND_FALLBACKS):
        if for_band.exists:
            for_band.inherited = True


def stop_awaiting_plan(net: Network, now: float) -> float:
    """If no plan follows a cut, go to base stations alone where they serve more. Returns when to look again."""
    if not (current := net.current).is_cut:
        return math.inf
    if now < current.created_at + _AWAITS_PLAN_S:
        return current.created_at + _AWAITS_PLAN_S
    if net.stored("fallback").fields.decoded("summary").get("served", 0) > current.with_routes:
        leave_band(net, current.cause, now, alone=False)
    return math.inf


def _publish(net: Network, fallback: StoredAllocation, cause: str, now: float, *, is_fresh: bool) -> None:
    """One that `is_fresh` was prepared for the state as it is, but for the loss. Any other is marked for repair."""
    fallback.state_revision = max(net.revision if is_fresh else fallback.state_revision, net.current.state_revision)
    if not is_fresh:
        fallback.stopgap = True
    if fallback.inherited and fallback.uses is not None and not fallback.is_cut:
        history.replace_changed_orders(fallback, history.changed_orders(_roster(net.current), _roster(fallback), {}))
    promote(net, fallback, cause, now, at_once=True)


def _best_fallback(net: Network, breached: set[str], *, inherited: bool) -> str | None:
    """Among the allowed: the fewest devices dropped, then the fewest new orders, then one made for this loss."""
    fallbacks = channel_fallbacks(net).items()
    allowed = {name: one for name, one in fallbacks if one.inherited == inherited and breaches(net, one) is None}
    if inherited:
        # Without channels there is no roster, by which to compare it with the current version.
        allowed = {name: one for name, one in allowed.items() if one.uses is not None}
    for fallback in allowed.values() if inherited else ():
        _expect_roster(fallback)
    ranks = []
    for name, fallback in allowed.items():
        _compare_with_current(net, fallback)
        if net.are_up(fallback.moves_to) and (changes := fallback.changes):
            ranks.append((changes.dropped, changes.new_orders, fallback.without not in breached, name))
    return min(ranks)[-1] if ranks else None


def _compare_with_current(net: Network, fallback: StoredAllocation) -> None:
    """Restate an inherited fallback's `changes` and `moves_to`, which were relative to an earlier version."""
    if not (fallback.inherited and fallback.uses is not None):
        return
    _expect_roster(current := net.current)
    _expect_roster(fallback)
    before, after = _roster(current), _roster(fallback)
    moves_to = {
        order.node for name, (order, _) in after.items() if name not in before or before[name][0].node != order.node
    }
    # A roster has only a digest of the routes, so any node of the mesh may be new to some device.
    moves_to.update(*(use["nodes"] for use in fallback.uses.values()))
    fallback.fields["changes"] = Changes.between(before, after, fallback.schedule != current.schedule).to_json()
    fallback.fields["moves_to"] = compact(sorted(moves_to))


def _expect_roster(allocation: StoredAllocation) -> None:
    allocation.fields.expect(["roster"])
    allocation.orders.expect(["idle"])


def _roster(allocation: StoredAllocation) -> Roster:
    slots = allocation.orders.decoded("idle").get("slots", 0)
    return {
        name: (Order(slots, node, *_block(block), mode or None, f"{power_w:.7g}", f"{rate_bps:.7g}"), paths)
        for name, (node, block, mode, power_w, rate_bps, paths) in allocation.fields.decoded("roster").items()
    }


def _block(text: str) -> tuple[int, int, int]:
    slot, first, count = map(int, text.split())
    return slot, first, count


def update_channel_fallbacks(
    net: Network, revision: int, confirm: Iterable[str], drop: list[str], add: tuple[str, StoredAllocation] | None
) -> None:
    """One step of the job that prepares them: some still hold at this revision, some go, and one may be new."""
    if drop:
        net.fallbacks_revision = None
        drop_channel_fallbacks(net, drop)
    for name in confirm:
        net.stored(f"channel_fallback:{name}").state_revision = revision
    if add:
        prepare_to_follow(net, add[1])
        net.stored(f"channel_fallback:{add[0]}").take(add[1])
        net.records.set_member(net.key("channel_fallbacks"), add[0], True)
