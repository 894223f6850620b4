"""How one allocation's orders differ from those before it."""

import math
from collections import Counter

from ssp_solver.documents.allocation import Allocation, ServedDevice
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
    schedule_changed: bool


def changes_between(before: Allocation | None, after: Allocation) -> Changes:
    earlier = {device.id: device for device in before.devices} if before else {}
    kinds = Counter(_change(earlier.pop(device.id, None), device) for device in after.devices)
    return Changes(
        joined=kinds["joined"],
        dropped=len(earlier),
        handovers=kinds["handover"],
        reblocked=kinds["block"],
        retuned=kinds["power"],
        schedule_changed=after.schedule != (before.schedule if before else []),
    )


def _change(old: ServedDevice | None, new: ServedDevice) -> str | None:
    if old is None:
        return "joined"
    if old.node != new.node:
        return "handover"
    if (old.slot, old.first_subchannel, old.subchannels) != (new.slot, new.first_subchannel, new.subchannels):
        return "block"
    same = math.isclose(old.power_w, new.power_w, rel_tol=1e-6) and math.isclose(
        old.rate_bps, new.rate_bps, rel_tol=1e-6
    )
    return None if same and old.mode == new.mode else "power"
