"""Run one task in a lane's forked child, and record how it ended."""

import logging
import time

import redis

from ssp_service.errors import NotFoundError
from ssp_service.planning.adjustments import adjust
from ssp_service.planning.allocations import plan
from ssp_service.planning.channel_fallbacks import prepare_fallbacks
from ssp_service.runtime.logs import log
from ssp_service.settings import Planning
from ssp_service.store import Store
from ssp_service.store.tasks import QUICK_S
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
        if kind == "net":
            _plan_network(store, name, ticket, planning)
        elif kind == "fallbacks":
            prepare_fallbacks(store, store.states.snapshot(name, with_silent_devices=False), ticket, planning)
        else:
            _what_if(store, name, WorkerAbilities(store, planning, WorkerContext.forecaster))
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
    if adjusts := store.ledgers.can_adjust(network):
        outcome = adjust(store, network, ticket, planning)
    else:
        outcome = plan(store, store.states.snapshot(network, with_silent_devices=False), ticket, planning)
    seconds = time.monotonic() - started
    store.tasks.note_solve(seconds)
    # Use CPU time, which starts at zero in a fork, so that a busy machine does not get a small network marked slow.
    if time.process_time() > QUICK_S:
        store.tasks.note_slow(f"net:{network}", ticket)
    status = store.states.status(network)
    level = logging.DEBUG if outcome == "kept" or (adjusts and outcome == "stale") else logging.INFO
    log(
        outcome,
        level,
        network=network,
        revision=status.state_revision,
        version=status.version,
        seconds=round(seconds, 3),
    )


def _what_if(store: Store, name: str, abilities: WorkerAbilities) -> None:
    time_limit_s = store.solves.time_limit_s(name)
    if request := store.solves.request(name, KINDS):
        try:
            outcome = request.run(time_limit_s, abilities)
        except InputError as refusal:
            store.solves.refuse(name, str(refusal))
        else:
            store.solves.succeed(name, outcome)
