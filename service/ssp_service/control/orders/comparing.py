"""How one stored allocation differs from another, and since when each node and device has had its orders.

The result is kept with the allocation, by group of devices. So comparing it again costs only the groups that have
changed since, in either of the two. Workers compare their results beforehand, which leaves a reclaim little to do.

`since:<group>` has the version in which each one's orders last changed. The empty name stands for all that it does not
list, and 0 for the allocation's own version, whose number is not known before it is published.
"""

import heapq
from collections import Counter

from ssp_documents.changes import AnyOrder, Changes, change_of, order_from, schedules_differ
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.orders.addressing import ADDRESSING, readdressed
from ssp_service.control.orders.splitting import IDLE, NODES, Group, groups_of
from ssp_service.records import compact

SAMPLE, _SAMPLE_SIZE = "sample", 20
"""The field of a `changed` hash that repeats its first few devices."""
_OVERVIEW = ["groups", f"marks:{NODES}", f"since:{NODES}", ADDRESSING]


def changed_version(allocation: StoredAllocation, version: int, group: str, name: str) -> int:
    since = allocation.orders.decoded(f"since:{group}")
    return int(since.get(name, since.get(IDLE)) or version)


def expect_to_compare(allocation: StoredAllocation) -> None:
    allocation.orders.expect(_OVERVIEW)
    allocation.fields.expect(["outline"])


def compare(before: StoredAllocation, version: int, after: StoredAllocation) -> None:
    """Work out what would change if `after` followed `before`, which is this version."""
    expect_to_compare(before)
    expect_to_compare(after)
    old, groups = groups_of(before), groups_of(after)
    against = {name: [one.digest, one.since or version] for name, one in old.items()}
    stale = [name for name in old | groups if groups.get(name, Group()).against != against.get(name, [])]
    differing = {name for name in stale if groups.get(name, Group()).digest != old.get(name, Group()).digest}
    before.orders.expect([*(f"since:{name}" for name in stale), *(f"roster:{name}" for name in differing)])
    after.orders.expect([f"roster:{name}" for name in differing])
    for name in stale:
        group = groups.get(name, Group())
        if group.changed_bytes:
            after.changed[name] = None
        since = {device: number or version for device, number in before.orders.decoded(f"since:{name}").items()}
        if name in differing:
            group = _compare_group(before, after, name, since)._replace(digest=group.digest)
        else:
            after.orders[f"since:{name}"] = compact(since)
            group = Group(group.digest, since.get(IDLE, version))
        groups[name] = group._replace(against=against.get(name, []))
    if stale:
        _sum_up(after, groups)
    counts = Counter[str]()
    for group in groups.values():
        counts.update(group.counts)
    schedules = (one.fields.decoded("outline").get("schedule", []) for one in (before, after))
    after.changes = Changes.counting(counts, schedules_differ(*schedules))
    _compare_nodes(before, version, after, version)


def _compare_group(before: StoredAllocation, after: StoredAllocation, group: str, old_since: dict[str, int]) -> Group:
    """It writes the group's `since`, and its changes: by device, the kind, the two orders, and why it is unserved."""
    old, new = (one.orders.decoded(f"roster:{group}") for one in (before, after))
    changes, moves_to, told, strangers = dict[str, list[object]](), set[str](), set[str](), old.keys() ^ new.keys()
    for name in sorted(name for name in old | new if old.get(name) != new.get(name)):
        (was, old_paths), (now, paths) = (_line(roster.get(name)) for roster in (old, new))
        change = change_of(was, now)
        changes[name] = [change or "rerouted", was, now, None if change or paths else "no_backhaul"]
        moves_to |= paths if changes[name][0] in ("joined", "handovers") else paths - old_paths
        if (was and was.settings) != (now and now.settings):
            told.add(name)
    dropped = [name for name, change in changes.items() if change[0] == "dropped" and name in new]
    after.orders.expect([f"device:{name}" for name in dropped])
    for name in dropped:
        changes[name][-1] = after.orders.decoded(f"device:{name}")["reason"]

    news = strangers | told
    since = {name: old_since.get(name) or old_since[IDLE] for name in new.keys() - news}
    after.orders[f"since:{group}"] = compact({IDLE: 0} | since)
    after.changed[group] = text = compact(changes) if changes else None
    if not moves_to.issubset(known := after.moves_to):
        after.moves_to = sorted(moves_to.union(known))
    counts = Counter(str(change[0]) for change in changes.values())
    size = len(text.encode()) if text else 0
    return Group("", 0, None, counts, min(changes, default=""), size, sorted(news), sorted(strangers))


def _line(line: list[list[str]] | None) -> tuple[AnyOrder | None, set[str]]:
    """A roster's order, and the nodes on its paths."""
    return (order_from(line[0]), {node for path in line[1] for node in path}) if line else (None, set())


def _sum_up(after: StoredAllocation, groups: dict[str, Group]) -> None:
    firsts = heapq.nsmallest(_SAMPLE_SIZE, ((group.first, name) for name, group in groups.items() if group.first))
    after.changed.expect([name for _, name in firsts])
    sample = sorted(change for _, name in firsts for change in after.changed.decoded(name).items())[:_SAMPLE_SIZE]
    after.changed[SAMPLE] = text = compact(dict(sample)) if sample else None
    after.changed_bytes = sum(group.changed_bytes for group in groups.values()) + len((text or "").encode())
    after.orders["groups"] = compact(groups)
    for part in ("news", "strangers"):
        after.orders[part] = compact([name for group in groups.values() for name in getattr(group, part)])


def _compare_nodes(before: StoredAllocation, version: int, after: StoredAllocation, in_force: int) -> None:
    old_marks, marks = (one.orders.decoded(f"marks:{NODES}") for one in (before, after))
    old_since = {name: number or version for name, number in before.orders.decoded(f"since:{NODES}").items()}
    settled = {name: mark for name, mark in old_marks.items() if old_since[name] <= in_force}
    since = {
        name: old_since[old] if settled.get(old := name if name in old_marks else IDLE) == mark else 0
        for name, mark in marks.items()
    }
    since |= dict.fromkeys(readdressed(before, after, marks), 0)
    # A node that it does not know must stop, unless it was idle already.
    since |= {name: 0 for name in old_marks.keys() - marks.keys() if settled.get(name) != old_marks[IDLE]}
    after.orders[f"since:{NODES}"] = compact(since)
    after.nodes = sorted(name for name, number in since.items() if not number and name != IDLE)


def bring_forward(before: StoredAllocation, version: int, after: StoredAllocation, in_force: int) -> None:
    """`after` takes effect at once. Tell again those whose switch was still pending, as its time has moved."""
    expect_to_compare(before)
    expect_to_compare(after)
    groups = groups_of(after)
    pending = [name for name, group in groups_of(before).items() if (group.since or version) > in_force]
    after.orders.expect([f"since:{name}" for name in pending])
    for name in pending:
        since = {device: n for device, n in after.orders.decoded(f"since:{name}").items() if n <= in_force}
        after.orders[f"since:{name}"], groups[name] = compact(since | {IDLE: 0}), groups[name]._replace(since=0)
    after.orders["groups"] = compact(groups)
    _compare_nodes(before, version, after, in_force)
