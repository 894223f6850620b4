"""Which draining nodes can be switched off."""

from pydantic_core import from_json

from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import StoredNetwork, is_candidate, is_draining
from ssp_service.control.orders.versions import version_in_force


def drained_nodes(net: StoredNetwork, now: float) -> list[str]:
    """Those that no order needs: none that is in force or pending, and none that a sleeping device may still hold."""
    nodes = {name: from_json(text) for name, text in net.nodes.all().items() if "draining" in text}
    if not (draining := [name for name, node in nodes.items() if is_draining(node) and not is_candidate(node)]):
        return []
    live = [net.at_version(version) for version in net.versions(max(version_in_force(net, now), 1))]
    return sorted(name for name in draining if live and not any(_is_needed(net, one, name) for one in live))


def _is_needed(net: StoredNetwork, allocation: StoredAllocation, node: str) -> bool:
    links, behind = allocation.fields.decoded("outline")["links"], {node}
    while more := {link["from"] for link in links if link["to"] in behind} - behind:
        behind |= more
    allocation.orders.expect([f"node:{name}" for name in behind])
    for name in behind:
        net.listening.expect(name)
    if not allocation.slots and (allocation.hearing is None or behind.intersection(allocation.hearing)):
        return True
    return any(net.listening.under(name) or allocation.orders.decoded(f"node:{name}").get("devices") for name in behind)
