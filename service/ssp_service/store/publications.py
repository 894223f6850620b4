"""Publishing allocations, and reading them."""

from dataclasses import dataclass

from ssp_documents.allocation import Allocation
from ssp_documents.answers import Publication
from ssp_service.control import reading
from ssp_service.control.network import Network, network_key
from ssp_service.control.publishing import Outcome, Result, publish
from ssp_service.control.reading import Reading, Which
from ssp_service.store.drafts import Draft, stage_draft
from ssp_service.store.snapshots import Snapshot
from ssp_service.store.transactions import Transactions

__all__ = ["Outcome", "Proposal", "Publications", "Reading", "Stored", "Which"]


@dataclass(frozen=True)
class Proposal:
    """The result of one round of planning."""

    cause: str
    draft: Draft | None
    """None keeps the current allocation."""
    fallback: Draft | None = None
    """For base stations alone."""
    standstill: Draft | None = None
    """The draft without its mesh, for when a base station that the fallback needs has gone."""
    interim: bool = False
    """It does not answer the snapshot's revision, so another round follows."""


@dataclass(frozen=True)
class Stored:
    current: Allocation | None
    fallback: Allocation | None
    is_stopgap: bool
    """Whether the current one is a fallback that was already out of date when it was published."""
    has_own_standstill: bool
    """False after a channel's fallback, which inherits that of the allocation before it."""
    is_channel_fallback: bool
    """Whether the current one is a channel's fallback that no round of planning has looked at yet."""


class Publications:
    def __init__(self, transactions: Transactions) -> None:
        self._transactions, self._backend = transactions, transactions.backend

    def commit(self, snapshot: Snapshot, ticket: str, proposal: Proposal, history: int) -> Outcome:
        allocation = proposal.draft.allocation if proposal.draft else None
        used = {device.node for device in allocation.devices} if allocation else set()
        used.update(link.receiver for link in (allocation.links if allocation else ()))
        drafts = {"draft": proposal.draft, "fallback": proposal.fallback, "standstill": proposal.standstill}
        keys = {
            name: stage_draft(self._backend, draft, snapshot.built_nodes, snapshot.revision)
            for name, draft in drafts.items()
            if draft
        }
        result = Result(snapshot, ticket, proposal.cause, keys, sorted(used), proposal.interim, history)
        return self._transactions.change(snapshot.network, lambda net, now: publish(net, result, now))

    def read(self, network: str, part: str = "", which: Which = "current") -> Reading | None:
        """`part` is `body`, `node:<id>` or `device:<id>`. None if there is no such allocation."""

        def expect(net: Network) -> None:
            net.part("orders").expect(reading.order_fields(part))
            if which == "held":
                # It can change with no new version, so its header and its body are read together.
                net.stored("held").fields.expect([part] if part else [])

        return self._transactions.look(network, lambda net, now: reading.read(net, part, which, now), expect)

    def next_switch_s(self, network: str) -> float:
        return self._transactions.look(network, reading.next_switch_s)

    def history(self, network: str, after: int = 0) -> list[Publication]:
        """Oldest first."""
        return self._transactions.look(network, lambda net, now: reading.history(net, after, now))

    def stored(self, snapshot: Snapshot) -> Stored:
        (body, stopgap, without), fallback, inherited = self._backend.run(
            ("HMGET", network_key(snapshot.network, f"v:{snapshot.version}"), "body", "stopgap", "without"),
            ("HGET", network_key(snapshot.network, "fallback"), "body"),
            ("HGET", network_key(snapshot.network, "standstill"), "inherited"),
        )
        current, fallback = (text and Allocation.model_validate_json(text) for text in (body, fallback))
        return Stored(current, fallback, bool(stopgap), not inherited, without is not None)
