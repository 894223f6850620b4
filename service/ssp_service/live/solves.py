"""The records of what-if jobs, of every kind."""

import secrets
from collections.abc import Mapping
from datetime import UTC, datetime

from ssp_documents.answers import Job, OpenJob
from ssp_documents.base import Document
from ssp_service.control.tasks import Task
from ssp_service.control.work.attempts import OPEN_SOLVES, close_solve
from ssp_service.errors import BusyError, NotFoundError
from ssp_service.records import Names, spliced
from ssp_service.settings import Limits
from ssp_service.store.connection import Connection
from ssp_service.transactions import Attempt, Transactions
from ssp_service.what_ifs.protocol import WhatIf
from ssp_solver import InputError

_UNMARKED = "solve"
"""The kind of a record that names none, as in format 1."""


class Solves:
    def __init__(self, transactions: Transactions, connection: Connection, limits: Limits) -> None:
        self._transactions = transactions
        self._connection, self._redis, self._limits = connection, connection.redis, limits

    def submit(self, request: WhatIf) -> Job:
        most_s = self._limits.solve_s
        if request.time_limit_s > most_s and "time_limit_s" in request.model_fields_set:
            message = f"time_limit_s is over the limit of {most_s:g}. Lower it, or raise --max-solve-s."
            raise InputError.at("time_limit_s", message)
        request = request.within(self._limits)
        self._connection.check_writable()
        name, most, time_limit_s = secrets.token_hex(12), self._limits.waiting_solves, min(request.time_limit_s, most_s)
        fields = {"request": request.to_json(), "time_limit_s": str(time_limit_s), "kind": request.kind}

        def rule(attempt: Attempt) -> bool:
            records, task = attempt.records, Task(attempt.records, f"solve:{name}")
            if has_room := (waiting := records.open(Names, OPEN_SOLVES)).guarded_length() < most:
                records.hash(f"ssp:solve:{name}").update(fields | {"submitted_at": repr(attempt.now)})
                waiting.add(name)
                task.want(attempt.now)
            return has_room

        if not self._transactions.run(rule):
            raise BusyError(f"{most} solves are already waiting. Try again shortly, or raise --max-waiting-solves.")
        return Job(id=name, status="queued")

    def open_jobs(self) -> list[OpenJob]:
        found = []
        for name in self._redis.smembers(OPEN_SOLVES):
            time_limit_s, kind, at_s = self._redis.hmget(f"ssp:solve:{name}", "time_limit_s", "kind", "submitted_at")
            if time_limit_s:
                job = OpenJob(
                    id=name,
                    status="running" if self._redis.hget(f"ssp:task:solve:{name}", "phase") == "running" else "queued",
                    kind=kind or _UNMARKED,
                    path=f"/v1/{(kind or _UNMARKED).replace('_', '-')}s/{name}",
                    submitted_at=at_s and datetime.fromtimestamp(float(at_s), UTC),
                    time_limit_s=float(time_limit_s),
                )
                found.append((float(at_s or 0), job))
        return [job for _, job in sorted(found, key=lambda pair: pair[0])]

    def request(self, name: str, kinds: Mapping[str, type[WhatIf]]) -> WhatIf | None:
        text, kind = self._redis.hmget(f"ssp:solve:{name}", "request", "kind")
        return kinds[kind or _UNMARKED].parse(text) if text else None

    def time_limit_s(self, name: str) -> float:
        return float(self._redis.hget(f"ssp:solve:{name}", "time_limit_s") or 0)

    def succeed(self, name: str, outcome: Mapping[str, Document]) -> None:
        self._close(name, {part: document.to_json() for part, document in outcome.items()})

    def refuse(self, name: str, reason: str) -> None:
        self._close(name, {"error": reason})

    def _close(self, name: str, outcome: dict[str, str]) -> None:
        self._transactions.run(lambda attempt: close_solve(attempt.records, name, outcome))

    def read(self, what: type[WhatIf], name: str) -> str:
        """A `Job` with its result, as JSON."""
        job, result = self.part(what, name, what.result)
        return spliced(job.to_json(), f'{{"{what.result}":{result}}}') if result else job.to_json()

    def part(self, what: type[WhatIf], name: str, part: str) -> tuple[Job, str | None]:
        """The job, and once it is done, one part of its outcome as JSON."""
        with self._redis.pipeline() as reading:
            reading.hmget(f"ssp:solve:{name}", "time_limit_s", "kind", part, "error")
            (exists, kind, text, error), phase = reading.hget(f"ssp:task:solve:{name}", "phase").execute()
        if not exists or (kind or _UNMARKED) != what.kind:
            kept = "A result is kept for an hour, and while among the newest 50."
            raise NotFoundError(f"There is no {what.kind.replace('_', ' ')} {name}. {kept}")
        if text or error:
            return Job(id=name, status="done" if text else "failed", error=error), text
        return Job(id=name, status="running" if phase == "running" else "queued"), None

    def delete(self, what: type[WhatIf], name: str) -> None:
        """A worker that is on it stops within a second."""
        self.part(what, name, "kind")  # Raises if there is no such job.

        def rule(attempt: Attempt) -> None:
            attempt.records.hash(f"ssp:solve:{name}").clear()
            attempt.records.open(Names, OPEN_SOLVES).remove(name)
            Task(attempt.records, f"solve:{name}").forget()

        self._transactions.run(rule)
