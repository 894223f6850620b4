"""A worker's allocation on its way into the store: split, compared with the one that it is to follow, and staged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic_core import from_json

from ssp_documents.allocation import Allocation
from ssp_documents.delivery import Sleeper, StoredDevice
from ssp_documents.summary import Summary
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.network import network_key
from ssp_service.control.orders.comparing import compare
from ssp_service.control.orders.splitting import split
from ssp_service.live.snapshots import Snapshot
from ssp_service.records import Records, compact
from ssp_service.store.backend import Backend
from ssp_service.store.staging import draft_key, stage_hash


@dataclass(frozen=True)
class Draft:
    """A verified allocation."""

    allocation: Allocation
    summary: Summary
    sleepers: Mapping[str, Sleeper] | None
    """None unless orders are delivered on waking."""
    stored: Sequence[StoredDevice]
    may_collide: bool = False


class Workbench:
    """Drafts are built here, in the worker's memory, so that the rule which publishes one has little left to do."""

    def __init__(self, backend: Backend, snapshot: Snapshot) -> None:
        self._backend, self._snapshot = backend, snapshot
        self._records = Records(lambda reads: backend.run(*reads))
        key = network_key(snapshot.network, f"v:{snapshot.version}")
        self._current = StoredAllocation(self._records, key, network_key(snapshot.network, "orders"))

    def build(self, draft: Draft, after: StoredAllocation | None = None) -> StoredAllocation:
        """It is compared with the current version, or with a draft that it is to come `after`."""
        snapshot, built = self._snapshot, StoredAllocation(self._records, draft_key())
        built.drop()
        built.fields["body"] = body = draft.allocation.to_json()
        built.summary, built.may_collide = draft.summary.to_json(), draft.may_collide or None
        built.solved_revision = built.state_revision = snapshot.revision
        split(built, from_json(body), snapshot.built_nodes)
        if draft.sleepers is not None:
            built.on_wake, built.sleeping, built.waiting = True, len(draft.sleepers), len(draft.allocation.waiting)
            built.orders["sleepers"] = compact(draft.sleepers)
        if draft.stored:
            built.stored, built.orders["stored"] = len(draft.stored), compact([one.to_dict() for one in draft.stored])
        compare(after or self._current, snapshot.version + bool(after), built)
        return built

    def stage(self, built: StoredAllocation) -> str:
        """Returns its key."""
        built.seal()
        for part in built.hashes:
            stage_hash(self._backend, part.key, part.all().items())
        return built.fields.key
