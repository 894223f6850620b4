"""One lane of a worker: it takes the jobs of one queue, keeps their leases, and stops a solve that must not go on."""

import contextlib
import logging
import os
import signal
import time
from typing import Any

import redis
from rq import Queue, Worker
from rq.job import Job
from rq.serializers import JSONSerializer

from ssp_service.errors import StoreError
from ssp_service.runtime.logs import log
from ssp_service.runtime.processes import STOP_SIGNALS, die_with_parent
from ssp_service.store.tasks import QUICK_S, Lane
from ssp_service.worker.jobs import Shared
from ssp_service.worker.sweeper import wait_for_store

GRACE_S = 30.0
"""A job is killed after three times its time limit, and this: it also verifies, and solves a fallback."""
_DRAIN_S = 5.0
# Each step leaves a solve a third of the share of the one before. At 19, a busy machine would starve a what-if.
_NICENESS = {Lane.QUICK: 0, Lane.SLOW: 5, Lane.WHAT_IF: 10, Lane.FALLBACKS: 5, Lane.SLOW_FALLBACKS: 10}
_QUICK_LANES = (Lane.QUICK, Lane.FALLBACKS)
_LEAST_PREPARING_S = 10.0


class _Worker(Worker):
    """Each job runs in a fork (RQ's "horse"), while this process watches it once a second."""

    max_connection_wait_time = 2.0
    asked_to_stop = False
    _started = _deadline = _drain_deadline = float("inf")

    def __init__(self, lane: Lane, parent: int) -> None:
        queue = Shared.store.tasks.queues[lane]
        super().__init__([queue], serializer=JSONSerializer, job_monitoring_interval=1, worker_ttl=20)
        self._lane, self._parent = lane, parent

    def execute_job(self, job: Job, queue: Queue) -> None:
        store = Shared.store
        task, ticket = job.args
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
        # A job that ended by itself, or gave way, has given up its ticket, and then these do nothing.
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
        # Only the solve is lowered, so that its lease is renewed on time however busy the machine is.
        os.nice(_NICENESS[self._lane])
        super().main_work_horse(job, queue)

    def maintain_heartbeats(self, job: Job, execution: Any) -> None:
        tasks, now, (task, ticket) = Shared.store.tasks, time.monotonic(), job.args
        wanted = now < min(self._deadline, self._drain_deadline)
        # A solve goes on while the store is away. The compare-and-set decides later whether it still counts.
        with contextlib.suppress(redis.RedisError):
            is_overdue = wanted and self._lane in _QUICK_LANES and now - self._started > QUICK_S
            if is_overdue and tasks.give_way(task, ticket, self._lane):
                log("moved to the slow lane", network=task.partition(":")[2])
            wanted = wanted and tasks.hold(task, ticket)
            super().maintain_heartbeats(job, execution)
        if not wanted:
            # RQ warns of every kill. Only that of a solve that hung is not routine.
            self.log.disabled = task.startswith("fallbacks:") or now < self._deadline
            self.kill_horse()

    def heartbeat(self, timeout: int | None = None, pipeline: Any = None) -> None:
        """Also ends a lane whose worker was killed, which only Linux does for us."""
        if not self.is_horse and os.getppid() != self._parent:
            if self.horse_pid:
                self.kill_horse()
            signal.raise_signal(signal.SIGKILL)
        super().heartbeat(timeout, pipeline)

    def handle_warm_shutdown_request(self) -> None:
        self.asked_to_stop, self._drain_deadline = True, time.monotonic() + _DRAIN_S
        self._stop_requested = True

    def subscribe(self) -> None:
        """We send no RQ commands. Their listener is a thread, beside which a fork is unsafe."""

    def unsubscribe(self) -> None:
        """See `subscribe`."""


def _allowed_s(kind: str, name: str) -> float:
    time_limit_s = Shared.store.solves.time_limit_s(name) if kind == "solve" else Shared.planning.time_limit_s
    return max(2 * time_limit_s, _LEAST_PREPARING_S) if kind == "fallbacks" else 3 * time_limit_s + GRACE_S


def run_lane(lane: Lane, parent: int) -> None:
    """Take jobs until SIGTERM, through any outage of the store. A store that is refused is for `parent` to report."""
    with contextlib.suppress(StoreError):
        while not _work_until_trouble(lane, parent):
            time.sleep(0.5)
            wait_for_store(Shared.store)


def _work_until_trouble(lane: Lane, parent: int) -> bool:
    """Returns whether the lane was asked to stop."""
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
