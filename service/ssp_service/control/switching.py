"""When a version takes effect, and whose orders it changes.

The version in force and the pending ones all keep their orders. Among those, `marks:<group>` has a digest of what each
node or device must act on, and `since:<group>` has the version in which that last changed. Devices are spread over 256
groups, so that groups with no change are skipped.
"""

import hashlib
from collections.abc import Sequence

from pydantic_core import from_json

from ssp_documents.changes import Changes
from ssp_service.control import history
from ssp_service.control.delivery import note_new_orders
from ssp_service.control.network import Network, StoredAllocation
from ssp_service.control.records import Hash, compact

NODES, IDLE = "nodes", ""
"""The group of all nodes, and the name in it that stands for any node which the allocation does not know."""
MOST_PENDING = 100
"""Versions that wait for their `effective_at`."""
_GROUPS = [NODES, *(f"{number:02x}" for number in range(256))]


def group_of(device: str) -> str:
    return hashlib.sha1(device.encode(), usedforsecurity=False).hexdigest()[:2]


def version_in_force(net: Network, now: float) -> int:
    """0 until the first takes effect. It never goes back, whatever the clock does."""
    least = net.version if net.in_force is None else net.in_force
    pending = [(version, net.at_version(version)) for version in range(net.version, least, -1)]
    return next((version for version, stored in pending if stored.effective_at <= now), least)


def keep_orders_from(net: Network, version: int) -> None:
    """Drop the orders that nobody is to follow any more."""
    for old in range(version if net.in_force is None else net.in_force, version):
        net.part(f"v:{old}:orders").clear()
    net.in_force = version


def promote(net: Network, allocation: StoredAllocation, cause: str, now: float, *, at_once: bool) -> None:
    """Make it the next version. `at_once`, it takes effect now, and pending versions never do."""
    last, in_force, before = net.version, version_in_force(net, now), net.current
    is_pending = in_force < last
    effective_at = now if at_once else max(now + net.switch_delay_s, before.effective_at if is_pending else 0)
    if allocation.follows != last or (at_once and is_pending):
        prepare_to_follow(net, allocation, in_force if at_once and is_pending else None)
    note_new_orders(net, before, allocation, effective_at)
    keep_orders_from(net, in_force if effective_at > now else last + 1)
    if effective_at > now:
        net.part(f"v:{last}:orders").take(before.orders)
    net.version = last + 1
    current = net.current
    current.take(allocation)
    current.created_at, current.effective_at, current.cause = now, effective_at, cause
    if current.stored:
        current.orders["published_at"] = str(now)
    if net.full_until:
        net.full_until = net.task.not_before = None
    net.count("handovers", current.changes.handovers if current.changes else 0)
    history.record_version(net, now)
    _inherit_channel_fallbacks(net, now)
    net.announce("version", "revision")


def hasten(net: Network, cause: str, now: float) -> None:
    """Publish the newest version, which is pending, once more with immediate effect."""
    promote(net, _copy_of_current(net), cause, now, at_once=True)


def repeat(net: Network, cause: str, nodes: list[str], now: float) -> None:
    """Publish the newest version once more, naming these nodes. If it is pending, it stays so where there is room."""
    pending = net.version - version_in_force(net, now)
    promote(net, _copy_of_current(net), cause, now, at_once=not 0 < pending < MOST_PENDING)
    net.current.fields["nodes"] = compact(sorted({*(net.current.nodes or ()), *nodes}))


def _copy_of_current(net: Network) -> StoredAllocation:
    again = net.stored("again")
    again.take(net.current, copy=True)
    again.fields["changes"] = Changes.between({}, {}, schedule_changed=False).to_json()
    history.replace_changed_orders(again, {})
    return again


