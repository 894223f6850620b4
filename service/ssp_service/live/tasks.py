"""Tasks and their jobs. RQ carries the jobs; the record of the task is what finds a job that RQ has lost."""

import math
import secrets
from collections.abc import Callable, Iterator
from typing import TypeVar

from rq import Queue
from rq.serializers import JSONSerializer

from ssp_service.control.network import StoredNetwork
from ssp_service.control.tasks import DUE, Task
from ssp_service.control.work import attempts
from ssp_service.control.work.attempts import Ending, Lane
from ssp_service.records import Records
from ssp_service.store.connection import Connection, connect
from ssp_service.transactions import Attempt, Transactions

__all__ = ["JOB", "QUICK_S", "SOLVE_SECONDS", "Lane", "Queues", "Tasks"]

T = TypeVar("T")
JOB = "ssp_service.worker.jobs.run"
QUICK_S = 2.0
"""A network whose solve takes longer is a slow one."""
SOLVE_SECONDS = (0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0)
"""The buckets of the solve time's histogram."""

_WORKER_SILENCE_S = 10
_AT_ONCE = 100


class Tasks:
    def __init__(self, transactions: Transactions) -> None:
        self._transactions = transactions

    def _run(
        self, name: str, rule: Callable[[Task, StoredNetwork | None, float], T], *, changes_network: bool = True
    ) -> T:
        """Run a rule on a task and on its network, unless it is a what-if."""
        kind, _, subject = name.partition(":")
        if kind != "solve" and changes_network:
            return self._transactions.change(
                subject, lambda net, now: rule(Task(net.records, name), net, now), lambda net: Task(net.records, name)
            )

        def attempted(attempt: Attempt) -> T:
            net = None if kind == "solve" else StoredNetwork(attempt.records, subject)
            return rule(Task(attempt.records, name), net, attempt.now)

        return self._transactions.run(attempted)

    def upcoming(self) -> tuple[float, dict[str, float]]:
        """The time, and when each of the next tasks is due."""
        now, (found,) = self._transactions.backend.step((), [("ZRANGE", DUE, 0, _AT_ONCE - 1, "WITHSCORES")], (), None)
        return now, dict(zip(found[::2], map(float, found[1::2]), strict=True))

    def take_due(self, within_s: float = 0) -> Iterator[tuple[str, str, Lane]]:
        """A new ticket and a lane for each task that is due, or whose job was lost."""
        now, due_at = self.upcoming()
        for name in (name for name, time_s in due_at.items() if time_s <= now + within_s):
            if lane := self._take(name, ticket := secrets.token_hex(8), within_s):
                yield name, ticket, lane

    def _take(self, name: str, ticket: str, within_s: float) -> Lane | None:
        def rule(task: Task, net: StoredNetwork | None, now: float) -> Lane | None:
            if (due_at := task.due.guarded_time(name)) == math.inf or due_at > now + within_s:
                return None
            return attempts.dispatch(task, net, ticket, self._is_queued(task.records, task.ticket), now)

        return self._run(name, rule)

    def _is_queued(self, records: Records, ticket: str) -> bool:
        return False

    def hold(self, name: str, ticket: str) -> bool:
        """Start or renew the lease. False if the task has gone, or was given to another job."""

        def rule(task: Task, net: StoredNetwork | None, now: float) -> bool:
            if is_held := task.is_held_by(ticket):
                attempts.hold(task, net, now)
            return is_held

        return self._run(name, rule, changes_network=False)

    def end(self, name: str, ticket: str, how: Ending, error: str = "") -> None:
        def rule(task: Task, net: StoredNetwork | None, now: float) -> None:
            if task.is_held_by(ticket):
                attempts.end(task, net, how, error, now)

        self._run(name, rule)


class Queues(Tasks):
    """Tasks whose jobs go to workers through RQ, and those workers' figures."""

    def __init__(self, transactions: Transactions, connection: Connection) -> None:
        super().__init__(transactions)
        self._redis, binary = connection.redis, connect(connection.url, as_text=False)
        self.queues = {lane: Queue(lane.value, binary, serializer=JSONSerializer) for lane in Lane}

    def dispatch(self) -> None:
        for task, ticket, lane in self.take_due():
            self.queues[lane].enqueue_call(JOB, (task, ticket), timeout=-1, result_ttl=0, failure_ttl=60, job_id=ticket)

    def _is_queued(self, records: Records, ticket: str) -> bool:
        places = [("LPOS", queue.key, ticket) for queue in self.queues.values() if ticket]
        for command in places:
            records.expect(command)
        return any(records.read(*command) is not None for command in places)

    def give_way(self, name: str, ticket: str, lane: Lane) -> bool:
        """If a job waits for this quick lane, take the ticket from this one, which starts again in a slow lane."""

        def rule(task: Task, _: object, now: float) -> bool:
            if gives_way := task.is_held_by(ticket) and task.records.read("LLEN", self.queues[lane].key) > 0:
                # The machine may only be busy, so this marks the task and not the network.
                task.slow = True
                task.restart(now)
            return gives_way

        return self._run(name, rule, changes_network=False)

    def note_slow(self, name: str, ticket: str) -> None:
        def rule(task: Task, net: StoredNetwork | None, now: float) -> None:
            if net and task.is_held_by(ticket):
                attempts.note_slow(net, now)

        self._run(name, rule)

    def depth(self) -> int:
        """Jobs that wait for a worker."""
        return sum(len(queue) for queue in self.queues.values())

    def note_solve(self, seconds: float) -> None:
        bucket = next((str(most) for most in SOLVE_SECONDS if seconds <= most), "+Inf")
        key = "ssp:solve_seconds"
        self._transactions.backend.run(("HINCRBY", key, bucket, 1), ("HINCRBYFLOAT", key, "sum", seconds))

    def solve_seconds(self) -> dict[str, str]:
        return dict(self._redis.hgetall("ssp:solve_seconds"))

    def note_worker(self, name: str) -> None:
        now, key = self._redis.time()[0], "ssp:workers"
        self._transactions.backend.run(("ZADD", key, now, name), ("ZREMRANGEBYSCORE", key, 0, now - _WORKER_SILENCE_S))

    def forget_worker(self, name: str) -> None:
        self._redis.zrem("ssp:workers", name)

    def live_workers(self) -> int:
        return int(self._redis.zcount("ssp:workers", self._redis.time()[0] - _WORKER_SILENCE_S, "+inf"))
