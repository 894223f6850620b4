"""Reading and writing a network's ledger, and the few orders that an adjustment needs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.ledger import ask_for_a_solve, can_adjust
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.amending import Amendment, amend, copy_of_current, whole
from ssp_service.control.orders.commit import compare_with_current
from ssp_service.control.orders.splitting import Json
from ssp_service.control.work.results import Outcome, Result, add_to_round, publish_adjustment
from ssp_service.errors import SolveNeededError
from ssp_service.live.drafts import Draft, Workbench
from ssp_service.live.snapshots import Snapshot, take_snapshot
from ssp_service.records import compact
from ssp_service.store.staging import DRAFT_TTL_S, draft_key, stage_hash
from ssp_service.transactions import Attempt, Transactions

T = TypeVar("T")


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

        def rule(net: StoredNetwork) -> Reported:
            fields = {name: f"device:{name}" for name in names}
            net.ledger.expect(["totals", *fields.values()])
            net.orders.expect(fields.values())
            terms = {name: one for name, field in fields.items() if (one := net.ledger.decoded(field))}
            entries = {name: one for name, field in fields.items() if (one := net.orders.decoded(field))}
            for entry in entries.values():
                del entry["served"], entry["slots"]
            return Reported(snapshot, net.ledger.decoded("totals"), terms, entries)

        return self._at(snapshot, rule)

    def whole(self, snapshot: Snapshot) -> tuple[Json, Json, list[str]]:
        """The current allocation, its summary, and the devices that spend fade margin by now."""

        def rule(net: StoredNetwork) -> tuple[Json, Json, list[str]]:
            return whole(net.current), net.current.fields.decoded("summary"), net.spending.stored_names()

        return self._at(snapshot, rule)

    def stage(self, snapshot: Snapshot, change: Amendment, summary: Json) -> str:
        """Amend a copy of the current allocation, while reports go on. Returns its key."""

        def rule(net: StoredNetwork) -> str:
            amend(draft := copy_of_current(net, StoredAllocation(net.records, draft_key())), change)
            compare_with_current(net, draft)
            draft.summary, draft.solved_revision = compact(summary), snapshot.revision
            draft.seal()
            for part in draft.hashes:
                part.expire_in(DRAFT_TTL_S)
            return draft.fields.key

        return self._at(snapshot, rule)

    def _at(self, snapshot: Snapshot, rule: Callable[[StoredNetwork], T]) -> T:
        """Run it if the ledger is still that of the snapshot's version. Reports do not disturb it."""

        def attempted(attempt: Attempt) -> T:
            net = StoredNetwork(attempt.records, snapshot.network)
            net.fields.guard("epoch", "version", "ledger_version")
            if (net.epoch, net.version, net.ledger_version) != (snapshot.epoch, snapshot.version, snapshot.version):
                raise SolveNeededError
            return rule(net)

        return self._transactions.run(attempted)

    def commit(self, snapshot: Snapshot, ticket: str, history: int, part: Ledger, keys: Mapping[str, str]) -> Outcome:
        """`keys` has the staged `plan` or `figures`, unless even the figures stay."""
        result, spends = Result(snapshot, ticket, history, keys), {name: name in part.spending for name in part.terms}

        def expect(net: StoredNetwork) -> None:
            for fields in (net.task.fields, net.causes, net.reported_devices):
                fields.expect()

        return self._transactions.change(
            snapshot.network, lambda net, now: publish_adjustment(net, result, part.fields(), spends, now), expect
        )

    def ask_for_a_solve(self, network: str) -> None:
        self._transactions.change(network, lambda net, _: ask_for_a_solve(net))

    def add_to_round(self, snapshot: Snapshot, ticket: str, drafts: Mapping[str, Draft], ledger: Ledger | None) -> None:
        """The round has published or kept the version that the network now has, unless another has come since."""
        backend, key, fields = self._backend, draft_key(), ledger.fields() if ledger else {}
        version = self._transactions.look(snapshot.network, lambda net, _: net.planned_version)
        bench = Workbench(backend, snapshot := replace(snapshot, version=version))
        result = Result(snapshot, ticket, 0, {name: bench.stage(bench.build(one)) for name, one in drafts.items()})
        if ledger:
            stage_hash(backend, f"{key}:spent", ((name, "1") for name in ledger.spending))
            stage_hash(backend, key, fields.items())
        self._transactions.change(snapshot.network, lambda net, _: add_to_round(net, result, key, len(fields)))
