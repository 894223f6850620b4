"""The controller with no server: the service's own rules and solver, on a store in memory and a clock of yours."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ssp_documents.answers import DeviceOrders, NodeOrders, Posted, Publication, PublishedAllocation, Receipt, Status
from ssp_documents.delivery import DeliveryPage
from ssp_documents.history import HistoryPage
from ssp_documents.patch import StatePatch
from ssp_documents.quantities import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S
from ssp_documents.requests import Report
from ssp_documents.state import NetworkState
from ssp_service.control.reading.allocations import Reading, Which
from ssp_service.control.tasks import LONGEST_WAIT_S
from ssp_service.errors import NotFoundError
from ssp_service.live import Networks
from ssp_service.live.states import HistoryQuery
from ssp_service.planning.jobs import run_task
from ssp_service.records import spliced
from ssp_service.settings import Limits, Planning
from ssp_service.store.backend import Backend
from ssp_service.store.memory import Memory

__all__ = ["VirtualController"]

_NAME = "virtual"


class VirtualController:
    """One network. `clock` gives the time in seconds since 1970. Nothing is solved until `work` is called.

    Writes raise `InputError` where the service would answer 422, and `StateChangedError` for 412.
    """

    def __init__(
        self, clock: Callable[[], float], *, gap: float = DEFAULT_GAP, time_limit_s: float = DEFAULT_TIME_LIMIT_S
    ) -> None:
        self._store, self._planning = Networks(self._backend(clock), Limits()), Planning(gap, time_limit_s)

    def _backend(self, clock: Callable[[], float]) -> Backend:
        return Memory(clock)

    def post_state(self, state: NetworkState, if_match: str | None = None) -> Posted:
        return self._store.states.replace(_NAME, state, if_match)

    def patch_state(self, patch: Mapping[str, Any], if_match: str | None = None) -> Posted:
        return self._store.states.patch(_NAME, StatePatch.parse(patch), if_match)

    def report(self, report: Mapping[str, Any]) -> Receipt:
        """A reclaim takes effect at once, with no call of `work`."""
        return self._store.states.report(_NAME, Report.parse(report))

    def set_paused(self, paused: bool) -> None:
        self._store.states.set_paused(_NAME, paused)

    def switch_now(self) -> None:
        """Put the newest version in force at once, if it is still pending."""
        self._store.states.switch_now(_NAME)

    def work(self) -> None:
        """Apply the timers that have run out, and solve what is due. It does not wait for a burst of reports to end."""
        self._store.states.expire(notes_outages=False)
        tasks = self._store.tasks
        while job := next(tasks.take_due(LONGEST_WAIT_S), None):
            task, ticket, _ = job
            tasks.hold(task, ticket)
            run_task(self._store, task, ticket, self._planning)
            tasks.end(task, ticket, "done")

    def next_work_at(self) -> float:
        """When `work` must next be called, if nothing is reported until then. Infinite if never."""
        timer = self._store.states.next_deadline()
        return min([timer[1] if timer else math.inf, *self._store.tasks.upcoming()[1].values()])

    def state(self) -> NetworkState:
        """With all reports merged."""
        return NetworkState.parse(self._store.states.snapshot(_NAME).state)

    def tagged_state(self) -> tuple[NetworkState, str]:
        """The state, and the ETag to give as `if_match`."""
        snapshot = self._store.states.snapshot(_NAME)
        return NetworkState.parse(snapshot.state), snapshot.etag

    def history(
        self, device: str | None = None, *, version: int | None = None, before: int | None = None, limit: int = 100
    ) -> HistoryPage:
        """Newest first."""
        return self._store.states.history(_NAME, HistoryQuery(device, version, before, limit))

    def status(self) -> Status:
        return self._store.states.status(_NAME)

    def delivery(self, limit: int = 100) -> DeliveryPage:
        """How far the newest orders have reached the devices that sleep, and the first few that they have not."""
        return self._store.publications.delivery(_NAME, limit)

    def publications(self, after: int = 0) -> list[Publication]:
        """The headers of the newest 50 versions, or of those among them that come `after` a version. Oldest first."""
        return self._store.publications.history(_NAME, after)

    def allocation(self, in_force: bool = False) -> PublishedAllocation:
        """The newest, or the one `in_force` now."""
        found = self._read("body", "in_force" if in_force else "current")
        return PublishedAllocation.model_validate_json(spliced(found.publication.to_json(), found.part or ""))

    def orders(self, node: str, in_force: bool = False) -> NodeOrders:
        return NodeOrders.parse(self._read(f"node:{node}", "in_force" if in_force else "current").as_orders())

    def device_orders(self, device: str, in_force: bool = False) -> DeviceOrders:
        return DeviceOrders.parse(self._read(f"device:{device}", "in_force" if in_force else "current").as_orders())

    def _read(self, part: str, which: Which) -> Reading:
        if not (found := self._store.publications.read(_NAME, part, which)):
            raise NotFoundError("There is no such allocation yet. Call work(), and wait for its effective_at.")
        if found.part is None:
            raise NotFoundError(found.absence)
        return found


class LeanController(VirtualController):
    """For forecasts: it prepares the band's fallback only just before `reclaim`, which saves two solves in three.

    Nothing else may take the band or a channel away. Its summaries do not compare with base stations alone.
    """

    def __init__(self, clock: Callable[[], float], *, gap: float, time_limit_s: float) -> None:
        super().__init__(clock, gap=gap, time_limit_s=time_limit_s)
        self._planning = replace(self._planning, history=2, fallbacks="none", large_from=math.inf)

    def reclaim(self) -> None:
        self.work()
        self._planning = replace(lean := self._planning, fallbacks="band")
        self._store.transactions.change(_NAME, lambda net, now: net.task.want(now))
        self.work()
        self._planning = lean
        self.report({"band": {"reclaimed": True}})
