"""One lane of a worker: run the jobs of one queue, renew their leases, and kill those that hang or are cancelled."""

import contextlib
import gc
import logging
import os
import signal
import time
from typing import Any

import redis
from rq import Queue, Worker
from rq.job import Job
from rq.serializers import JSONSerializer

from ssp_documents.memory import OBJECTS_BETWEEN_COLLECTIONS
from ssp_service.errors import StoreError
from ssp_service.live.tasks import JOB, QUICK_S, Lane
from ssp_service.runtime.logs import log
from ssp_service.runtime.processes import STOP_SIGNALS, die_with_parent
from ssp_service.worker.jobs import WorkerContext
from ssp_service.worker.sweeper import wait_for_store

GRACE_S = 30.0
"""A job is killed after three times its time limit plus this. Besides solving, it verifies and solves a fallback."""
_DRAIN_S = 5.0
# Each step of 5 cuts a solve's CPU share to a third. At 19, a busy machine would starve a what-if.
_NICENESS = dict.fromkeys(Lane, 10) | {Lane.QUICK: 0, Lane.SLOW: 5, Lane.FALLBACKS: 5}
_LEAST_PREPARING_S = 10.0


class _Worker(Worker):
    """Each job runs in a fork (RQ's "horse"), while this process watches it once a second."""

    max_connection_wait_time = 2.0
    asked_to_stop = False
    _started = _deadline = _drain_deadline = float("inf")

    def __init__(self, lane: Lane, parent: int) -> None:
        queue = WorkerContext.store.tasks.queues[lane]
        super().__init__([queue], serializer=JSONSerializer, job_monitoring_interval=1, worker_ttl=20)
        self._lane, self._parent = lane, parent

    def execute_job(self, job: Job, queue: Queue) -> None:
        store = WorkerContext.store
        # An earlier release may have queued it, under another name for the function.
        job.func_name, (task, ticket) = JOB, job.args
        if not store.tasks.hold(task, ticket):
            queue.intermediate_queue.remove(job.id)
            job.delete()
            return
        kind, _, name = task.partition(":")
        allowed_s = _allowed_s(kind, name)
        self._started = time.monotonic()
        self._deadline = self._started + allowed_s
        super().execute_job(job, queue)
        self.log.disabled = False
        # These calls do nothing if the job finished or moved to the slow lane, since its ticket is then void.
        if time.monotonic() > self._deadline and kind == "fallbacks":
            log("fallbacks cut short", logging.WARNING, network=name, seconds=allowed_s)
            store.tasks.end(task, ticket, "done")
        elif time.monotonic() > self._deadline:
            store.tasks.end(task, ticket, "failed", f"The solve hung, and was stopped after {allowed_s:g} s.")
        elif self.asked_to_stop:
            store.tasks.end(task, ticket, "interrupted")
        else:
            store.tasks.end(task, ticket, "failed", "The solve's process died. It may have run out of memory.")

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        die_with_parent(signal.SIGKILL)
        # Lower only the fork's priority, so that the lane renews the lease on time on a busy machine.
        os.nice(_NICENESS[self._lane])
        # Documents have no cycles, but making their many objects would keep starting the cycle collector.
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        super().main_work_horse(job, queue)

    def maintain_heartbeats(self, job: Job, execution: Any) -> None:
        tasks, now, (task, ticket) = WorkerContext.store.tasks, time.monotonic(), job.args
        keep_running = now < min(self._deadline, self._drain_deadline)
        # Keep solving through an outage of the store. Publication's compare-and-set rejects a stale result.
        with contextlib.suppress(redis.RedisError):
            is_overdue = self._lane in (Lane.QUICK, Lane.FALLBACKS, Lane.PASSING) and now - self._started > QUICK_S
            if keep_running and is_overdue and tasks.give_way(task, ticket, self._lane):
                log(
                    "moved to the slow lane",
                    **{"solve" if self._lane == Lane.PASSING else "network": task.partition(":")[2]},
                )
            keep_running = keep_running and tasks.hold(task, ticket)
            super().maintain_heartbeats(job, execution)
        if not keep_running:
            # RQ logs a warning for every kill. Keep it only for a solve that hung.
            self.log.disabled = task.startswith("fallbacks:") or now < self._deadline
            self.kill_horse()

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        """Also exit if the parent worker was killed. Only Linux does that by itself."""
        if not self.is_horse and os.getppid() != self._parent:
            if self.horse_pid:
                self.kill_horse()
            signal.raise_signal(signal.SIGKILL)
        super().heartbeat(timeout, pipeline)

    def handle_warm_shutdown_request(self) -> None:
        self.asked_to_stop, self._drain_deadline = True, time.monotonic() + _DRAIN_S
        self._stop_requested = True

    def subscribe(self) -> None:
        """Start no listener for RQ's commands: none are sent, and its thread would make forking unsafe."""


def _allowed_s(kind: str, name: str) -> float:
    store, planning = WorkerContext.store, WorkerContext.planning
    time_limit_s = store.solves.time_limit_s(name) if kind == "solve" else planning.time_limit_s
    return max(2 * time_limit_s, _LEAST_PREPARING_S) if kind == "fallbacks" else 3 * time_limit_s + GRACE_S


def run_lane(lane: Lane, parent: int) -> None:
    """Take jobs until SIGTERM, surviving outages of the store. Exit on a `StoreError`, which `parent` reports."""
    with contextlib.suppress(StoreError):
        while not _work_until_outage(lane, parent):
            time.sleep(0.5)
            wait_for_store(WorkerContext.store)


def _work_until_outage(lane: Lane, parent: int) -> bool:
    """Return whether the lane was asked to stop."""
    worker = None
    try:
        worker = _Worker(lane, parent)
        worker.work(logging_level="WARNING")
    except redis.RedisError as error:
        log("store unavailable", logging.WARNING, error=str(error))
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)
    return bool(worker and worker.asked_to_stop)
