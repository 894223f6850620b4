"""What-if solves."""

import secrets

from ssp_service.documents.answers import Solve
from ssp_service.documents.requests import SolveRequest
from ssp_service.errors import BusyError, NotFoundError
from ssp_service.settings import Limits
from ssp_service.store.connection import Connection, spliced
from ssp_solver import Allocation, InputError


class Solves:
    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection, self._redis, self._limits = connection, connection.redis, limits

    def submit(self, request: SolveRequest) -> Solve:
        if request.time_limit_s > (most_s := self._limits.solve_s):
            if "time_limit_s" in request.model_fields_set:
                message = f"time_limit_s is over the limit of {most_s:g}. Lower it, or raise --max-solve-s."
                raise InputError.at("time_limit_s", message)
            request = request.model_copy(update={"time_limit_s": most_s})
        self._connection.check_writable()
        name, most = secrets.token_hex(12), self._limits.waiting_solves
        if not self._connection.run("solve", "submit", name, request.to_json(), request.time_limit_s, most):
            raise BusyError(f"{most} solves are already waiting. Try again shortly, or raise --max-waiting-solves.")
        return Solve(id=name, status="queued")

    def request(self, name: str) -> SolveRequest | None:
        text = self._redis.hget(f"ssp:solve:{name}", "request")
        return SolveRequest.parse(text) if text else None

    def time_limit_s(self, name: str) -> float:
        return float(self._redis.hget(f"ssp:solve:{name}", "time_limit_s") or 0)

    def succeed(self, name: str, allocation: Allocation) -> None:
        self._connection.run("solve", "close", name, "allocation", allocation.to_json())

    def refuse(self, name: str, reason: str) -> None:
        self._connection.run("solve", "close", name, "error", reason)

    def read(self, name: str) -> str:
        """A `Solve`, as JSON."""
        with self._redis.pipeline() as reading:
            reading.hmget(f"ssp:solve:{name}", "time_limit_s", "allocation", "error").hget(
                f"ssp:task:solve:{name}", "phase"
            )
            (exists, allocation, error), phase = reading.execute()
        if not exists:
            raise _missing(name)
        if allocation:
            return spliced(Solve(id=name, status="done").to_json(), f'{{"allocation":{allocation}}}')
        return Solve(
            id=name, status="failed" if error else "running" if phase == "running" else "queued", error=error
        ).to_json()

    def delete(self, name: str) -> None:
        """A worker that is on it stops within a second."""
        if not self._connection.run("solve", "delete", name):
            raise _missing(name)


def _missing(name: str) -> NotFoundError:
    return NotFoundError(f"There is no solve {name}. A result is kept for an hour, and while among the newest 50.")