def prepare_to_follow(
    net: Network,
    allocation: StoredAllocation,
    overtaken: int | None = None,
    *,
    in_place: bool = False,
    groups: Sequence[str] = _GROUPS,
) -> None:
    """Work out whose orders would change if this became the next version. For a fallback, that is done beforehand.

    A change after version `overtaken` was still pending. It counts as new, because its time has moved. An
    allocation that goes `in_place` of the current one keeps its version. In an amended copy, only some `groups` differ.
    """
    orders, before, version = allocation.orders, net.current.orders, net.version + (not in_place)
    orders.expect(["groups", *(f"marks:{group}" for group in groups)])
    before.expect([f"{kind}:{group}" for kind in ("marks", "since") for group in groups])
    if "groups" not in orders:  # Format 1 stored no marks.
        return
    nodes, settled_by = [], version if overtaken is None else overtaken
    for group in filter(set(groups).__contains__, orders.decoded("groups")):
        marks_field, since_field = f"marks:{group}", f"since:{group}"
        if overtaken is None and orders.get(marks_field) == before.get(marks_field):
            orders[since_field] = before.get(since_field)
            continue
        marks, old_marks, old_since = (
            orders.decoded(marks_field),
            before.decoded(marks_field),
            before.decoded(since_field),
        )
        settled = {name: mark for name, mark in old_marks.items() if old_since[name] <= settled_by}
        since = {
            name: old_since[old] if settled.get(old := name if name in old_marks else IDLE) == mark else version
            for name, mark in marks.items()
        }
        orders[since_field] = compact(since)
        if group == NODES:
            # A node that has left the state must stop, unless it was idle already.
            gone = [name for name in old_marks.keys() - marks.keys() if settled.get(name) != old_marks[IDLE]]
            nodes = [name for name, changed in since.items() if changed == version and name != IDLE] + gone
    allocation.fields["nodes"], allocation.follows = compact(nodes), net.version
    if allocation.on_wake:
        orders["changed"] = compact(_changed_devices(orders, before, groups))


def _changed_devices(orders: Hash, before: Hash, groups: Sequence[str]) -> list[str]:
    changed: set[str] = set()
    for field in (f"marks:{group}" for group in groups if group != NODES):
        if orders.get(field) != before.get(field):
            changed.update(name for name, _ in orders.decoded(field).items() ^ before.decoded(field).items())
    return sorted(changed)


def mark_of(orders: Hash, group: str, name: str, version: int) -> tuple[str, int]:
    """The digest of a node's or a device's orders, and the version since which it has had them."""
    marks, since = (from_json(orders.get(f"{kind}:{group}") or "{}") for kind in ("marks", "since"))
    return marks.get(name) or marks.get(IDLE, ""), since.get(name) or since.get(IDLE, version)


def channel_fallbacks(net: Network) -> dict[str, StoredAllocation]:
    """By name."""
    names = net.records.members(net.key("channel_fallbacks"))
    return {name: net.stored(f"channel_fallback:{name}") for name in sorted(names)}


def drop_channel_fallbacks(net: Network, names: list[str] | None = None) -> None:
    """These, or all."""
    for name in list(channel_fallbacks(net)) if names is None else names:
        net.records.set_member(net.key("channel_fallbacks"), name, False)
        net.stored(f"channel_fallback:{name}").drop()


def want_channel_fallbacks(net: Network, now: float) -> None:
    """Have them prepared for the current allocation, or checked against the newest state."""
    if net.current.is_cut:
        return
    if not (net.current.uses or (net.current.uses_band and net.next_expiry_at)):
        drop_channel_fallbacks(net)
        return
    if net.fallbacks_task.phase == "running":
        net.fallbacks_task.again = True
    net.fallbacks_task.want(now)


def _inherit_channel_fallbacks(net: Network, now: float) -> None:
    """Those of the last version serve the new one until it has its own."""
    for fallback in channel_fallbacks(net).values():
        fallback.inherited = True
    net.fallbacks_revision = None
    net.fallbacks_task.forget()
    want_channel_fallbacks(net, now)
