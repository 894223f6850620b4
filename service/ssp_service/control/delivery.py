"""Delivery on waking: which orders each sleeping device may still hold.

A device has a record in `delivery` from the publication that gives it something new until it acknowledges that. The
record has the `version` to acknowledge, the time `since`, and its `earlier` orders. Each of those has the version that
`replaced` it, and the time `until` which it counts. Three sorted sets index the records: by when the device
counts as unheard, by the next lapse, and by the nodes that must listen.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

from pydantic_core import from_json

from ssp_documents.delivery import LAPSE_INTERVALS, Delivery, DeliveryPage, EarlierOrder, Sleeper, Undelivered
from ssp_service.control.network import Network, StoredAllocation
from ssp_service.control.records import Command, compact

PARTS = ("delivery", "delivery:unheard", "delivery:lapses", "delivery:nodes", "awaited")
_UNHEARD_INTERVALS = 2
_AT_ONCE = 500
_SAME_ORDER = ("node", "slots", "slot", "first_subchannel", "subchannels", "mode", "power_w")

Record = dict[str, Any]


def note_new_orders(net: Network, before: StoredAllocation, after: StoredAllocation, effective_at: float) -> None:
    """`after` is about to become the next version. The orders that it replaces may be held for a while yet."""
    if not after.on_wake:
        if before.on_wake:
            forget_deliveries(net)
        return
    if not (changed := after.orders.decoded("changed")):
        return
    for stored in (before, after):
        stored.orders.expect(["sleepers"])
    present = after.orders.decoded("sleepers")
    sleepers, records = before.orders.decoded("sleepers") | present, net.part("delivery")
    changed = [name for name in changed if name in sleepers]
    records.expect(changed)
    before.orders.expect([f"device:{name}" for name in changed])
    version = net.version + 1
    for name in changed:
        sleeper, old, record = Sleeper(*sleepers[name]), before.orders.decoded(f"device:{name}"), records.decoded(name)
        earlier, since = record.get("earlier", []), record.get("since", effective_at)
        if old.get("served"):
            until = effective_at + LAPSE_INTERVALS * sleeper.interval_s
            order = EarlierOrder.of(old, old["slots"], sleeper).to_dict() | {"replaced": version, "until": until}
            earlier = [*(one for one in earlier if any(one.get(f) != order.get(f) for f in _SAME_ORDER)), order]
        if name in present:
            net.records.write(
                "ZADD", net.key("delivery:unheard"), since + _UNHEARD_INTERVALS * sleeper.interval_s, name
            )
        else:
            net.records.write("ZREM", net.key("delivery:unheard"), name)
        _save(net, name, record, {"version": version if name in present else 0, "since": since, "earlier": earlier})


def _save(net: Network, name: str, old: Record, new: Record) -> None:
    """A `version` of 0 says that there is nothing to acknowledge."""
    write, earlier = net.records.write, new["earlier"]
    net.part("delivery")[name] = compact(new) if new["version"] or earlier else None
    old_nodes, nodes = ({order["node"] for order in orders} for orders in (old.get("earlier", ()), earlier))
    for node in old_nodes - nodes:
        write("ZREM", net.key("delivery:nodes"), f"{node}\n{name}")
    for node in nodes - old_nodes:
        write("ZADD", net.key("delivery:nodes"), 0, f"{node}\n{name}")
    if earlier:
        write("ZADD", net.key("delivery:lapses"), first := min(order["until"] for order in earlier), name)
        net.wake_by(first)
    elif old_nodes:
        write("ZREM", net.key("delivery:lapses"), name)


def forget_deliveries(net: Network) -> None:
    for part in PARTS:
        net.part(part).clear()


def expect_acknowledgements(net: Network, devices: Collection[str]) -> None:
    for part in ("delivery", "awaited"):
        net.part(part).expect(devices)


def acknowledge(net: Network, name: str, version: int) -> bool:
    """The device now holds its order of this version. Returns whether that frees a block which the plan waits for."""
    if not (record := net.part("delivery").decoded(name)):
        return False
    earlier = [order for order in record["earlier"] if order["replaced"] > version]
    if is_current := version >= record["version"]:
        net.records.write("ZREM", net.key("delivery:unheard"), name)
    _save(net, name, record, record | {"version": 0 if is_current else record["version"], "earlier": earlier})
    return len(earlier) < len(record["earlier"]) and name in net.part("awaited")


def lapse(net: Network, now: float) -> float:
    """End the earlier orders whose time is over, a bounded number at a time. Returns when to look again."""
    first = net.records.read("ZRANGE", net.key("delivery:lapses"), 0, _AT_ONCE - 1, "WITHSCORES")
    due = [name for name, time_s in zip(first[::2], first[1::2], strict=True) if float(time_s) <= now]
    expect_acknowledgements(net, due)
    for name in due:
        if record := net.part("delivery").decoded(name):
            _save(net, name, record, record | {"earlier": [one for one in record["earlier"] if one["until"] > now]})
    if any(name in net.part("awaited") for name in due):
        _plan_again(net, now)
    return float(first[1]) if first else math.inf


def _plan_again(net: Network, now: float) -> None:
    net.revision += 1
    net.note_change("block_freed", now)


def await_blocks(net: Network, devices: Collection[str], now: float) -> None:
    """Plan again as soon as one of these devices gives up an earlier order. One may have done so during the solve."""
    awaited, records = net.part("awaited"), net.part("delivery")
    awaited.clear()
    records.expect(devices)
    for name in devices:
        awaited[name] = "1"
    if not all(records.decoded(name).get("earlier") for name in devices):
        _plan_again(net, now)


def _live(orders: Iterable[Mapping[str, Any]], now: float) -> list[EarlierOrder]:
    return [
        EarlierOrder.model_validate({**order, "until": datetime.fromtimestamp(order["until"], UTC)})
        for order in orders
        if order["until"] > now
    ]


def all_earlier_orders(records: Mapping[str, str], now: float) -> list[EarlierOrder]:
    return [order for name in sorted(records) for order in _live(from_json(records[name])["earlier"], now)]


def devices_at(net: Network, node: str) -> Command:
    """The read that finds the devices with an earlier order at this node. No id has a control character."""
    return "ZRANGEBYLEX", net.key("delivery:nodes"), f"[{node}\n", f"({node}\v"


def earlier_orders_at(net: Network, node: str, version: int, now: float) -> list[EarlierOrder]:
    """What the node must listen for, beside its orders of this version."""
    names, records = (
        [entry.partition("\n")[2] for entry in net.records.read(*devices_at(net, node))],
        net.part("delivery"),
    )
    records.expect(names)
    orders = (order for name in names for order in records.decoded(name).get("earlier", ()))
    return _live((order for order in orders if order["node"] == node and order["replaced"] <= version), now)


def counts(net: Network, now: float) -> Delivery | None:
    current, unheard = net.current, net.key("delivery:unheard")
    if not (current.on_wake or current.stored):
        return None
    net.records.expect(("ZCARD", unheard))
    return Delivery(
        sleeping=current.sleeping,
        unheard=net.records.read("ZCOUNT", unheard, "-inf", now),
        hold_newest=max(0, current.sleeping - net.records.read("ZCARD", unheard)),
        waiting=current.waiting,
        stored=current.stored,
    )


def page(net: Network, limit: int, now: float) -> DeliveryPage:
    first = net.records.read("ZRANGE", net.key("delivery:unheard"), 0, limit - 1, "WITHSCORES")
    records = net.part("delivery")
    records.expect(first[::2])
    undelivered = [
        Undelivered(
            id=name,
            version=record["version"],
            since=datetime.fromtimestamp(record["since"], UTC),
            unheard=float(unheard_at) <= now,
            earlier_orders=_live(record["earlier"], now),
        )
        for name, unheard_at in zip(first[::2], first[1::2], strict=True)
        if (record := records.decoded(name))
    ]
    return DeliveryPage(**dict(counts(net, now) or dict.fromkeys(Delivery.model_fields, 0)), undelivered=undelivered)
