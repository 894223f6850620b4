"""What a node's orders mean for its routes and its hook. No I/O and no clock."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

from ssp_client.timetable import left_by_own_clock
from ssp_documents.answers import NodeOrders
from ssp_documents.errors import SspError

_MOST_WEIGHT = 256
"""The kernel's limit for a next hop."""


class NotAppliedError(SspError):
    """The orders could not be put into effect."""


@dataclass(frozen=True)
class Setting:
    """What the router is to be set to."""

    title: str
    hook_input: str
    is_on_band: bool = False
    flows_bps: Mapping[str, float] = field(default_factory=dict)
    """By next hop, as are `addresses`."""
    addresses: Mapping[str, str] = field(default_factory=dict)
    version: int | None = None
    """To acknowledge once it is applied. None if the controller did not order this."""

    @classmethod
    def of(cls, orders: NodeOrders) -> "Setting":
        is_own = left_by_own_clock(orders)
        return cls(
            title="off the band, as the right to it has ended" if is_own else f"version {orders.version}",
            hook_input=orders.to_json(),
            is_on_band=bool(orders.schedule or orders.links),
            flows_bps={link.receiver: link.flow_bps for link in orders.links if link.sender == orders.id},
            addresses=orders.next_hops or {},
            version=None if is_own else orders.version,
        )

    @classmethod
    def off_band(cls, node: str, cause: str) -> "Setting":
        """It has no `devices`, since it says nothing of the access radio."""
        told = {"id": node, "cause": cause, "band": {"usable_hz": 0, "channels": []}, "links": [], "schedule": []}
        return cls(f"off the band ({cause})", json.dumps(told))

    def weights(self) -> dict[str, int]:
        """By address, in proportion to the flows. Links share equally if none has a flow."""
        flows = {hop: bps for hop, bps in self.flows_bps.items() if bps > 0} or dict.fromkeys(self.flows_bps, 1.0)
        if unknown := sorted(flows.keys() - self.addresses.keys()):
            raise NotAppliedError(f"The next hop {unknown[0]} has no address. Give it nodes[].address in the state.")
        most = max(flows.values(), default=1)
        return {self.addresses[hop]: max(1, round(_MOST_WEIGHT * bps / most)) for hop, bps in flows.items()}
