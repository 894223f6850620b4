"""What a worker's forked child does with a task."""

import logging
import time
from collections.abc import Mapping
from typing import ClassVar

import redis

from ssp_service.documents.requests import PlacementRequest, SolveRequest
from ssp_service.errors import NotFoundError
from ssp_service.limits import check_pairs
from ssp_service.logs import log
from ssp_service.planning import plan
from ssp_service.preparing import prepare_fallbacks
from ssp_service.settings import Limits, Planning
from ssp_service.store import Store
from ssp_service.store.tasks import QUICK_S
from ssp_service.what_ifs import WhatIf
from ssp_solver import InputError, NetworkState, SspError, place, solve
from ssp_solver.documents.base import Document
from ssp_solver.placement.grid import with_grid
from ssp_solver.placing import check_placeable, with_routers_at
from ssp_solver.verifier import checked


class Shared:
    """Set by the worker before it forks. Only the task and the ticket travel through RQ."""

    store: Store
    planning: Planning


def run(task: str, ticket: str) -> None:
    store, planning = Shared.store, Shared.planning
    kind, _, name = task.partition(":")
    try:
        if kind == "net":
            _plan_network(store, name, ticket, planning)
        elif kind == "fallbacks":
            prepare_fallbacks(store, store.states.snapshot(name, with_silent_devices=False), ticket, planning)
        else:
            _what_if(store, name)
    except redis.RedisError as error:
        log("store unavailable", logging.WARNING, task=task, error=str(error))
        store.tasks.end(task, ticket, "interrupted")
    except NotFoundError:
        store.tasks.end(task, ticket, "done")
    except Exception as error:
        log("solve failed", logging.ERROR, error, **{"solve" if kind == "solve" else "network": name})
        message = str(error) if isinstance(error, SspError) else f"The solver crashed: {type(error).__name__}: {error}"
        store.tasks.end(task, ticket, "failed", message[:1000])
    else:
        store.tasks.end(task, ticket, "done")


def _plan_network(store: Store, network: str, ticket: str, planning: Planning) -> None:
    started = time.monotonic()
    snapshot = store.states.snapshot(network, with_silent_devices=False)
    outcome = plan(store, snapshot, ticket, planning)
    seconds = time.monotonic() - started
    store.tasks.note_solve(seconds)
    # Processor time, which starts from zero in a fork: a busy machine must not make a small network a slow one.
    if time.process_time() > QUICK_S:
        store.tasks.note_slow(f"net:{network}", ticket)
    version = snapshot.version + (outcome == "published")
    level = logging.DEBUG if outcome == "kept" else logging.INFO
    log(outcome, level, network=network, revision=snapshot.revision, version=version, seconds=round(seconds, 3))


def _what_if(store: Store, name: str) -> None:
    time_limit_s = store.solves.time_limit_s(name)
    if request := store.solves.request(name, _WHAT_IFS):
        try:
            outcome = request.run(time_limit_s)
        except InputError as refusal:
            store.solves.refuse(name, str(refusal))
        else:
            store.solves.succeed(name, outcome)


class Solving(SolveRequest):
    kind: ClassVar[str] = "solve"
    result: ClassVar[str] = "allocation"

    def check(self, limits: Limits) -> None:
        """Only the method can tell whether it suits the state."""

    def run(self, time_limit_s: float) -> Mapping[str, Document]:
        found = solve(self.state, method=self.method, options=self.options, gap=self.gap, time_limit_s=time_limit_s)
        return {self.result: checked(self.state, found)}


class Placing(PlacementRequest):
    kind: ClassVar[str] = "placement"
    result: ClassVar[str] = "placement"

    def check(self, limits: Limits) -> None:
        try:
            check_placeable(state := self._with_sites(), self.budget)
        except InputError as refusal:
            raise _in_a_request(refusal) from None
        check_pairs(state, limits)

    def run(self, time_limit_s: float) -> Mapping[str, Document]:
        state = self._with_sites()
        placement = place(state, self.budget, time_limit_s=time_limit_s)
        return {self.result: placement, "state": with_routers_at(state, placement.chosen)}

    def _with_sites(self) -> NetworkState:
        return self.state if self.grid_m is None else with_grid(self.state, self.grid_m)


def _in_a_request(refusal: InputError) -> InputError:
    """With the names that the request has for what the solver refused."""
    field = refusal.mistakes[0].field
    field = {"budget": "budget", "grid": "grid_m"}.get(field, f"state.{field}")
    return InputError.at(field, str(refusal).replace("`ssp place --grid 500`", '"grid_m": 500'))


_WHAT_IFS: dict[str, type[WhatIf]] = {Solving.kind: Solving, Placing.kind: Placing}
