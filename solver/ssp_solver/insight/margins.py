"""Estimate the marginal value of sub-channels, band and frame length from the prices."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from ssp_documents.allocation import Allocation, Prices
from ssp_documents.base import Document
from ssp_documents.state import NetworkState
from ssp_documents.units import counted
from ssp_solver.access.radios import radios_of
from ssp_solver.certified.frames.estimate import Frames
from ssp_solver.insight.channels import another_channel, reclaims_in_words
from ssp_solver.insight.outage import OngoingOutage
from ssp_solver.radio.network import Network

Bottleneck = Literal["subchannels", "band", "outage", "reclaimed", "unknown", "none"]
# Below this, doubling a resource would be worth less than half a percent.
_NEGLIGIBLE = 0.005
_MUCH = 0.1
_FULL = 0.9
_ROUGH_GAP = 0.05


class Worth(Document):
    value: float
    """In units of the objective."""
    share: float
    """As a share of the objective; for `fair`, the rise in the geometric mean of efficiency."""


class BetterFrame(Document):
    slots: int
    gain: Worth
    sentence: str


class Margins(Document):
    """What more of each resource would add. These first-order estimates tend to be a little high."""

    one_more_subchannel: Worth
    """The gain from one more sub-channel in every slot."""
    ten_percent_more_band: Worth
    another_channel: Worth | None = None
    """The gain from an unrestricted channel as wide as the widest, not counting routers that it would connect."""
    bottleneck: Bottleneck
    """`outage` if nodes that are down, or grants that have expired, cut devices off. `reclaimed` while the band or a
    channel is, and `unknown` if the solve was cut short far from its target. Otherwise which of the two is worth
    more, percent for percent."""
    dearest_router: str | None = None
    """The router whose devices pay most for backhaul."""
    longer_frame: BetterFrame | None = None
    """Given if the state leaves `access.slots` unset, and a longer frame would gain at least 10%."""
    sentence: str


def margins(state: NetworkState, network: Network, allocation: Allocation, prices: Prices) -> Margins:
    served = {device.id for device in allocation.devices}
    weight = sum(w for name, w in zip(network.device_ids, network.weight.tolist(), strict=True) if name in served)

    def worth(value: float) -> Worth:
        if network.objective == "fair":
            return Worth(value=value, share=math.expm1(min(value / weight, 100)) if weight else 0.0)
        return Worth(value=value, share=value / abs(allocation.objective.value or math.inf))

    subchannel = worth(prices.subchannel * network.slots)
    band = worth(_worth_of_more_band(network, allocation, prices))
    paid = dict.fromkeys(prices.backhaul, 0.0)
    for device in allocation.devices:
        if device.node in paid:
            paid[device.node] += prices.backhaul[device.node] * sum(route.rate_bps for route in device.routes)
    dearest = max(paid, key=paid.__getitem__) if any(paid.values()) else None
    by_subchannels, by_band = subchannel.share * network.access.subchannels, 10 * band.share
    more_band, channel = f"10% more band {_added(band)}", None
    if state.channels is not None:
        value, connects = another_channel(state, network, prices)
        channel, cut_off = worth(value), f", besides connecting {counted(connects, 'router')}" if connects else ""
        more_band = f"another channel {_added(channel, 'up to')}{cut_off}"
    figures = f"One more sub-channel would add {_added(subchannel)}, and {more_band}."
    if is_rough := _are_rough(allocation):
        figures, dearest = f"At a gap of {allocation.objective.gap:.0%}, the prices are too rough to tell.", None
    bottleneck: Bottleneck
    reclaims = reclaims_in_words(state)
    if outage := OngoingOutage.of(state, network, allocation):
        # What more spectrum would add for the devices that are left is beside the point.
        bottleneck, words = "outage", f"{outage.sentence} That cuts off {counted(len(outage.cut_off), 'device')}."
        figures = reclaims or ""
    elif reclaims:
        bottleneck, words = "reclaimed", reclaims
    elif is_rough:
        bottleneck, words = "unknown", "Not known."
    elif max(by_subchannels, by_band) < _NEGLIGIBLE:
        bottleneck, words = _where_prices_are_low(network, allocation)
    elif by_band > by_subchannels:
        bottleneck, words = "band", f"The mesh's airtime, most of all at {dearest}."
    else:
        bottleneck, words = "subchannels", "Sub-channels."
    return Margins(
        one_more_subchannel=subchannel,
        ten_percent_more_band=band,
        another_channel=channel,
        bottleneck=bottleneck,
        dearest_router=dearest,
        longer_frame=None if is_rough else _longer_frame(network, allocation, prices, sum(paid.values()), worth),
        sentence=f"{words} {figures}".rstrip(),
    )


def _where_prices_are_low(network: Network, allocation: Allocation) -> tuple[Bottleneck, str]:
    """More of a resource may add nothing for the served devices, although it is all in use or keeps others out."""
    orders = allocation.devices
    used = np.array([order.subchannels for order in orders], dtype=np.int64)
    fullness, airtime = used.sum() / network.cells, sum(entry.share for entry in allocation.schedule)
    if left_out := sum(device.reason == "capacity" for device in allocation.unserved):
        words = f"no room for {counted(left_out, 'device')}, though those that are served would gain little from more."
        if airtime >= max(fullness, _FULL):
            return "band", f"The mesh's airtime: there is {words}"
        return "subchannels", f"Sub-channels: there is {words}"
    if fullness < _FULL:
        return "none", "The devices' own signal: neither sub-channels nor band are short."
    narrowest = radios_of(network).narrowest(network.rows_in(orders), network.nodes_in(orders))
    needed = np.minimum(narrowest.count, used).sum()
    return "none", (
        f"The devices' own signal. They need {needed:,} of the {used.sum():,} sub-channels that they use, "
        "and wider blocks would gain them little."
    )


def _added(worth: Worth, how_sure: str = "about") -> str:
    return f"{how_sure} {worth.share:.2%}" if worth.share >= 1e-4 else "under 0.01%"


def _are_rough(allocation: Allocation) -> bool:
    """Check whether an unfinished search left the prices unreliable. A gap that comes from rounding does not."""
    unfinished = any("time limit" in warning or "overstates the loss" in warning for warning in allocation.warnings)
    return unfinished and (allocation.objective.gap or 0) > _ROUGH_GAP


def _longer_frame(
    network: Network, allocation: Allocation, prices: Prices, mesh_earns: float, worth: Callable[[float], Worth]
) -> BetterFrame | None:
    if network.access.slots is not None or not allocation.devices or not (prices.subchannel or mesh_earns):
        return None
    backhaul = network.by_node(prices.backhaul)
    gains = Frames(network).gains(network.slots, len(allocation.devices), backhaul, mesh_earns)
    longer = {slots: gain for slots, gain in gains.items() if slots > network.slots and worth(gain).share >= _MUCH}
    if not longer:
        return None
    slots = min(slots for slots, gain in longer.items() if gain >= 0.97 * max(longer.values()))
    gain = worth(longer[slots])
    size = f"{1 + gain.share:,.1f} times" if gain.share >= 1 else f"{min(gain.share, 0.99):.0%}"
    advice = 'Set access.slots to "auto".'
    if allocation.earlier_orders is not None:
        # The service keeps the frame of a network that sleeps, even under "auto".
        advice = f"Set access.slots to {slots}. Blocks may then collide until every device has its new order."
    return BetterFrame(
        slots=slots,
        gain=gain,
        sentence=f"A frame of {slots:,} slots in place of {network.slots:,} would be about {size} better. {advice}",
    )


def _worth_of_more_band(network: Network, allocation: Allocation, prices: Prices) -> float:
    """Estimate the gain from 10% more band: each link's earnings, flow·(π_sender − π_receiver), grow with capacity."""
    if not network.usable_hz:
        return 0.0
    growth = network.mesh.widened(1.1) / network.mesh.capacity_bps - 1
    column, total = network.node_index, 0.0
    for load in allocation.links:
        link = network.mesh.link_between.get((column.get(load.sender, -1), column.get(load.receiver, -1)))
        if link is not None:
            earning = load.flow_bps * (prices.backhaul.get(load.sender, 0) - prices.backhaul.get(load.receiver, 0))
            total += earning * float(growth[link])
    return max(total, 0.0)
