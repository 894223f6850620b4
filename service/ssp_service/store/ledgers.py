"""Reading and writing a network's ledger, and the few orders that an adjustment needs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from pydantic_core import from_json

from ssp_service.control.adjusting import Adjustment, add_to_round, ask_for_a_solve, publish_adjustment
from ssp_service.control.amending import Amendment, amend
from ssp_service.control.ledger import StagedLedger, can_adjust
from ssp_service.control.network import Network, StoredAllocation, network_key
from ssp_service.control.orders import Json
from ssp_service.control.publishing import Outcome
from ssp_service.control.records import compact
from ssp_service.errors import SolveNeededError
from ssp_service.store.drafts import Draft, stage_draft
from ssp_service.store.snapshots import Snapshot, take_snapshot
from ssp_service.store.staging import DRAFT_TTL_S, draft_key, stage_hash
from ssp_service.store.transactions import Attempt, Transactions


@dataclass(frozen=True)
class Ledger:
    """All of a ledger, or the part for some devices."""

    totals: Json
    terms: Mapping[str, object]
    """By device."""
    spending: Collection[str]
    """Those among them that spend fade margin."""

    def fields(self) -> dict[str, str]:
        return {"totals": compact(self.totals)} | {f"device:{name}": compact(one) for name, one in self.terms.items()}


@dataclass(frozen=True)
class Reported:
    """The devices that reports have changed, with what is stored for them. A device that has joined has neither."""

    snapshot: Snapshot
    """Its state has only these devices."""
    totals: Json
    terms: Mapping[str, list[float]]
    entries: Mapping[str, Json]
    """From the allocation's `devices` or `unserved`."""


class Ledgers:
    def __init__(self, transactions: Transactions) -> None:
        self._transactions, self._backend = transactions, transactions.backend

    def can_adjust(self, network: str) -> bool:
        return self._transactions.look(network, lambda net, _: can_adjust(net), lambda net: net.task)

    def reported(self, network: str, also: Sequence[str] = ()) -> Reported:
        """Raises `SolveNeededError` if a solve is needed after all. The same goes for the other reads."""
        snapshot = take_snapshot(self._backend, network, with_silent_devices=False, reported_and=also)
        if not (snapshot and (names := [device["id"] for device in snapshot.state["devices"]])):
            raise SolveNeededError
        key, fields = partial(network_key, network), [f"device:{name}" for name in names]
        (totals, *terms), orders = self._at(
            snapshot, ("HMGET", key("ledger"), "totals", *fields), ("HMGET", key("orders"), *fields)
        )
        entries = {name: from_json(text) for name, text in zip(names, orders, strict=True) if text}
        for entry in entries.values():
            del entry["served"], entry["slots"]
        by_name = {name: from_json(text) for name, text in zip(names, terms, strict=True) if text}
        return Reported(snapshot, from_json(totals), by_name, entries)

    def whole(self, snapshot: Snapshot) -> tuple[Json, Json, list[str]]:
        """The current allocation, its summary, and the devices that spend fade margin by now."""
        key = partial(network_key, snapshot.network)
        (body, summary), spending = self._at(
            snapshot, ("HMGET", key(f"v:{snapshot.version}"), "body", "summary"), ("HKEYS", key("ledger:spent"))
        )
        return from_json(body), from_json(summary), spending

    def _at(self, snapshot: Snapshot, *reads: tuple[str, ...]) -> list[list[str]]:
        meta = ("HMGET", network_key(snapshot.network, "meta"), "epoch", "version", "ledger_version")
        found, *replies = self._backend.run(meta, *reads)
        if found != [snapshot.epoch, str(snapshot.version), str(snapshot.version)]:
            raise SolveNeededError
        return replies

    def stage(self, snapshot: Snapshot, change: Amendment, summary: Json) -> str:
        """Amend a copy of the current allocation, while reports go on. Returns its key."""
        key = draft_key()

        def rule(attempt: Attempt) -> None:
            net = Network(attempt.records, snapshot.network)
            attempt.records.guard(("HGET", net.fields.key, "version"))
            if (net.epoch, net.version) != (snapshot.epoch, snapshot.version):
                raise SolveNeededError
            amend(net, draft := StoredAllocation(attempt.records, key), change)
            draft.summary = compact(summary)
            for part in (draft.fields, draft.orders, draft.changed):
                attempt.records.write("EXPIRE", part.key, DRAFT_TTL_S)

        self._transactions.run(rule)
        return key

    def commit(
        self, snapshot: Snapshot, ticket: str, part: Ledger, history: int, key: str | None, is_new_version: bool
    ) -> Outcome:
        spends = {name: name in part.spending for name in part.terms}
        found = Adjustment(snapshot, ticket, part.fields(), spends, history, key, is_new_version)

        def expect(net: Network) -> None:
            for fields in (net.task.fields, net.part("causes"), net.part("reported")):
                fields.expect()

        return self._transactions.change(snapshot.network, lambda net, now: publish_adjustment(net, found, now), expect)

    def ask_for_a_solve(self, network: str) -> None:
        self._transactions.change(network, lambda net, _: ask_for_a_solve(net))

    def add_to_round(
        self, snapshot: Snapshot, ticket: str, version: int, standstill: Draft | None, ledger: Ledger | None
    ) -> None:
        backend, staged = self._backend, None
        key = stage_draft(backend, standstill, snapshot.built_nodes, snapshot.revision) if standstill else None
        if ledger:
            staged = StagedLedger(draft_key(), len(fields := ledger.fields()))
            stage_hash(backend, f"{staged.key}:spent", ((name, "1") for name in ledger.spending))
            stage_hash(backend, staged.key, fields.items())
        self._transactions.change(
            snapshot.network, lambda net, _: add_to_round(net, snapshot, ticket, version, key, staged)
        )
