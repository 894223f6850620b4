"""Publishing allocations, and reading them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from ssp_documents.allocation import Allocation
from ssp_documents.answers import Publication
from ssp_documents.delivery import DeliveryPage, EarlierOrder, Sleeper
from ssp_service.control import delivery, reading
from ssp_service.control.network import Network, network_key
from ssp_service.control.publishing import Outcome, Result, publish
from ssp_service.control.reading import Reading, Which
from ssp_service.control.records import compact
from ssp_service.control.storing import dated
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
    refreshed: Draft | None = None
    """With no draft: the current allocation with newer battery figures."""
    is_proven_anew: bool = False
    sleepers: Mapping[str, Sleeper] | None = None
    awaited: Sequence[str] = ()
    """The devices whose earlier blocks a later plan could use."""
    storing_ends_at: float | None = None
    ledger_follows: bool = False


@dataclass(frozen=True)
class Stored:
    current: Allocation | None
    fallback: Allocation | None
    is_stopgap: bool
    """Whether the current one is a fallback that was already out of date when it was published."""
    has_own_standstill: bool
    """False after a channel's fallback, which inherits that of the allocation before it."""
    is_channel_fallback: bool
    """Whether the current one is a channel's fallback or a cut, which no round of planning has looked at yet."""
    earlier_orders: list[EarlierOrder]
    sleepers: dict[str, Sleeper]
    """As the current allocation knew them."""
    now: float


class Publications:
    def __init__(self, transactions: Transactions) -> None:
        self._transactions, self._backend = transactions, transactions.backend

    def commit(self, snapshot: Snapshot, ticket: str, proposal: Proposal, history: int) -> Outcome:
        allocation = proposal.draft.allocation if proposal.draft else None
        used = {device.node for device in allocation.devices} if allocation else set()
        used.update(link.receiver for link in (allocation.links if allocation else ()))
        drafts = {
            "draft": proposal.draft,
            "fallback": proposal.fallback,
            "standstill": proposal.standstill,
            "refreshed": proposal.refreshed,
        }
        keys = {
            name: stage_draft(self._backend, draft, snapshot.built_nodes, snapshot.revision)
            for name, draft in drafts.items()
            if draft
        }
        sleepers = None if proposal.sleepers is None else compact(proposal.sleepers)
        result = Result(
            snapshot,
            ticket,
            proposal.cause,
            keys,
            sorted(used),
            proposal.interim,
            history,
            proposal.is_proven_anew,
            sleepers,
            proposal.awaited,
            proposal.storing_ends_at,
            proposal.ledger_follows,
        )
        return self._transactions.change(snapshot.network, lambda net, now: publish(net, result, now))

    def read(self, network: str, part: str = "", which: Which = "current") -> Reading | None:
        """`part` is `body`, `node:<id>` or `device:<id>`. None if there is no such allocation."""

        def expect(net: Network) -> None:
            net.part("orders").expect(reading.order_fields(part))
            if part.startswith("node:"):
                net.records.expect(delivery.devices_at(net, part.removeprefix("node:")))
            if which == "held":
                # It can change with no new version, so its header and its body are read together.
                net.stored("held").fields.expect([part] if part else [])

        return self._transactions.look(network, lambda net, now: reading.read(net, part, which, now), expect)

    def next_switch_s(self, network: str) -> float:
        return self._transactions.look(network, reading.next_switch_s)

    def history(self, network: str, after: int = 0) -> list[Publication]:
        """Oldest first."""
        return self._transactions.look(network, lambda net, now: reading.history(net, after, now))

    def delivery(self, network: str, limit: int) -> DeliveryPage:
        return self._transactions.look(network, lambda net, now: delivery.page(net, limit, now))

    def stored(self, snapshot: Snapshot) -> Stored:
        """If something has been published since the snapshot, the parts may not match, but the result is then stale."""
        key = partial(network_key, snapshot.network)
        (body, created_at, stopgap, without, is_cut), fallback, inherited, sleepers, records = self._backend.run(
            ("HMGET", key(f"v:{snapshot.version}"), "body", "created_at", "stopgap", "without", "is_cut"),
            ("HGET", key("fallback"), "body"),
            ("HGET", key("standstill"), "inherited"),
            ("HGET", key("orders"), "sleepers"),
            ("HGETALL", key("delivery")),
        )
        now = self._transactions.run(lambda attempt: attempt.now)
        return Stored(
            current=body and Allocation.model_validate_json(dated(body, float(created_at))),
            fallback=fallback and Allocation.model_validate_json(fallback),
            is_stopgap=bool(stopgap),
            has_own_standstill=not inherited,
            is_channel_fallback=without is not None or bool(is_cut),
            earlier_orders=delivery.all_earlier_orders(records, now),
            sleepers={name: Sleeper(*values) for name, values in json.loads(sleepers or "{}").items()},
            now=now,
        )
