"""Remove candidate sites from a state, since they are not built."""

from typing import Any

from ssp_documents.state import NetworkState


def as_built(state: NetworkState) -> NetworkState:
    """The state without its candidate sites and without any reference to them."""
    if not (unbuilt := {node.id for node in state.nodes if node.role == "candidate"}):
        return state

    def strike(entries: list[dict[str, Any]], listing: str, *mappings: str) -> None:
        for entry in entries:
            for by_node in entry.keys() & mappings:
                entry[by_node] = {name: value for name, value in entry[by_node].items() if name not in unbuilt}
            if listing in entry:
                entry[listing] = [name for name in entry[listing] if name not in unbuilt]

    data = state.to_dict()
    data["nodes"] = [node for node in data["nodes"] if node["id"] not in unbuilt]
    strike(
        [*data["devices"], *data.get("silent", {}).get("devices", [])], "allowed_nodes", "gains_db", "predicted_gains"
    )
    strike(data.get("band", {}).get("channels", []), "reclaimed_at", "max_power_dbm")
    strike([data.get("band", {})], "expired_nodes", "expires_at")
    if links := data.get("mesh", {}).get("links"):
        data["mesh"]["links"] = [link for link in links if unbuilt.isdisjoint((link["from"], link["to"]))]
    return NetworkState.parse(data)
