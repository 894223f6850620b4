"""The fallbacks that are stored beside the current allocation."""

from collections.abc import Iterable

from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork

BAND_FALLBACKS = ("fallback", "drop_relayed_fallback")
"""The best plan without the band; and the current one with its relayed devices stopped, which moves nobody."""


def channel_fallbacks(net: StoredNetwork) -> dict[str, StoredAllocation]:
    """By name. Those of earlier versions serve the current one until it has its own."""
    return {name: net.stored(f"channel_fallback:{name}") for name in net.channel_fallbacks.all()}


def drop_channel_fallbacks(net: StoredNetwork, names: Iterable[str] | None = None) -> None:
    """These, or all."""
    for name in net.channel_fallbacks.all() if names is None else names:
        net.channel_fallbacks.remove(name)
        net.stored(f"channel_fallback:{name}").drop()


def drop_band_fallbacks(net: StoredNetwork) -> None:
    for name in BAND_FALLBACKS:
        net.stored(name).drop()


def want_channel_fallbacks(net: StoredNetwork, now: float) -> None:
    """Have them prepared for the current allocation, or checked against the newest state."""
    if net.current.is_cut and net.current.uses_band:
        return
    if not (net.current.uses or (net.current.uses_band and net.next_expiry_at)):
        drop_channel_fallbacks(net)
        return
    if net.fallbacks_task.phase == "running":
        net.fallbacks_task.again = True
    net.fallbacks_task.want(now)
