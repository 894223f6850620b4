"""Reading and writing a network's ledger, and the few orders that an adjustment needs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from ssp_documents.delivery import EarlierOrder, Sleeper
from ssp_service.control.allocation import StoredAllocation
from ssp_service.control.ledger import ask_for_a_solve, can_adjust
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.amending import Amendment, amend, copy_of_current
from ssp_service.control.orders.commit import Kind, compare_with_current
from ssp_service.control.orders.delivery import earlier_orders
from ssp_service.control.orders.splitting import GROUPS, Json
from ssp_service.control.work.results import Adjustment, Outcome, Result, add_to_round, publish_adjustment
from ssp_service.errors import SolveNeededError
from ssp_service.intake.reports import drain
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
    """By device. None for one that has left."""
    spending: Collection[str]
    """Those among them that spend fade margin."""
    served: Mapping[str, str]
    """The table of served devices, for their groups."""
    traffic: Json | None

    def fields(self) -> dict[str, str | None]:
        parts = {"sums": self.totals} | {f"device:{name}": one for name, one in self.terms.items()}
        texts = {name: None if one is None else compact(one) for name, one in parts.items()}
        texts |= {f"served:{group}": text for group, text in self.served.items()}
        return texts | ({} if self.traffic is None else {"traffic": compact(self.traffic)})


@dataclass(frozen=True)
class Reported:
    """The devices that reports have changed or removed, with what is stored for them, if they are not new."""

    snapshot: Snapshot
    """Its state has only these devices."""
    totals: Json
    terms: Mapping[str, list[float]]
    entries: Mapping[str, Json]
    """From the allocation's `devices` or `unserved`."""


@dataclass(frozen=True)
class Surroundings:
    """All that a new order must fit into, and all that changes with it."""

    outline: Json
    summary: Json
    served: Mapping[str, str]
    traffic: Json
    spending: Sequence[str]
    earlier: Sequence[EarlierOrder]


@dataclass(frozen=True)
class Adjusted:
    """How an adjustment changes the current allocation."""

    change: Amendment
    summary: Json
    sleepers: Mapping[str, Sleeper | None]
    """Those that have joined, and with None those that have left."""
    waiting: int
    awaited: Sequence[str]
    """The devices whose earlier blocks those that wait could use."""
    kind: Kind


class Ledgers:
    def __init__(self, transactions: Transactions) -> None:
        self._transactions, self._backend = transactions, transactions.backend

    def can_adjust(self, network: str) -> bool:
        return self._transactions.look(network, lambda net, _: can_adjust(net), lambda net: net.task)

    def reported(self, network: str, also: Sequence[str] = ()) -> Reported:
        """Raises `SolveNeededError` if a solve is needed after all. The same goes for the other reads."""
        while not (snapshot := take_snapshot(self._backend, network, with_silent_devices=False, reported_and=also)):
            drain(self._transactions, network)
        names = [*(device["id"] for device in snapshot.state["devices"]), *snapshot.removed]

        def rule(net: StoredNetwork, _: float) -> Reported:
            fields = {name: f"device:{name}" for name in names}
            net.ledger.expect(["sums", *fields.values()])
            net.orders.expect(fields.values())
            if "sums" not in net.ledger:
                # An earlier release wrote it.
                raise SolveNeededError
            terms = {name: one for name, field in fields.items() if (one := net.ledger.decoded(field))}
            entries = {name: one for name, field in fields.items() if (one := net.orders.decoded(field))}
            for entry in entries.values():
                del entry["served"], entry["slots"]
            return Reported(snapshot, net.ledger.decoded("sums"), terms, entries)

        return self._at(snapshot, rule)

    def surroundings(self, snapshot: Snapshot) -> Surroundings:
        def rule(net: StoredNetwork, now: float) -> Surroundings:
            ledger, fields = net.ledger, net.current.fields
            ledger.expect(["traffic", *(f"served:{group}" for group in GROUPS)])
            fields.expect(["outline"])
            return Surroundings(
                fields.decoded("outline"),
                fields.decoded("summary"),
                {group: text for group in GROUPS if (text := ledger.get(f"served:{group}"))},
                ledger.decoded("traffic"),
                net.spending.stored_names(),
                earlier_orders(net, now) if net.on_wake else [],
            )

        return self._at(snapshot, rule)

    def _stage(self, snapshot: Snapshot, adjusted: Adjusted) -> str:
        """Amend a copy of the current allocation, while reports go on. Returns its key."""

        def rule(net: StoredNetwork, _: float) -> str:
            amend(draft := copy_of_current(net, StoredAllocation(net.records, draft_key())), adjusted.change)
            compare_with_current(net, draft)
            draft.summary, draft.solved_revision = compact(adjusted.summary), snapshot.revision
            if draft.on_wake:
                draft.waiting = adjusted.waiting
            if adjusted.sleepers:
                sleepers = draft.orders.decoded("sleepers") | adjusted.sleepers
                sleepers = {name: one for name, one in sleepers.items() if one}
                draft.orders["sleepers"], draft.sleeping = compact(sleepers), len(sleepers)
            draft.seal()
            for part in draft.hashes:
                part.expire_in(DRAFT_TTL_S)
            return draft.fields.key

        return self._at(snapshot, rule)

    def _at(self, snapshot: Snapshot, rule: Callable[[StoredNetwork, float], T]) -> T:
        """Run it if the ledger is still that of the snapshot's version. Reports do not disturb it."""

        def attempted(attempt: Attempt) -> T:
            net = StoredNetwork(attempt.records, snapshot.network)
            net.fields.guard("epoch", "version", "ledger_version")
            if (net.epoch, net.version, net.ledger_version) != (snapshot.epoch, snapshot.version, snapshot.version):
                raise SolveNeededError
            return rule(net, attempt.now)

        return self._transactions.run(attempted)

    def commit(self, snapshot: Snapshot, ticket: str, history: int, part: Ledger, adjusted: Adjusted | None) -> Outcome:
        """Nothing is `adjusted` if even the figures stay."""
        keys: dict[str, str] = {adjusted.kind: self._stage(snapshot, adjusted)} if adjusted else {}
        result, spends = Result(snapshot, ticket, history, keys), {name: name in part.spending for name in part.terms}
        found = Adjustment(part.fields(), spends, adjusted.awaited if adjusted else None)

        def expect(net: StoredNetwork) -> None:
            for fields in (net.task.fields, net.causes, net.reported_devices):
                fields.expect()

        return self._transactions.change(
            snapshot.network, lambda net, now: publish_adjustment(net, result, found, now), expect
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
            stage_hash(backend, key, ((name, text) for name, text in fields.items() if text))
        self._transactions.change(snapshot.network, lambda net, _: add_to_round(net, result, key, len(fields)))
