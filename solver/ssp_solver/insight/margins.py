"""What more of each shared resource would be worth, read from the prices."""

import math
from typing import Literal

from ssp_solver.documents.allocation import Allocation, Prices
from ssp_solver.documents.base import Document
from ssp_solver.documents.state import NetworkState
from ssp_solver.radio.network import Network

Bottleneck = Literal["subchannels", "band", "none"]
# Below this, doubling a resource would be worth less than half a percent.
_NEGLIGIBLE = 0.005


class Worth(Document):
    value: float
    """In units of the objective."""
    share: float
    """Of the objective; for `fair`, the rise in the geometric mean of efficiency."""


class Margins(Document):
    """First-order estimates. The returns diminish, so they tend to be a little high."""

    one_more_subchannel: Worth
    """In every slot."""
    ten_percent_more_band: Worth
    bottleneck: Bottleneck
    """Which of the two is worth more, percent for percent."""
    dearest_router: str | None = None
    """Where the devices pay most for backhaul."""
    sentence: str


def margins(state: NetworkState, network: Network, allocation: Allocation, prices: Prices) -> Margins:
    served = {device.id for device in allocation.devices}
    weight = sum(w for name, w in zip(network.device_ids, network.weight.tolist(), strict=True) if name in served)

    def worth(value: float) -> Worth:
        if network.objective == "fair":
            return Worth(value=value, share=math.expm1(min(value / weight, 100)) if weight else 0.0)
        return Worth(value=value, share=value / allocation.objective.value if served else 0.0)

    subchannel = worth(prices.subchannel * network.slots)
    band = worth(_worth_of_more_band(network, allocation, prices))
    paid = dict.fromkeys(prices.backhaul, 0.0)
    for device in allocation.devices:
        if device.node in paid:
            paid[device.node] += prices.backhaul[device.node] * sum(route.rate_bps for route in device.routes)
    dearest = max(paid, key=paid.__getitem__) if any(paid.values()) else None
    by_subchannels, by_band = subchannel.share * network.access.subchannels, 10 * band.share
    figures = f"One more sub-channel would add about {subchannel.share:.2%}, and 10% more band about {band.share:.2%}."
    bottleneck: Bottleneck
    if max(by_subchannels, by_band) < _NEGLIGIBLE:
        bottleneck, words = "none", "The devices' own signal: neither sub-channels nor band are short."
    elif by_band > by_subchannels:
        bottleneck, words = "band", f"The mesh's airtime, most of all at {dearest}."
    else:
        bottleneck, words = "subchannels", "Sub-channels."
    return Margins(
        one_more_subchannel=subchannel,
        ten_percent_more_band=band,
        bottleneck=bottleneck,
        dearest_router=dearest,
        sentence=f"{words} {figures}",
    )


def _worth_of_more_band(network: Network, allocation: Allocation, prices: Prices) -> float:
    """Each link earns flow·(π_sender − π_receiver), and a wider band raises that as it raises the link's capacity."""
    if not network.usable_hz:
        return 0.0
    growth = network.mesh.widened(1.1) / network.mesh.capacity_bps - 1
    column, total = {name: k for k, name in enumerate(network.node_ids)}, 0.0
    for load in allocation.links:
        link = network.mesh.link_between.get((column.get(load.sender, -1), column.get(load.receiver, -1)))
        if link is not None:
            earning = load.flow_bps * (prices.backhaul.get(load.sender, 0) - prices.backhaul.get(load.receiver, 0))
            total += earning * float(growth[link])
    return max(total, 0.0)
