"""Handing tasks to jobs, and what follows when a job ends."""

from enum import StrEnum
from typing import Literal

from ssp_service.control.ledger import can_adjust
from ssp_service.control.network import StoredNetwork
from ssp_service.control.orders.prepared import channel_fallbacks, drop_channel_fallbacks
from ssp_service.control.tasks import QUIET_S, Task
from ssp_service.records import Names, Queue, Records

Ending = Literal["done", "interrupted", "failed"]
OPEN_SOLVES = "ssp:solves:open"

_MOST_ATTEMPTS, _LONGEST_BACK_OFF_S = 5, 60
_MANY_DEVICES, _MANY_NODES = 1000, 100
_CHECK_AGAIN_S = 3
_SLOW_FOR_S = 600
"""By the clock and not by the last solve, since a slow network's solves are quick whenever its allocation is kept."""
_KEPT_SOLVES, _KEPT_SOLVES_S = 50, 3600


class Lane(StrEnum):
    """A queue of jobs, by its name in RQ. Each worker solves one job from each at a time."""

    QUICK = "ssp-networks"
    """A solve that has held it for `QUICK_S` while another job waits starts again in `SLOW`. That is no failure."""
    SLOW = "ssp-slow-networks"
    WHAT_IF = "ssp-solves"
    PASSING = "ssp-passing-solves"
    """For what-ifs that come while another has `WHAT_IF`."""
    FALLBACKS = "ssp-fallbacks"
    SLOW_FALLBACKS = "ssp-slow-fallbacks"


def dispatch(task: Task, net: StoredNetwork | None, ticket: str, is_queued: bool, now: float) -> Lane | None:
    """Look at a task that is due. Returns the lane, if a job with this ticket is to be queued. `net` is its subject."""
    if task.phase == "running":
        end(task, net, "failed", "The worker stopped answering during the solve.", now)
        return None
    task.look_again_at(now + _CHECK_AGAIN_S)
    if task.phase == "queued" and is_queued:
        return None
    task.phase, task.ticket = "queued", ticket
    if net is None:
        return _what_if_lane(task)
    if task.kind == "net" and can_adjust(net) and not task.slow:
        return Lane.QUICK
    for part in (net.devices, net.nodes):
        part.expect_length()
    is_large = len(net.devices) >= _MANY_DEVICES or len(net.nodes) - net.candidates >= _MANY_NODES
    if is_large or net.slow_until > now or task.slow:
        return Lane.SLOW if task.kind == "net" else Lane.SLOW_FALLBACKS
    return Lane.QUICK if task.kind == "net" else Lane.FALLBACKS


def _what_if_lane(task: Task) -> Lane:
    """While one job has the what-if lane, others try to pass it. One that proves long gives way, and queues."""
    if not task.slow:
        others = task.records.open(Names, OPEN_SOLVES).all()
        task.slow = not any(Task(task.records, f"solve:{name}").slow for name in others)
    return Lane.WHAT_IF if task.slow else Lane.PASSING


def hold(task: Task, net: StoredNetwork | None, now: float) -> None:
    """Start or renew a job's lease."""
    if net and task.phase != "running":
        # If this attempt fails, that says nothing about later revisions.
        task.revision = net.revision
    task.renew_lease(now)


def note_slow(net: StoredNetwork, now: float) -> None:
    """Keep the network out of the quick lane for a while."""
    net.slow_until = now + _SLOW_FOR_S


def end(task: Task, net: StoredNetwork | None, how: Ending, error: str, now: float) -> None:
    """Only a failure uses up an attempt. A network that has changed meanwhile is due again."""
    if net and not net.exists:
        task.forget()
    elif how == "failed":
        _fail(task, net, error, now)
    elif how == "interrupted":
        task.not_before = now + 1
        task.restart(now)
    elif net and task.kind == "fallbacks":
        net.fallbacks_revision, again = task.revision, task.again
        inherited = [name for name, one in channel_fallbacks(net).items() if one.prepared_for != net.version]
        drop_channel_fallbacks(net, inherited)
        task.forget()
        if again:
            task.want(now)
    else:
        task.forget()
        if net and net.settled < net.changed_at:
            task.not_before = net.full_until or None
            task.want(now, 0 if can_adjust(net) else QUIET_S)


def _fail(task: Task, net: StoredNetwork | None, error: str, now: float) -> None:
    """Try again after a back-off. After the last attempt a what-if has failed, and a network waits for a change."""
    task.attempts += 1
    task.not_before = now + min(2.0 ** (task.attempts - 2), _LONGEST_BACK_OFF_S)
    gives_up = task.attempts >= _MOST_ATTEMPTS
    if net:
        net.counters.add_to("failures", 1)
    if net and task.kind == "net":
        net.error, net.error_at, net.error_attempts, net.error_revision = error, now, task.attempts, task.revision
        if gives_up := gives_up and task.revision >= net.changed_at:
            net.settled = task.revision
    if not gives_up:
        task.restart(now)
    elif task.kind == "net":
        task.release()
    else:
        task.forget()
    if gives_up and not net:
        close_solve(task.records, task.subject, {"error": error})


def close_solve(records: Records, name: str, outcome: dict[str, str]) -> None:
    """Store a what-if's outcome in place of its request, unless it was deleted. Only the newest are kept."""
    closed, solve = records.open(Queue, "ssp:solves:closed"), records.hash(f"ssp:solve:{name}")
    closed.guard_ends()
    if not (waiting := records.open(Names, OPEN_SOLVES)).guarded_has(name):
        return
    waiting.remove(name)
    solve.update(outcome | {"request": None})
    solve.expire_in(_KEPT_SOLVES_S)
    closed.push(name)
    if len(closed) > _KEPT_SOLVES:
        records.hash(f"ssp:solve:{closed.pop()}").clear()
