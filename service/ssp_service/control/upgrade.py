"""Bringing a network that an earlier release stored to the present format.

Formats 2 to 4 only added fields. Format 5 keeps a roster of each allocation's devices, so it splits them all again.
"""

from collections import defaultdict

from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.commit import compare_with_current
from ssp_service.control.orders.prepared import BAND_FALLBACKS, channel_fallbacks
from ssp_service.control.orders.splitting import IDLE, NODES, group_of, split, write_outline
from ssp_service.records import FORMAT, compact


def is_of_an_earlier_format(net: StoredNetwork) -> bool:
    return net.exists and net.format < FORMAT


def upgrade(net: StoredNetwork) -> None:
    net.format, net.server = FORMAT, net.records.server
    net.on_wake = net.settings.decoded().get("policy", {}).get("order_delivery") == "on_wake"
    net.stored("drop_relayed_fallback").take(net.stored("standstill"))
    followed = net.version if net.in_force is None else net.in_force
    for version, stored in [(version, net.at_version(version)) for version in net.versions(net.oldest)]:
        if stored.exists:
            stored.dated_from = stored.created_at if stored.stored else None
            stored.is_outdated = stored.fields.pop("stopgap") == "1"
            stored.nodes = stored.nodes and sorted(stored.nodes)
        if stored.exists and version >= followed:
            _split_again(stored, version)
    if (held := net.stored("held")).exists:
        write_outline(held, held.fields.decoded("body"))
    for fallback in (*map(net.stored, BAND_FALLBACKS), *channel_fallbacks(net).values()):
        if fallback.exists:
            fallback.prepared_for = None if fallback.fields.pop("inherited") == "1" else net.version
            fallback.changed.clear()
            _split_again(fallback, 0)
            compare_with_current(net, fallback)


def _split_again(allocation: StoredAllocation, version: int) -> None:
    """Each node and device keeps its `changed_version`. Format 1 had none, and gave the allocation's version."""
    orders, old = allocation.orders, allocation.orders.all()
    nodes = [field.removeprefix("node:") for field in old if field.startswith("node:")]
    since = defaultdict[str, dict[str, int]](lambda: {IDLE: version})
    since[NODES] = dict.fromkeys([IDLE, *nodes], version) | orders.decoded(f"since:{NODES}")
    known = {
        name: number
        for field in old
        if field.startswith("since:") and field != f"since:{NODES}"
        for name, number in orders.decoded(field).items()
    }
    for name in (field.removeprefix("device:") for field in old if field.startswith("device:")):
        since[group_of(name)][name] = known.get(name, version)
    orders.clear()
    orders.update({field: old[field] for field in old.keys() & {"sleepers", "stored", "published_at"}})
    orders.update({f"since:{group}": compact(versions) for group, versions in since.items()})
    allocation.fields.update({"roster": None, "schedule": None})
    split(allocation, allocation.fields.decoded("body"), nodes)
