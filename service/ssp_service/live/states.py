"""Network states: storing them, merging reports, and reading them back."""

from dataclasses import replace

from ssp_documents.answers import Posted, Receipt, Status
from ssp_documents.errors import InputError
from ssp_documents.history import HistoryPage
from ssp_documents.patch import StatePatch
from ssp_documents.requests import Report
from ssp_documents.state import NetworkState
from ssp_service.control.network import DEADLINES, NETWORKS, StoredNetwork, network_key
from ssp_service.control.reading import allocations as reading
from ssp_service.control.reading.pages import HistoryQuery, read_page
from ssp_service.control.state.conditions import Conditions
from ssp_service.control.state.posting import delete_network
from ssp_service.control.state.timers import Uptime, expire_silent
from ssp_service.control.work.pausing import set_paused, switch_now
from ssp_service.errors import NotFoundError, TimersError
from ssp_service.intake import reports
from ssp_service.intake.patches import store_patch
from ssp_service.intake.states import store_state
from ssp_service.live.snapshots import Snapshot, take_snapshot
from ssp_service.records import Times
from ssp_service.settings import Limits
from ssp_service.transactions import Attempt, Transactions

__all__ = ["LONGEST_PAGE", "RETRY_TIMERS_S", "Conditions", "HistoryQuery", "States"]

RETRY_TIMERS_S = 5
LONGEST_PAGE = 1000


class States:
    def __init__(self, transactions: Transactions, limits: Limits) -> None:
        self._transactions, self._backend, self._limits = transactions, transactions.backend, limits
        self._reports = reports.Reports(transactions, limits)

    def replace(
        self, network: str, state: NetworkState, if_match: str | None = None, if_none_match: str | None = None
    ) -> Posted:
        return store_state(self._transactions, self._limits, network, state, Conditions(if_match, if_none_match))

    def patch(
        self, network: str, patch: StatePatch, if_match: str | None = None, if_none_match: str | None = None
    ) -> Posted:
        return store_patch(self._transactions, self._limits, network, patch, Conditions(if_match, if_none_match))

    def report(
        self, network: str, report: Report, idempotency_key: str | None = None, *, only_restricts: bool = False
    ) -> Receipt:
        """Merge a report whole or not at all, at a cost that depends on the report alone.

        With `only_restricts`, as for a node's token, it raises no limit, renews no band and removes no modelled gain.
        """
        return self._reports.merge(network, report, idempotency_key or "", only_restricts)

    def snapshot(self, network: str, *, with_silent_devices: bool = True) -> Snapshot:
        while True:
            if self._backend.run(("EXISTS", network_key(network, "backlog")))[0]:
                reports.drain(self._transactions, network)
            if snapshot := take_snapshot(self._backend, network, with_silent_devices):
                return snapshot

    def epoch(self, network: str) -> str | None:
        epoch: str | None = self._backend.run(("HGET", network_key(network, "meta"), "epoch"))[0]
        return epoch

    def version(self, network: str) -> int:
        return self._transactions.look(network, lambda net, _: net.version)

    def is_candidate(self, network: str, node: str) -> bool:
        return self._transactions.look(network, lambda net, _: node in net.nodes and not net.has_built(node))

    def names(self) -> list[str]:
        return sorted(self._backend.run(("SMEMBERS", NETWORKS))[0])

    def status(self, network: str) -> Status:
        return self._transactions.look(network, reading.status, reading.expect_status)

    def counters(self, network: str) -> dict[str, str]:
        return dict(self._backend.run(("HGETALL", network_key(network, "counters")))[0])

    def set_paused(self, network: str, paused: bool) -> None:
        self._transactions.change_existing(network, lambda net, now: set_paused(net, paused, now))

    def switch_now(self, network: str) -> None:
        self._transactions.change_existing(network, switch_now)

    def history(self, network: str, query: HistoryQuery) -> HistoryPage:
        """Fill the page in short reads, so that a long search neither holds up the store nor starts again."""
        if not 1 <= query.limit <= LONGEST_PAGE:
            raise InputError.at("limit", f"limit is {query.limit}. Write a whole number from 1 to {LONGEST_PAGE}.")

        def read(part: HistoryQuery) -> HistoryPage:
            return self._transactions.look(network, lambda net, _: read_page(net, part))

        page = read(query)
        while page.next_before and len(page.entries) < query.limit:
            older = read(replace(query, before=page.next_before, limit=query.limit - len(page.entries)))
            page = older.model_copy(update={"entries": [*page.entries, *older.entries]})
        return page

    def delete(self, network: str, if_match: str | None = None, if_none_match: str | None = None) -> None:
        conditions = Conditions(if_match, if_none_match)

        def rule(net: StoredNetwork, _: float) -> Exception | None:
            if not net.exists:
                return NotFoundError.network(network)
            if not (refusal := conditions.refusal_of_edit(net)):
                delete_network(net)
            return refusal

        if conditions.are_given:
            reports.drain(self._transactions, network)
        if refusal := self._transactions.change(network, rule):
            raise refusal

    def next_deadline(self, *, is_listening: bool = False) -> tuple[str, float, float] | None:
        """The network whose timers are next, when, and the time now. `is_listening` says that reports can be taken."""

        def rule(attempt: Attempt) -> tuple[str, float, float] | None:
            uptime = Uptime(attempt.records)
            if not (first := attempt.records.open(Times, DEADLINES).earliest(1)):
                return None
            if is_listening:
                uptime.note(attempt.now)
            return *first.popitem(), attempt.now

        return self._transactions.run(rule)

    def expire(self, *, notes_outages: bool = True) -> None:
        """Apply every network's timers. Only for a process that takes reports, and calls this all the time."""
        while (first := self.next_deadline(is_listening=notes_outages)) and first[1] <= first[2]:
            try:
                self._transactions.change(first[0], expire_silent)
            except Exception as error:
                # One network's fault must not hold up the timers of the others. This write fails if the store is down.
                self._backend.run(("ZADD", DEADLINES, first[2] + RETRY_TIMERS_S, first[0]))
                raise TimersError(first[0]) from error

    def upgrade(self) -> None:
        """Bring every network to the present format now, so that its next reclaim need not."""
        for network in self.names():
            self._transactions.change(network, lambda *_: None)
