"""Whether a device's order has changed, and how two allocations differ."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

from ssp_documents.allocation import AnyAllocation
from ssp_documents.base import Document


class Order(NamedTuple):
    """Everything that a device is told. Two orders count as changed exactly when they are not equal."""

    slots: int
    node: str
    slot: int
    first_subchannel: int
    subchannels: int
    mode: str | None
    power_w: str
    rate_bps: str
    """Like `power_w`, to seven digits, so that rounding error is no change."""

    @classmethod
    def of(cls, device: Document | Mapping[str, Any], slots: int) -> Self:
        """From an allocation's entry, which may be decoded JSON."""
        entry = vars(device) if isinstance(device, Document) else device
        block = entry["slot"], entry["first_subchannel"], entry["subchannels"]
        return cls(
            slots, entry["node"], *block, entry.get("mode"), f"{entry['power_w']:.7g}", f"{entry['rate_bps']:.7g}"
        )

    @property
    def block(self) -> tuple[int, int, int, int]:
        """The block's position and size. It includes `slots`, since a new frame length moves every block in time."""
        return self.slots, self.slot, self.first_subchannel, self.subchannels

    @property
    def served(self) -> bool:
        return True

    @property
    def settings(self) -> tuple[object, ...]:
        """What the device itself must be told."""
        return self


class LorawanOrder(NamedTuple):
    """A device that is not served still sends, and so has one too."""

    served: bool
    spreading_factor: int
    data_rate: int | None
    tx_power_index: int
    transmissions: int

    @property
    def settings(self) -> tuple[object, ...]:
        return self[1:]


AnyOrder = Order | LorawanOrder
Change = Literal["joined", "dropped", "handovers", "reblocked", "retuned"]


def order_of(device: Document | Mapping[str, Any], slots: int) -> AnyOrder | None:
    """From an entry of `devices` or of `unserved`, which may be decoded JSON."""
    entry = vars(device) if isinstance(device, Document) else device
    if entry.get("spreading_factor"):
        return LorawanOrder._make([not entry.get("reason"), *map(entry.get, LorawanOrder._fields[1:])])
    return Order.of(entry, slots) if entry.get("node") else None


def order_from(values: Sequence[Any]) -> AnyOrder:
    """From an order's own JSON, which is a list."""
    return (Order if len(values) == len(Order._fields) else LorawanOrder)._make(values)


def change_of(old: AnyOrder | None, new: AnyOrder | None) -> Change | None:
    """Classify the change between two orders, where None stands for a device that has none."""
    if old == new:
        return None
    if (is_served := bool(new and new.served)) != bool(old and old.served):
        return "joined" if is_served else "dropped"
    if not (isinstance(old, Order) and isinstance(new, Order)):
        return "retuned"
    return "handovers" if old.node != new.node else "reblocked" if old.block != new.block else "retuned"


class Changes(Document):
    """Counts of the devices that changed. Each device counts once, under the first field that applies."""

    joined: int
    dropped: int
    handovers: int
    """Devices at another node."""
    reblocked: int
    """Devices in another slot or block, or in a frame of another length."""
    retuned: int
    """Devices with another mode, power or rate, or other LoRaWAN settings."""
    rerouted: int = 0
    """Devices whose own order stays, but whose traffic takes other paths."""
    schedule_changed: bool

    @property
    def new_orders(self) -> int:
        """The number of devices that need a new order."""
        return self.joined + self.dropped + self.handovers + self.reblocked + self.retuned

    @classmethod
    def counting(cls, counts: Counter[str], schedule_changed: bool) -> Self:
        return cls.parse({name: counts[name] for name in cls.model_fields} | {"schedule_changed": schedule_changed})


def changes_between(before: AnyAllocation | None, after: AnyAllocation) -> Changes:
    old, new, absent = roster_of(before), roster_of(after), (None, None)
    pairs = ((old.get(name, absent), new.get(name, absent)) for name in old | new)
    counts = Counter[str](change_of(was[0], now[0]) or "rerouted" for was, now in pairs if was != now)
    schedules = ([vars(entry) for entry in one.schedule] if one else [] for one in (before, after))
    return Changes.counting(counts, schedules_differ(*schedules))


def roster_of(allocation: AnyAllocation | None) -> dict[str, tuple[AnyOrder, frozenset[tuple[str, ...]]]]:
    """Each device's order, and the paths of its own traffic."""
    return {
        device.id: (order, frozenset(tuple(route.path) for route in getattr(device, "routes", ())))
        for device in (allocation.entries if allocation else ())
        if allocation and (order := order_of(device, allocation.slots))
    }


def schedules_differ(old: Sequence[Mapping[str, Any]], new: Sequence[Mapping[str, Any]]) -> bool:
    return len(old) != len(new) or not all(
        (a["links"], a.get("sends")) == (b["links"], b.get("sends"))
        and math.isclose(a["share"], b["share"], rel_tol=1e-6)
        for a, b in zip(old, new, strict=True)
    )
