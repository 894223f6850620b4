"""Run one task in a lane's forked child, and record how it ended."""

import logging
import time

import redis

from ssp_service.errors import NotFoundError
from ssp_service.live import Store
from ssp_service.live.tasks import QUICK_S
from ssp_service.planning.jobs import run_task
from ssp_service.runtime.logs import log
from ssp_service.settings import Planning
from ssp_service.what_ifs.kinds import KINDS
from ssp_service.worker.abilities import Forecaster, WorkerAbilities
from ssp_solver import InputError, SspError


class WorkerContext:
    """Set by the worker and inherited by its forks. RQ's jobs carry only a task and its ticket."""

    store: Store
    planning: Planning
    forecaster: Forecaster | None = None


def run(task: str, ticket: str) -> None:
    store, planning = WorkerContext.store, WorkerContext.planning
    kind, _, name = task.partition(":")
    try:
        if kind == "solve":
            _what_if(store, name, WorkerAbilities(store, planning, WorkerContext.forecaster))
        else:
            _plan_network(store, task, ticket, planning)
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


def _plan_network(store: Store, task: str, ticket: str, planning: Planning) -> None:
    started, network = time.monotonic(), task.partition(":")[2]
    if not (outcome := run_task(store, task, ticket, planning)):
        return
    seconds = time.monotonic() - started
    store.tasks.note_solve(seconds)
    # Use CPU time, which starts at zero in a fork, so that a busy machine does not get a small network marked slow.
    if time.process_time() > QUICK_S:
        store.tasks.note_slow(task, ticket)
    status = store.states.status(network)
    level = logging.DEBUG if outcome in ("kept", "stale") else logging.INFO
    figures = {"revision": status.state_revision, "version": status.version, "seconds": round(seconds, 3)}
    log(outcome, level, exc_info=None, network=network, **figures)


def _what_if(store: Store, name: str, abilities: WorkerAbilities) -> None:
    time_limit_s = store.solves.time_limit_s(name)
    if request := store.solves.request(name, KINDS):
        try:
            outcome = request.run(time_limit_s, abilities)
        except InputError as refusal:
            store.solves.refuse(name, str(refusal))
        else:
            store.solves.succeed(name, outcome)
