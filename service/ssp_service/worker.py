"""An RQ worker that keeps its task's lease, and stops a solve that hangs or is no longer wanted."""

import contextlib
import gc
import logging
import os
import signal
import time
from pathlib import Path
from typing import Any

import redis
from rq import Queue, Worker
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.worker import DequeueStrategy

from ssp_service.jobs import Shared
from ssp_service.logs import log
from ssp_service.processes import die_with_parent
from ssp_service.settings import Planning
from ssp_service.store import Store
from ssp_service.sweeper import Sweeper, wait_for_store
from ssp_solver import NetworkState, solve
from ssp_solver.verifier import checked

GRACE_S = 30.0
"""A job is killed after three times its time limit, and this: it also verifies, and solves a fallback."""
_DRAIN_S = 5.0
_WARM_UP = {
    "nodes": [{"id": "b", "role": "base_station"}, {"id": "r", "role": "router"}],
    "devices": [{"id": "d", "gains_db": {"r": -90}}],
    "mesh": {"links": [{"from": "r", "to": "b", "gain_db": -100}]},
    "band": {"bandwidth": {"kind": "fixed", "hz": 1e4}},
}


class _Worker(Worker):
    """Each job runs in a fork (RQ's "horse"), while this process watches it once a second."""

    max_connection_wait_time = 2.0
    asked_to_stop = False
    _deadline = _drain_deadline = float("inf")

    def execute_job(self, job: Job, queue: Queue) -> None:
        store, planning = Shared.store, Shared.planning
        task, ticket = job.args
        if not store.tasks.hold(task, ticket):
            job.delete()
            return
        kind, _, name = task.partition(":")
        allowed_s = 3 * (planning.time_limit_s if kind == "net" else store.solves.time_limit_s(name)) + GRACE_S
        self._deadline = time.monotonic() + allowed_s
        super().execute_job(job, queue)
        # A job that ended by itself has given up its ticket, and then these do nothing.
        if time.monotonic() > self._deadline:
            store.tasks.end(task, ticket, "failed", f"The solve hung, and was stopped after {allowed_s:g} s.")
        elif self.asked_to_stop:
            store.tasks.end(task, ticket, "interrupted")
        else:
            store.tasks.end(task, ticket, "failed", "The solve's process died. It may have run out of memory.")

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        die_with_parent(signal.SIGKILL)
        super().main_work_horse(job, queue)

    def maintain_heartbeats(self, job: Job, execution: Any) -> None:
        wanted = time.monotonic() < min(self._deadline, self._drain_deadline)
        # A solve goes on while the store is away. The compare-and-set decides later whether it still counts.
        with contextlib.suppress(redis.RedisError):
            wanted = wanted and Shared.store.tasks.hold(*job.args)
            super().maintain_heartbeats(job, execution)
        if not wanted:
            self.kill_horse()

    def handle_warm_shutdown_request(self) -> None:
        self.asked_to_stop, self._drain_deadline = True, time.monotonic() + _DRAIN_S
        self._stop_requested = True

    def subscribe(self) -> None:
        """We send no RQ commands, and stopping their listener can take a minute."""

    def unsubscribe(self) -> None:
        """See `subscribe`."""


def work(url: str, planning: Planning, heartbeat_file: Path | None = None) -> None:
    """Take jobs until SIGTERM or SIGINT, through any outage of the store."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        _work(Store(url), planning, heartbeat_file)


def _work(store: Store, planning: Planning, heartbeat_file: Path | None) -> None:
    wait_for_store(store)
    Shared.store, Shared.planning = store, planning
    # Whatever is loaded now is shared with every fork, and no job pays for it.
    checked(state := NetworkState.parse(_WARM_UP), solve(state))
    gc.freeze()
    with Sweeper(store, worker=f"{os.uname().nodename}-{os.getpid()}", heartbeat_file=heartbeat_file):
        log("worker ready")
        while not _work_until_trouble(store):
            time.sleep(0.5)
            wait_for_store(store)


def _work_until_trouble(store: Store) -> bool:
    """Returns whether the worker was asked to stop."""
    worker, queues = None, list(store.tasks.queues.values())
    try:
        worker = _Worker(queues, serializer=JSONSerializer, job_monitoring_interval=1, worker_ttl=30)
        worker.work(logging_level="WARNING", dequeue_strategy=DequeueStrategy.ROUND_ROBIN)
    except redis.RedisError as error:
        log("store unavailable", logging.WARNING, error=str(error))
    finally:
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, signal.default_int_handler)
    return bool(worker and worker.asked_to_stop)
