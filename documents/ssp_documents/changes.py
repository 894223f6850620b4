"""Whether a device's order has changed, and how two allocations differ."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, Literal, NamedTuple, Self

from ssp_documents.allocation import Allocation, ServedDevice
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
    def of(cls, device: ServedDevice, slots: int) -> Self:
        block = device.slot, device.first_subchannel, device.subchannels
        return cls(slots, device.node, *block, device.mode, f"{device.power_w:.7g}", f"{device.rate_bps:.7g}")

    @classmethod
    def from_json(cls, device: Mapping[str, Any], slots: int) -> Self:
        """The same, for a served device as decoded JSON."""
        block = device["slot"], device["first_subchannel"], device["subchannels"]
        signal = device.get("mode"), f"{device['power_w']:.7g}", f"{device['rate_bps']:.7g}"
        return cls(slots, device["node"], *block, *signal)

    @property
    def block(self) -> tuple[int, int, int, int]:
        """The block's position and size. It includes `slots`, since a new frame length moves every block in time."""
        return self.slots, self.slot, self.first_subchannel, self.subchannels


Roster = Mapping[str, tuple[Order, Hashable]]
"""Each served device's order, and a value that is equal exactly when its traffic takes the same paths."""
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
    def between(cls, before: Roster, after: Roster, schedule_changed: bool) -> Self:
        absent, counts = (None, None), Counter[str]()
        for name in before.keys() | after.keys():
            if (old := before.get(name, absent)) != (new := after.get(name, absent)):
                counts[change_of(old[0], new[0]) or "rerouted"] += 1
        return cls.parse({name: counts[name] for name in cls.model_fields} | {"schedule_changed": schedule_changed})


def roster_of(allocation: Allocation | None) -> dict[str, tuple[Order, frozenset[tuple[str, ...]]]]:
    return {
        device.id: (Order.of(device, allocation.slots), frozenset(tuple(route.path) for route in device.routes))
        for device in (allocation.devices if allocation else ())
        if allocation
    }


def changes_between(before: Allocation | None, after: Allocation) -> Changes:
    return Changes.between(roster_of(before), roster_of(after), schedule_changed(before, after))


def schedule_changed(before: Allocation | None, after: Allocation) -> bool:
    old, new = before.schedule if before else [], after.schedule
    return len(old) != len(new) or not all(
        (a.links, a.sends) == (b.links, b.sends) and math.isclose(a.share, b.share, rel_tol=1e-6)
        for a, b in zip(old, new, strict=True)
    )
