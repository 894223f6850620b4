"""Delivery on waking: which orders each sleeping device may still hold.

A device has a record in `delivery` from the publication that gives it something new until it acknowledges that. Three
more keys index the records: by when the device counts as unheard, by the next lapse, and by the nodes that must listen.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any

from ssp_documents.changes import Order
from ssp_documents.delivery import LAPSE_INTERVALS, Delivery, DeliveryPage, EarlierOrder, Sleeper, Undelivered
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.hearing import missing_devices
from ssp_service.control.ledger import note_freed_block
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.blocks import colliding
from ssp_service.records import compact

_UNHEARD_INTERVALS = 2
_AT_ONCE = 500
_BLOCK = itemgetter("slots", "slot", "first_subchannel", "subchannels")
_SAME_ORDER = ("node", "slots", "slot", "first_subchannel", "subchannels", "mode", "power_w")


@dataclass(frozen=True)
class Record:
    version: int = 0
    """The one to acknowledge, or 0."""
    since: float = 0
    earlier: list[dict[str, Any]] = field(default_factory=list)
    """Each is an `EarlierOrder`, with the version that `replaced` it, and the time `until` which it counts."""
    heard_by: dict[str, float] = field(default_factory=dict)
    """With LoRaWAN: the nodes that its earlier orders counted on, and until when it may hold one of those."""

    @property
    def nodes(self) -> set[str]:
        return {order["node"] for order in self.earlier} | self.heard_by.keys()


def _record(net: StoredNetwork, name: str) -> Record:
    return Record(**net.delivery.decoded(name))


def _save(net: StoredNetwork, name: str, new: Record) -> None:
    old_nodes, nodes = _record(net, name).nodes, new.nodes
    net.delivery[name] = compact(new) if new.version or nodes else None
    for node in old_nodes - nodes:
        net.listening.remove(node, name)
    for node in nodes - old_nodes:
        net.listening.add(node, name)
    if not new.version:
        net.unheard_at[name] = None
    if nodes:
        net.lapses_at[name] = first = min([*(order["until"] for order in new.earlier), *new.heard_by.values()])
        net.wake_by(first)
    elif old_nodes:
        net.lapses_at[name] = None


def _sleeping(net: StoredNetwork, names: Collection[str]) -> dict[str, Sleeper]:
    """Those among them that sleep by the newest state, which an allocation may be older than."""
    net.devices.expect(names if net.on_wake else [])
    devices = {name: net.devices.decoded(name).get("fields", {}) for name in names if net.on_wake}
    return {
        name: Sleeper(float(fields["report_interval_s"]), float(fields.get("traffic_bps", 0)))
        for name, fields in devices.items()
        if "report_interval_s" in fields and not fields.keys() & {"fixed", "observed"}
    }


def note_leaving(net: StoredNetwork, names: Collection[str]) -> None:
    """These devices are about to leave the state. The current allocation may not know yet that they sleep."""
    net.departed.update({name: compact(sleeper) for name, sleeper in _sleeping(net, names).items()})


def note_replaced(net: StoredNetwork, name: str) -> None:
    """The device has been taken down, so it holds no order."""
    _save(net, name, Record())
    if name in net.awaited:
        net.awaited[name] = None


def known_sleepers(net: StoredNetwork) -> dict[str, Sleeper]:
    """The devices that the current allocation lists as sleeping, and sleeping ones that have left the state since."""
    net.departed.expect()
    net.replaced.expect()
    known = net.current.orders.decoded("sleepers") | {name: net.departed.decoded(name) for name in net.departed.all()}
    return {name: Sleeper(*values) for name, values in known.items() if name not in net.replaced}


def _told_sleepers(net: StoredNetwork, after: StoredAllocation) -> tuple[dict[str, Sleeper], Collection[str]]:
    """The sleeping devices for which `after` has something new; and those of them that are still in the state."""
    if not net.on_wake or not (news := after.orders.decoded("news")):
        return {}, ()
    net.current.orders.expect([f"device:{name}" for name in news])
    net.delivery.expect(news)
    net.replaced.expect()
    news = [name for name in news if name not in net.replaced]
    # For a few devices, their own records are less to read than the list of all that sleep.
    known = after.orders.decoded("sleepers") if len(news) > _AT_ONCE else {}
    present = {name: Sleeper(*known[name]) for name in news if name in known}
    present |= _sleeping(net, others := [name for name in news if name not in present])
    left = [name for name in others if name not in net.devices]
    net.departed.expect(left)
    former = {name: Sleeper(*net.departed.decoded(name)) for name in left if name in net.departed}
    if len(former) < len(left):
        former = known_sleepers(net)
    return {name: former[name] for name in left if name in former} | present, present


def would_collide(net: StoredNetwork, after: StoredAllocation, now: float) -> set[str]:
    """The devices that it orders onto sub-channels which another may hold."""
    if not (net.on_wake and after.slots) or after.may_collide or not (news := after.orders.decoded("news")):
        return set()
    before, (sleepers, _) = net.current, _told_sleepers(net, after)
    old = ((name, before.orders.decoded(f"device:{name}")) for name in sleepers)
    held = [(name, Order.of(own, before.slots).block) for name, own in old if own.get("node")]
    if before.slots != after.slots:
        # Where devices sleep, only the operator changes the frame.
        return {*news} if held and not after.on_wake else set()
    after.orders.expect([f"device:{name}" for name in news])
    held += [(one["id"], _BLOCK(one)) for one in _all_earlier(net) if one["until"] > now]
    new = ((name, after.orders.decoded(f"device:{name}")) for name in (news if held else ()))
    return colliding(((name, Order.of(own, after.slots).block) for name, own in new if own.get("node")), held)


def note_new_orders(net: StoredNetwork, after: StoredAllocation, version: int, effective_at: float) -> None:
    """`after` is about to become this version. The orders that it replaces may be held for a while yet."""
    (sleepers, must_answer), before = _told_sleepers(net, after), net.current
    if net.on_wake and not after.on_wake:
        # It was planned before the devices began to sleep.
        after.on_wake, after.sleeping = True, len(sleepers)
    for name, sleeper in sleepers.items():
        record, old = _record(net, name), before.orders.decoded(f"device:{name}")
        earlier, since = record.earlier, record.since if name in net.delivery else effective_at
        until = effective_at + LAPSE_INTERVALS * sleeper.interval_s
        heard_by = record.heard_by | dict.fromkeys(old.get("heard_by", ()), until) if name in must_answer else {}
        if "node" in old:
            order = EarlierOrder.of(old, old["slots"], sleeper).to_dict() | {"replaced": version, "until": until}
            earlier = [*(one for one in earlier if any(one.get(f) != order.get(f) for f in _SAME_ORDER)), order]
        net.unheard_at[name] = since + _UNHEARD_INTERVALS * sleeper.interval_s
        _save(net, name, Record(version * (name in must_answer), since, earlier, heard_by))


def forget_departed(net: StoredNetwork) -> None:
    """Those that have come back, or that the current allocation no longer has."""
    current = net.current
    net.devices.expect(departed := list(net.departed.all()))
    current.orders.expect([f"device:{name}" for name in departed])
    net.departed.update({one: None for one in departed if one in net.devices or f"device:{one}" not in current.orders})


def note_sleepers(net: StoredNetwork, sleepers: Mapping[str, Sleeper] | None) -> None:
    """A round of planning has found who sleeps now. None says that no device does, as orders come at once."""
    current = net.current
    forget_departed(net)
    current.orders.expect([f"device:{name}" for name in net.replaced.all()])
    net.replaced.update({name: None for name in net.replaced.all() if f"device:{name}" not in current.orders})
    if sleepers is None and not net.on_wake:
        for record in (net.delivery, net.unheard_at, net.lapses_at, net.listening, net.awaited, net.departed):
            record.clear()
        current.on_wake = current.sleeping = current.orders["sleepers"] = None
    elif sleepers is not None:
        current.on_wake, current.sleeping, current.orders["sleepers"] = True, len(sleepers), compact(sleepers)
        forget_woken(net, sleepers)


def forget_woken(net: StoredNetwork, sleepers: Collection[str]) -> None:
    """A device that no longer sleeps has nothing to acknowledge."""
    net.delivery.expect(woken := net.unheard_at.earliest().keys() - sleepers)
    for name in woken - _sleeping(net, woken).keys():
        _save(net, name, replace(_record(net, name), version=0, heard_by={}))


def expect_acknowledgements(net: StoredNetwork, devices: Collection[str]) -> None:
    net.delivery.expect(devices)
    net.awaited.expect(devices)


def acknowledge(net: StoredNetwork, name: str, version: int) -> bool:
    """The device now holds its order of this version. Returns whether that frees a block which the plan waits for."""
    if name not in net.delivery:
        return False
    record = _record(net, name)
    earlier = [order for order in record.earlier if order["replaced"] > version]
    is_behind = version < record.version
    _save(net, name, Record(record.version * is_behind, record.since, earlier, record.heard_by if is_behind else {}))
    return len(earlier) < len(record.earlier) and name in net.awaited


def note_lost_order(net: StoredNetwork, name: str, now: float) -> None:
    """The device holds an order of a version that the store has lost, so it has yet to take the newest."""
    if (sleeper := _sleeping(net, [name]).get(name)) and not (record := _record(net, name)).version:
        net.unheard_at[name] = now + _UNHEARD_INTERVALS * sleeper.interval_s
        _save(net, name, replace(record, version=net.skipped[-1][1] + 1, since=now))


def lapse(net: StoredNetwork, now: float) -> float:
    """End the earlier orders whose time is over, a bounded number at a time. Returns when to look again."""
    first = net.lapses_at.earliest(_AT_ONCE)
    expect_acknowledgements(net, due := [name for name, time_s in first.items() if time_s <= now])
    for name in due:
        record = _record(net, name)
        earlier = [one for one in record.earlier if one["until"] > now]
        heard_by = {node: until for node, until in record.heard_by.items() if until > now}
        _save(net, name, replace(record, earlier=earlier, heard_by=heard_by))
    if any(name in net.awaited for name in due):
        note_freed_block(net, now)
    return min(first.values(), default=math.inf)


def await_blocks(net: StoredNetwork, devices: Collection[str], now: float) -> None:
    """Plan again as soon as one of these devices gives up an earlier order. One may have done so during the solve."""
    net.awaited.clear()
    net.awaited.update(dict.fromkeys(devices, "1"))
    net.delivery.expect(devices)
    if not all(_record(net, name).earlier for name in devices):
        note_freed_block(net, now)


def _live(orders: Iterable[Mapping[str, Any]], now: float) -> list[EarlierOrder]:
    return [
        EarlierOrder.model_validate({**order, "until": datetime.fromtimestamp(order["until"], UTC)})
        for order in orders
        if order["until"] > now
    ]


def _all_earlier(net: StoredNetwork) -> list[dict[str, Any]]:
    """The index misses those of this run, so their devices are looked at too."""
    net.delivery.expect(names := sorted({*net.lapses_at.earliest(), *net.delivery.changed_names()}))
    return [order for name in names for order in net.delivery.decoded(name).get("earlier", ())]


def earlier_orders(net: StoredNetwork, now: float) -> list[EarlierOrder]:
    """All that still count."""
    return _live(_all_earlier(net), now)


def earlier_orders_at(net: StoredNetwork, node: str, version: int, now: float) -> list[EarlierOrder]:
    """What the node must listen for, beside its orders of this version."""
    net.delivery.expect(names := net.listening.under(node) if net.current.slots else [])
    orders = (order for name in names for order in _record(net, name).earlier)
    return _live((order for order in orders if order["node"] == node and order["replaced"] <= version), now)


def counts(net: StoredNetwork, now: float) -> Delivery | None:
    if not ((current := net.current).on_wake or current.stored or len(net.missing_at)):
        return None
    net.unheard_at.expect_length()
    return Delivery(
        sleeping=current.sleeping,
        unheard=net.unheard_at.count_until(now),
        hold_newest=max(0, current.sleeping - len(net.unheard_at)),
        waiting=current.waiting,
        stored=current.stored,
        missing=net.missing_at.count_until(now),
    )


def page(net: StoredNetwork, limit: int, now: float) -> DeliveryPage:
    net.delivery.expect(list(first := net.unheard_at.earliest(limit)))
    undelivered = [
        Undelivered(
            id=name,
            version=record.version,
            since=datetime.fromtimestamp(record.since, UTC),
            unheard=unheard_at <= now,
            earlier_orders=_live(record.earlier, now),
        )
        for name, unheard_at in first.items()
        if (record := _record(net, name)).version
    ]
    found = dict(counts(net, now) or dict.fromkeys(Delivery.model_fields, 0))
    found |= {"missing_count": found["missing"], "missing": missing_devices(net, limit, now)}
    return DeliveryPage(**found, undelivered=undelivered)
