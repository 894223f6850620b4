"""Work that is due, and who is doing it.

A task is `net:<name>`, `fallbacks:<name>` or `solve:<id>`. It is waiting, queued or running, and only its newest ticket
counts, so a network has one solve at a time. RQ carries the jobs; this record is what finds a job that RQ has lost.
"""

import secrets
from enum import StrEnum
from typing import Literal

from rq import Queue
from rq.serializers import JSONSerializer

from ssp_service.store.connection import Connection, connect

QUICK_S = 2.0
"""A network whose solve takes longer is a slow one."""
SOLVE_SECONDS = (0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0)
"""The buckets of the solve time's histogram."""

_WORKER_SILENCE_S = 10


class Lane(StrEnum):
    """A queue, by its name in RQ. Each worker solves one job from each at a time. lua/dispatch.lua chooses."""

    QUICK = "ssp-networks"
    SLOW = "ssp-slow-networks"
    WHAT_IF = "ssp-solves"
    FALLBACKS = "ssp-fallbacks"
    SLOW_FALLBACKS = "ssp-slow-fallbacks"


class Tasks:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._redis = connection, connection.redis
        binary = connect(connection.url, as_text=False)
        self.queues = {lane: Queue(lane.value, binary, serializer=JSONSerializer) for lane in Lane}

    def dispatch(self) -> None:
        """Queue a job for each task that is due, or whose job was lost."""
        queues = {queue.key: queue for queue in self.queues.values()}
        for task, ticket, key in self._connection.run("dispatch", secrets.token_hex(8), *queues):
            queues[key].enqueue_call(
                "ssp_service.worker.jobs.run", (task, ticket), timeout=-1, result_ttl=0, failure_ttl=60, job_id=ticket
            )

    def hold(self, task: str, ticket: str) -> bool:
        """Start or renew the lease. False if the task has gone, or was given to another job."""
        return bool(self._connection.run("lease", task, ticket))

    def end(self, task: str, ticket: str, how: Literal["done", "interrupted", "failed"], error: str = "") -> None:
        """Only `failed` uses up an attempt. A network that has changed meanwhile is due again."""
        self._connection.run("end", task, ticket, how, error)

    def give_way(self, task: str, ticket: str, lane: Lane) -> bool:
        """If a job waits for this quick lane, take the ticket from this one, which starts again in a slow lane."""
        return bool(self._connection.run("slow", "give_way", task, ticket, self.queues[lane].key))

    def note_slow(self, task: str, ticket: str) -> None:
        """Keep a network out of the quick lane for a while."""
        self._connection.run("slow", "note", task, ticket)

    def depth(self) -> int:
        """Jobs that wait for a worker."""
        return sum(len(queue) for queue in self.queues.values())

    def note_solve(self, seconds: float) -> None:
        bucket = next((str(most) for most in SOLVE_SECONDS if seconds <= most), "+Inf")
        with self._connection.writing() as writing:
            writing.hincrby("ssp:solve_seconds", bucket).hincrbyfloat("ssp:solve_seconds", "sum", seconds)

    def solve_seconds(self) -> dict[str, str]:
        return dict(self._redis.hgetall("ssp:solve_seconds"))

    def note_worker(self, name: str) -> None:
        now = self._redis.time()[0]
        with self._connection.writing() as writing:
            writing.zadd("ssp:workers", {name: now}).zremrangebyscore("ssp:workers", 0, now - _WORKER_SILENCE_S)

    def forget_worker(self, name: str) -> None:
        self._redis.zrem("ssp:workers", name)

    def live_workers(self) -> int:
        return int(self._redis.zcount("ssp:workers", self._redis.time()[0] - _WORKER_SILENCE_S, "+inf"))
