"""The stored fallbacks for the loss of a channel or a grant, as the one job that prepares them sees them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ssp_documents.allocation import Allocation
from ssp_documents.changes import Changes
from ssp_service.control.network import StoredNetwork, network_key
from ssp_service.control.orders.prepared import channel_fallbacks
from ssp_service.control.orders.splitting import digest
from ssp_service.control.spectrum.fallbacks import update_channel_fallbacks
from ssp_service.control.work.results import staged_allocation
from ssp_service.errors import SupersededError
from ssp_service.live.drafts import Draft, Workbench
from ssp_service.live.snapshots import Snapshot
from ssp_service.records import compact
from ssp_service.transactions import Transactions

MOST_FALLBACKS = 128
MOST_BYTES = 32 * 2**20
"""Of their bodies together. Their orders take a little more again."""
_FOR_EXPIRY = "expiry-"


@dataclass(frozen=True)
class _Entry:
    size_bytes: int
    changes: Changes
    is_inherited: bool
    """Whether it was prepared for an earlier version."""
    state_revision: int


def _cost(changes: Changes) -> tuple[int, int]:
    return changes.dropped, changes.new_orders


class ChannelFallbacks:
    """Every write is a compare-and-set, which raises `SupersededError` once another version has been published."""

    def __init__(self, transactions: Transactions, snapshot: Snapshot, ticket: str) -> None:
        self._transactions, self._backend = transactions, transactions.backend
        self._snapshot, self._ticket = snapshot, ticket
        self._entries: dict[str, _Entry] = {}
        self.are_complete = transactions.look(snapshot.network, self._load)
        """Whether a job has prepared all that it could for this version, on the channels as they are."""

    def _load(self, net: StoredNetwork, _: float) -> bool:
        self._entries = {
            name: _Entry(one.fields.size("body"), changes, one.prepared_for != net.version, one.state_revision)
            for name, one in channel_fallbacks(net).items()
            if (changes := one.changes)
        }
        return net.fallbacks_revision is not None and net.fallbacks_revision >= net.channels_changed_at

    def unchecked(self) -> list[str]:
        """The names of this version's own that were last checked against an earlier revision."""
        revision = self._snapshot.revision
        return [name for name, e in self._entries.items() if not e.is_inherited and e.state_revision < revision]

    def read(self, name: str) -> Allocation:
        (body,) = self._backend.run(("HGET", network_key(self._snapshot.network, f"channel_fallback:{name}"), "body"))
        if not body:
            raise SupersededError
        return Allocation.model_validate_json(body)

    def confirm(self, name: str) -> None:
        self._step(confirm=[name])

    def drop(self, name: str) -> None:
        self._step(drop=[name])
        self.are_complete = False

    def missing_for_expiries(self, expiries: Iterable[Sequence[str]]) -> dict[str, Sequence[str]]:
        """Of these groups of nodes, those with no fallback for their expiry, by its name. Drops other groups'."""
        wanted = {_FOR_EXPIRY + digest("\n".join(nodes)): nodes for nodes in expiries}
        if unwanted := [name for name in self._entries if name.startswith(_FOR_EXPIRY) and name not in wanted]:
            self._step(drop=unwanted)
        own = {name for name, entry in self._entries.items() if not entry.is_inherited}
        return {name: nodes for name, nodes in wanted.items() if name not in own}

    def add(self, draft: Draft, without: str | None, name: str | None = None) -> bool:
        """`without` is the channel that it does without everywhere, if any. False if there is no room for it."""
        built = (bench := Workbench(self._backend, self._snapshot)).build(draft)
        built.without, changes = without or "", built.changes
        assert changes
        name = name or digest(without or compact(built.uses))
        if (old := self._entries.get(name)) and not old.is_inherited and _cost(old.changes) < _cost(changes):
            return True
        new = _Entry(len(built.fields.get("body") or ""), changes, False, self._snapshot.revision)
        staying, leaving = self._entries | {name: new}, []
        while len(staying) > MOST_FALLBACKS or sum(entry.size_bytes for entry in staying.values()) > MOST_BYTES:
            if not (inherited := next((other for other, entry in staying.items() if entry.is_inherited), None)):
                return False
            leaving.append(inherited)
            del staying[inherited]
        self._step(drop=leaving, name=name, key=bench.stage(built))
        self._entries[name] = new
        return True

    def _step(self, confirm: Iterable[str] = (), drop: Iterable[str] = (), name: str = "", key: str = "") -> None:
        snapshot, drop = self._snapshot, list(drop)

        def rule(net: StoredNetwork, _: float) -> bool:
            staged = staged_allocation(net, key) if key else None
            if is_wanted := net.fallbacks_task.is_held_by(self._ticket) and net.version == snapshot.version:
                update_channel_fallbacks(net, snapshot.revision, confirm, drop, (name, staged) if staged else None)
            elif staged:
                staged.drop()
            return is_wanted

        if not self._transactions.change(snapshot.network, rule):
            raise SupersededError
        for gone in drop:
            del self._entries[gone]
