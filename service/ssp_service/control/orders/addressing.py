"""The mesh frame's length and the nodes' addresses. No plan depends on them, so they are added when one is published.

Each allocation keeps its own copy, so that a version's orders never change. It keeps none if the state gives neither.
"""

from collections.abc import Iterable

from pydantic_core import from_json

from ssp_documents.mesh import FRAME_ORIGIN, FRAME_S
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork, is_candidate
from ssp_service.control.orders.splitting import Json
from ssp_service.records import compact

ADDRESSING = "addressing"
"""The field of an allocation's `orders`."""


def addressing_in_state(net: StoredNetwork) -> str | None:
    net.settings.expect()
    nodes = {name: from_json(text) for name, text in sorted(net.nodes.all().items()) if '"address"' in text}
    built = {name: node["fields"] for name, node in nodes.items() if not is_candidate(node)}
    addresses = {name: from_json(fields["address"]) for name, fields in built.items() if "address" in fields}
    frame_s = net.settings.decoded().get("mesh", {}).get("frame_s", FRAME_S)
    return compact({"frame_s": frame_s, "addresses": addresses}) if addresses or frame_s != FRAME_S else None


def set_addressing(allocation: StoredAllocation, addressing: str | None) -> None:
    if allocation.orders.get(ADDRESSING) != addressing:
        allocation.orders[ADDRESSING], allocation.follows = addressing, None


def own_addressing(addressing: Json, node: str, links: Iterable[Json]) -> Json:
    """These fields of one node's orders."""
    addresses = addressing.get("addresses", {})
    own = {"frame_s": addressing.get("frame_s", FRAME_S), "frame_origin": FRAME_ORIGIN}
    hops = {link["to"]: addresses[link["to"]] for link in links if link["from"] == node and link["to"] in addresses}
    return own | ({"address": addresses[node]} if node in addresses else {}) | ({"next_hops": hops} if hops else {})


def readdressed(before: StoredAllocation, after: StoredAllocation, nodes: Iterable[str]) -> set[str]:
    """Those of the nodes for which the frame, their own address or a next hop's differs."""
    old, new = (one.orders.decoded(ADDRESSING) for one in (before, after))
    if old == new:
        return set()
    links = after.fields.decoded("outline")["links"]
    return {name for name in nodes if own_addressing(old, name, links) != own_addressing(new, name, links)}
