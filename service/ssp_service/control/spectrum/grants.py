"""Each node's grant: the time until which it may use harvested spectrum.

The hash `grants` has those times by node, and `expired` has the nodes whose time has come.
"""

from collections.abc import Mapping
from datetime import datetime

from ssp_service.control import history
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.commit import repeat
from ssp_service.control.orders.lawful import expired_nodes
from ssp_service.control.orders.prepared import want_channel_fallbacks


def grants_of(net: StoredNetwork) -> dict[str, float]:
    return {node: float(time_s) for node, time_s in net.grants.all().items()} if net.has_grants else {}


def extended_by(net: StoredNetwork, given: Mapping[str, datetime]) -> list[str]:
    """The nodes whose grants these times would extend."""
    old = grants_of(net) if given else {}
    return [node for node, end in given.items() if node in old and _seconds(end) > old[node]]


def _seconds(moment: datetime) -> float:
    return round(moment.timestamp(), 6)


def set_grants(net: StoredNetwork, given: Mapping[str, datetime | None], now: float) -> tuple[set[str], list[str]]:
    """None removes a grant. Returns the causes for a new plan, and the nodes whose deadline is new or earlier.

    A renewal in good time is no cause. Only the fallback for the next expiry is then prepared again.
    """
    old = grants_of(net)
    new = {node: end and _seconds(end) for node, end in given.items() if old.get(node) != (end and _seconds(end))}
    for node, end_s in new.items():
        net.grants[node] = None if end_s is None else repr(end_s)
    if new:
        net.has_grants, net.renewed_at = bool(net.grants.all()), net.revision
        want_channel_fallbacks(net, now)
    sooner = [node for node, end_s in new.items() if end_s and now < end_s < old.get(node, float("inf"))]
    return apply_clock(net, now), sooner


def tell_of_deadlines(net: StoredNetwork, nodes: list[str], now: float) -> None:
    """Nodes read their orders only when a version names them, or before the deadline that they know.

    So the current allocation is published again, with the same orders, to name the nodes whose deadline is sooner.
    """
    if nodes and net.current.uses_band:
        repeat(net, "notice", "grant_shortened", now, nodes)


def apply_clock(net: StoredNetwork, now: float) -> set[str]:
    """Bring `expired` up to date, and note when the next grant ends. Returns the causes for a new plan."""
    grants, before = grants_of(net), expired_nodes(net)
    if not (grants or before or net.next_expiry_at):
        return set()
    net.nodes.expect()
    grants = {node: end_s for node, end_s in grants.items() if net.has_built(node)}
    expired = {node for node, end_s in grants.items() if end_s <= now}
    for node in expired ^ before:
        net.expired[node] = "1" if node in expired else None
    net.has_expired_grants = bool(expired)
    net.next_expiry_at = min((end_s for end_s in grants.values() if end_s > now), default=None)
    if net.next_expiry_at:
        net.wake_by(net.next_expiry_at)
    causes = set()
    if ended := sorted(expired - before):
        history.record(net, "grant_expired", now, nodes=ended)
        causes.add("grant_expired")
    if renewed := sorted(filter(net.has_built, before - expired)):
        history.record(net, "grant_renewed", now, nodes=renewed)
        causes.add("grant_renewed")
    return causes
