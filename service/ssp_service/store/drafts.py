"""An allocation on its way into the store."""

from dataclasses import dataclass
from typing import Self

from ssp_documents.allocation import ServedDevice
from ssp_documents.changes import Changes, changes_between
from ssp_documents.summary import Summary
from ssp_service.store.channels import channel_fields
from ssp_service.store.connection import Connection, compact
from ssp_service.store.orders import order_fields
from ssp_service.store.staging import DRAFT_TTL_S, draft_key, stage_hash
from ssp_service.store.states import Snapshot
from ssp_solver import Allocation, NetworkState
from ssp_solver.insight.summary import summarise


@dataclass(frozen=True)
class Draft:
    """A verified allocation, with what is said about it."""

    allocation: Allocation
    summary: Summary
    changes: Changes
    moves_to: frozenset[str] = frozenset()
    """For a fallback: the nodes to which it sends devices, or their traffic, that are not there now."""

    @classmethod
    def following(cls, before: Allocation | None, after: Allocation, state: NetworkState, alone: Allocation) -> Self:
        earlier = {device.id: device for device in before.devices} if before else {}
        moves_to: set[str] = set()
        for device in after.devices:
            old = earlier.get(device.id)
            moves_to |= _way(device) - _way(old) if old and old.node == device.node else _way(device)
        return cls(after, summarise(state, after, alone), changes_between(before, after), frozenset(moves_to))


def _way(device: ServedDevice) -> set[str]:
    return {node for route in device.routes for node in route.path}


def stage_draft(connection: Connection, snapshot: Snapshot, draft: Draft, **more: str | int) -> str:
    """Returns its key. Its orders are under that key and `:orders`."""
    key, allocation = draft_key(), draft.allocation
    nodes = [node["id"] for node in snapshot.state["nodes"] if node["role"] != "candidate"]
    stage_hash(connection, f"{key}:orders", order_fields(allocation, nodes))
    fields = {
        "body": allocation.to_json(),
        "summary": draft.summary.to_json(),
        "changes": draft.changes.to_json(),
        "uses_band": int(allocation.band.usable_hz > 0),
        "moves_to": compact(sorted(draft.moves_to)),
        "solved_revision": snapshot.revision,
        "state_revision": snapshot.revision,
    }
    with connection.writing() as writing:
        writing.hset(key, mapping=fields | channel_fields(allocation) | more).expire(key, DRAFT_TTL_S)
    return key
