"""When work is due, and which job may do it.

A task is `net:<name>`, `fallbacks:<name>` or `solve:<id>`. It is waiting, queued or running. Only the job with its
newest ticket counts, so a network has one solve at a time.
"""

from ssp_service.control.fields import flag, seconds, text, whole
from ssp_service.records import Records, Times

DUE = "ssp:due"
QUIET_S, LONGEST_WAIT_S = 0.1, 0.5
"""A burst of reports is one solve: it starts after a pause of the first, or at the latest after the second."""
_LEASE_S = 8


def task_key(name: str) -> str:
    return f"ssp:task:{name}"


class Task:
    phase, ticket = text(), text()
    since, not_before = seconds(), seconds()
    attempts = whole()
    revision = whole()
    """The network's, when the running attempt began."""
    again = flag()
    """The state has changed under a running preparation of fallbacks."""
    slow = flag()

    def __init__(self, records: Records, name: str) -> None:
        self.records, self.name, self.fields = records, name, records.hash(task_key(name))
        self.kind, _, self.subject = name.partition(":")
        self.due = records.open(Times, DUE)
        self.fields.guard()

    def is_held_by(self, ticket: str) -> bool:
        return self.ticket == ticket

    def look_again_at(self, time_s: float) -> None:
        self.due[self.name] = time_s

    def want(self, now: float, quiet_s: float = 0) -> None:
        """Make it due, unless a job has it already."""
        if not self.phase:
            self.phase, self.since = "waiting", now
        if self.phase == "waiting":
            self.look_again_at(max(self.not_before, min(now + quiet_s, self.since + LONGEST_WAIT_S)))

    def renew_lease(self, now: float) -> None:
        """Workers renew every second, so a lease that runs out marks a dead one."""
        if self.phase != "running":
            self.phase = "running"
        self.look_again_at(now + _LEASE_S)

    def release(self) -> None:
        """Take it from its job."""
        self.phase = self.ticket = None
        self.due[self.name] = None

    def restart(self, now: float) -> None:
        self.release()
        self.want(now)

    def forget(self) -> None:
        self.fields.clear()
        self.due[self.name] = None
