"""An allocation on its way into the store, with what the rules of control need to know about it."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from pydantic_core import from_json

from ssp_documents.allocation import Allocation, ServedDevice
from ssp_documents.changes import Changes, roster_of, schedule_changed
from ssp_documents.delivery import Sleeper, StoredDevice
from ssp_documents.state import NetworkState
from ssp_documents.summary import Summary
from ssp_service.control import history
from ssp_service.control.orders import mesh_fields, order_fields, roster_entry
from ssp_service.control.records import compact
from ssp_service.control.storing import stored_in
from ssp_service.store.backend import Backend
from ssp_service.store.staging import draft_key, stage_hash
from ssp_solver.insight.summary import summarise


@dataclass(frozen=True)
class Draft:
    """A verified allocation, with its summary and its changes from the one before."""

    allocation: Allocation
    summary: Summary
    changes: Changes
    moves_to: frozenset[str] = frozenset()
    """For a fallback: the nodes to which it sends devices, or their traffic, that are not there now."""
    changed: Mapping[str, str] = field(default_factory=dict)
    """The orders that differ from those before, as the history stores them."""
    sleepers: Mapping[str, Sleeper] | None = None
    """None unless orders are delivered on waking."""
    stored: Sequence[StoredDevice] = ()

    @classmethod
    def following(cls, before: Allocation | None, after: Allocation, state: NetworkState, alone: Allocation) -> Self:
        earlier = {device.id: device for device in before.devices} if before else {}
        moves_to: set[str] = set()
        for device in after.devices:
            old = earlier.get(device.id)
            moves_to |= _way(device) - _way(old) if old and old.node == device.node else _way(device)
        rosters = roster_of(before), roster_of(after)
        changes = Changes.between(*rosters, schedule_changed(before, after))
        changed = history.changed_orders(*rosters, {device.id: device.reason for device in after.unserved})
        sleepers = state.sleepers() if state.policy.order_delivery == "on_wake" else None
        summary = summarise(state, after, alone)
        return cls(after, summary, changes, frozenset(moves_to), changed, sleepers, stored_in(state, after))


def _way(device: ServedDevice) -> set[str]:
    return {node for route in device.routes for node in route.path}


def stage_draft(backend: Backend, draft: Draft, nodes: Iterable[str], revision: int, **more: str) -> str:
    """Returns its key. Its orders are under that key and `:orders`, and those that changed under `:changed`."""
    key, allocation = draft_key(), draft.allocation
    fields = {
        "body": allocation.to_json(),
        "summary": draft.summary.to_json(),
        "changes": draft.changes.to_json(),
        "changed_bytes": str(history.size_bytes(draft.changed.values())),
        "uses_band": str(int(allocation.band.usable_hz > 0)),
        "moves_to": compact(sorted(draft.moves_to)),
        "solved_revision": str(revision),
        "state_revision": str(revision),
    }
    body, delivery = from_json(fields["body"]), {}
    if allocation.band.channels is not None:
        fields["roster"] = compact({device["id"]: roster_entry(device) for device in body["devices"]})
    if draft.sleepers is not None:
        fields |= {"on_wake": "1", "sleeping": str(len(draft.sleepers)), "waiting": str(len(allocation.waiting))}
        delivery["sleepers"] = compact(draft.sleepers)
    if draft.stored:
        fields["stored"], delivery["stored"] = str(len(draft.stored)), compact([one.to_dict() for one in draft.stored])
    stage_hash(backend, f"{key}:changed", draft.changed.items())
    stage_hash(backend, f"{key}:orders", itertools.chain(order_fields(body, nodes), delivery.items()))
    stage_hash(backend, key, (fields | mesh_fields(body) | more).items())
    return key
