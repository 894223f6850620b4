"""Whether an allocation's sends are allowed: by the right to the band, channels' limits and reclaims, and grants."""

from collections.abc import Mapping
from typing import Any

from pydantic_core import from_json

from ssp_documents.radios import watts
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork, role_of

EVERYWHERE = ""
"""Among the places of a channel's reclaims, this stands for all nodes."""
_POWER_TOLERANCE = 1 + 1e-9


def breaches(net: StoredNetwork, allocation: StoredAllocation) -> set[str] | None:
    """None if the allocation is allowed as it is. Otherwise the channels at fault, if the fault lies with some."""
    if not allocation.uses_band:
        return None
    # One that was planned on a band's width names no channel at all.
    if band_is_gone(net, allocation) or (net.has_channels and allocation.uses is None):
        return set()
    if uses := allocation.uses:
        net.channels.expect()
        net.reclaims.expect()
        if barred := {name for name, use in uses.items() if not channel_allows(net, name, use)}:
            return barred
    return set() if expired_nodes(net).intersection(allocation.on_mesh) else None


def band_is_gone(net: StoredNetwork, allocation: StoredAllocation) -> bool:
    return not net.band_is_ours or allocation.solved_revision < net.no_width_at


def expired_nodes(net: StoredNetwork) -> set[str]:
    return set(net.expired.all()) if net.has_expired_grants else set()


def channel_allows(net: StoredNetwork, name: str, use: Mapping[str, Any]) -> bool:
    """`use` has the channel's `edges`, and in `nodes` the watts that each sends on it."""
    channel, reclaims = net.channels.decoded(name), net.reclaims.decoded(name)
    if not channel.get("is_free") or channel["edges"] != use["edges"] or reclaims.keys() & {EVERYWHERE, *use["nodes"]}:
        return False
    # A node that has left the state has lost its limit with it. A pause holds that back, like any other edit.
    return (limits := channel.get("limits")) is None or all(
        power_w <= _POWER_TOLERANCE * watts(float(limits[node]))
        if node in limits
        else net.paused and node not in net.nodes
        for node, power_w in use["nodes"].items()
    )


def can_relay(net: StoredNetwork) -> bool:
    """Whether some router and some base station may still use the same spectrum."""
    lawful = net.nodes.all().keys() - expired_nodes(net)
    users = [] if net.has_channels else [lawful]
    for name, record in net.channels.all().items():
        channel, reclaims = from_json(record), net.reclaims.decoded(name)
        if channel["is_free"] and EVERYWHERE not in reclaims:
            users.append(lawful.intersection(channel.get("limits", lawful)) - reclaims.keys())
    roles = ({role_of(node) for name in names if (node := net.node(name))} for names in users)
    return any(found >= {"router", "base_station"} for found in roles)
