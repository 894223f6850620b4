"""Whether a device's order has changed, and how two allocations differ."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

from ssp_documents.allocation import Allocation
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


Change = Literal["joined", "dropped", "handovers", "reblocked", "retuned"]


def change_of(old: Order | None, new: Order | None) -> Change | None:
    """Classify the change between two orders, where None stands for an unserved device."""
    if old == new:
        return None
    if old is None or new is None:
        return "joined" if old is None else "dropped"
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
    """Devices with another mode, power or rate."""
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


def changes_between(before: Allocation | None, after: Allocation) -> Changes:
    old, new, absent = roster_of(before), roster_of(after), (None, None)
    pairs = ((old.get(name, absent), new.get(name, absent)) for name in old | new)
    counts = Counter[str](change_of(was[0], now[0]) or "rerouted" for was, now in pairs if was != now)
    schedules = ([vars(entry) for entry in one.schedule] if one else [] for one in (before, after))
    return Changes.counting(counts, schedules_differ(*schedules))


def roster_of(allocation: Allocation | None) -> dict[str, tuple[Order, frozenset[tuple[str, ...]]]]:
    """Each served device's order, and the paths of its traffic."""
    return {
        device.id: (Order.of(device, allocation.slots), frozenset(tuple(route.path) for route in device.routes))
        for device in (allocation.devices if allocation else ())
        if allocation
    }


def schedules_differ(old: Sequence[Mapping[str, Any]], new: Sequence[Mapping[str, Any]]) -> bool:
    return len(old) != len(new) or not all(
        (a["links"], a.get("sends")) == (b["links"], b.get("sends"))
        and math.isclose(a["share"], b["share"], rel_tol=1e-6)
        for a, b in zip(old, new, strict=True)
    )
