"""The stored fallbacks for the loss of a channel, as the one job that prepares them sees them."""

from collections.abc import Iterable
from dataclasses import dataclass

from ssp_documents.changes import Changes
from ssp_service.errors import SupersededError
from ssp_service.store.channels import digest, uses_of
from ssp_service.store.connection import Connection, compact, network_key
from ssp_service.store.drafts import Draft, stage_draft
from ssp_service.store.states import Snapshot
from ssp_solver import Allocation

MOST_FALLBACKS = 128
MOST_BYTES = 32 * 2**20
"""Of their bodies together. Their orders take a little more again."""


@dataclass(frozen=True)
class _Entry:
    size_bytes: int
    changes: Changes
    is_inherited: bool
    """Whether it was prepared for an earlier version."""
    state_revision: int


def _cost(changes: Changes) -> tuple[int, int]:
    return changes.dropped, changes.joined + changes.handovers + changes.reblocked + changes.retuned


class ChannelFallbacks:
    """Every write is a compare-and-set, which raises `SupersededError` once another version has been published."""

    def __init__(self, connection: Connection, snapshot: Snapshot, ticket: str) -> None:
        self._connection, self._snapshot, self._ticket = connection, snapshot, ticket
        client, self._entries = connection.redis, dict[str, _Entry]()
        done, changed = client.hmget(self._key("meta"), "fallbacks_revision", "channels_changed_at")
        self.are_complete = done is not None and int(done) >= int(changed or 0)
        """Whether a job has prepared all that it could for this version, on the channels as they are."""
        for name in sorted(client.smembers(self._key("channel_fallbacks"))):
            with client.pipeline() as reading:
                key = self._key(f"channel_fallback:{name}")
                reading.hstrlen(key, "body").hmget(key, "changes", "inherited", "state_revision")
                size_bytes, (changes, inherited, revision) = reading.execute()
            if not size_bytes:
                raise SupersededError
            self._entries[name] = _Entry(size_bytes, Changes.parse(changes), bool(inherited), int(revision))

    def unchecked(self) -> list[str]:
        """The names of this version's own that were last checked against an earlier revision."""
        revision = self._snapshot.revision
        return [name for name, e in self._entries.items() if not e.is_inherited and e.state_revision < revision]

    def read(self, name: str) -> Allocation:
        if not (body := self._connection.redis.hget(self._key(f"channel_fallback:{name}"), "body")):
            raise SupersededError
        return Allocation.model_validate_json(body)

    def confirm(self, name: str) -> None:
        self._step(confirm=[name])

    def drop(self, name: str) -> None:
        self._step(drop=[name])
        self.are_complete = False

    def add(self, draft: Draft, without: str | None) -> bool:
        """`without` is the channel that it does without everywhere, if any. False if there is no room for it."""
        name = digest(without or uses_of(draft.allocation))
        if (old := self._entries.get(name)) and not old.is_inherited and _cost(old.changes) < _cost(draft.changes):
            return True
        new = _Entry(len(draft.allocation.to_json()), draft.changes, False, self._snapshot.revision)
        staying, leaving = self._entries | {name: new}, []
        while len(staying) > MOST_FALLBACKS or sum(entry.size_bytes for entry in staying.values()) > MOST_BYTES:
            if not (inherited := next((other for other, entry in staying.items() if entry.is_inherited), None)):
                return False
            leaving.append(inherited)
            del staying[inherited]
        key = stage_draft(self._connection, self._snapshot, draft, without=without or "")
        self._step(drop=leaving, draft=key, name=name)
        self._entries[name] = new
        return True

    def _step(self, confirm: Iterable[str] = (), drop: Iterable[str] = (), **addition: str) -> None:
        snapshot, drop = self._snapshot, list(drop)
        step = {"ticket": self._ticket, "version": snapshot.version, "revision": snapshot.revision}
        step |= {"confirm": list(confirm), "drop": drop} | addition
        if not self._connection.run("fallbacks", snapshot.network, compact(step)):
            raise SupersededError
        for name in drop:
            del self._entries[name]

    def _key(self, part: str) -> str:
        return network_key(self._snapshot.network, part)
