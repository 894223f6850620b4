"""How one allocation's orders differ from those before it."""

import math
from collections import Counter

from ssp_solver.documents.allocation import Allocation, ScheduleEntry, ServedDevice
from ssp_solver.documents.base import Document


class Changes(Document):
    """Each device counts once, under the first of these that applies."""

    joined: int
    dropped: int
    handovers: int
    """Devices at another node."""
    reblocked: int
    """Devices in another slot or block."""
    retuned: int
    """Devices with another mode, power or rate."""
    rerouted: int = 0
    """Devices whose own order stays, but whose traffic takes other paths."""
    schedule_changed: bool

    @property
    def new_orders(self) -> int:
        """The devices that must be told something."""
        return self.joined + self.dropped + self.handovers + self.reblocked + self.retuned


def changes_between(before: Allocation | None, after: Allocation) -> Changes:
    earlier = {device.id: device for device in before.devices} if before else {}
    kinds = Counter(_change(earlier.pop(device.id, None), device) for device in after.devices)
    return Changes(
        joined=kinds["joined"],
        dropped=len(earlier),
        handovers=kinds["handover"],
        reblocked=kinds["block"],
        retuned=kinds["power"],
        rerouted=kinds["route"],
        schedule_changed=not _same_schedule(before.schedule if before else [], after.schedule),
    )


def _change(old: ServedDevice | None, new: ServedDevice) -> str | None:
    if old is None:
        return "joined"
    if old.node != new.node:
        return "handover"
    if (old.slot, old.first_subchannel, old.subchannels) != (new.slot, new.first_subchannel, new.subchannels):
        return "block"
    if not (old.mode == new.mode and _close(old.power_w, new.power_w) and _close(old.rate_bps, new.rate_bps)):
        return "power"
    return (
        None if {tuple(route.path) for route in old.routes} == {tuple(route.path) for route in new.routes} else "route"
    )


def _same_schedule(old: list[ScheduleEntry], new: list[ScheduleEntry]) -> bool:
    return len(old) == len(new) and all(
        (a.links, a.sends) == (b.links, b.sends) and _close(a.share, b.share) for a, b in zip(old, new, strict=True)
    )


def _close(old: float, new: float) -> bool:
    return math.isclose(old, new, rel_tol=1e-6)
