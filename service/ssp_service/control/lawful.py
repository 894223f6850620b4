"""Whether an allocation's sends are allowed: by the channels' limits and reclaims, and by the nodes' grants."""

from collections.abc import Mapping
from typing import Any

from pydantic_core import from_json

from ssp_documents.radios import watts
from ssp_service.control.network import Network, StoredAllocation
from ssp_service.control.orders import nodes_on_mesh

EVERYWHERE = ""
"""Among the places of a channel's reclaims, this stands for all nodes."""
_POWER_TOLERANCE = 1 + 1e-9


def breaches(net: Network, allocation: StoredAllocation) -> set[str] | None:
    """None if the allocation is allowed as it is. Otherwise the channels at fault, which are none for a mere expiry."""
    if (uses := allocation.uses) is None and allocation.uses_band and net.has_channels:
        # It was planned on a band's width, and so names no channel at all.
        return set()
    if uses:
        net.part("channels").expect()
        net.part("reclaims").expect()
        if barred := {name for name, use in uses.items() if not channel_allows(net, name, use)}:
            return barred
    return set() if net.has_expired_grants and expired_nodes(net) & on_mesh(allocation) else None


def expired_nodes(net: Network) -> set[str]:
    return set(net.part("expired").all()) if net.has_expired_grants else set()


def on_mesh(allocation: StoredAllocation) -> set[str]:
    """The nodes that send or receive. Before format 4, only the body says so."""
    if not allocation.uses_band:
        return set()
    listed = allocation.on_mesh
    return set(nodes_on_mesh(allocation.fields.decoded("body")) if listed is None else listed)


def channel_allows(net: Network, name: str, use: Mapping[str, Any]) -> bool:
    """`use` has the channel's `edges`, and in `nodes` the watts that each sends on it."""
    channel, reclaims = net.part("channels").decoded(name), net.part("reclaims").decoded(name)
    if not channel.get("is_free") or channel["edges"] != use["edges"] or reclaims.keys() & {EVERYWHERE, *use["nodes"]}:
        return False
    return (limits := channel.get("limits")) is None or all(
        node in limits and power_w <= _POWER_TOLERANCE * watts(float(limits[node]))
        for node, power_w in use["nodes"].items()
    )


def can_relay(net: Network) -> bool:
    """Whether some router and some base station may still use the same spectrum."""
    lawful = net.nodes.all().keys() - expired_nodes(net)
    users = [] if net.has_channels else [lawful]
    for name, record in net.part("channels").all().items():
        channel, reclaims = from_json(record), net.part("reclaims").decoded(name)
        if channel["is_free"] and EVERYWHERE not in reclaims:
            users.append(lawful.intersection(channel.get("limits", lawful)) - reclaims.keys())
    roles = ({node["fields"]["role"] for name in names if (node := net.node(name))} for names in users)
    return any(found >= {'"router"', '"base_station"'} for found in roles)
