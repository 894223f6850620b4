"""What lets a worker answer devices' reports without a solve.

After a round of planning, the hash `ledger` has each device's terms of the objective and of its bound, and their
totals. `ledger:spent` has the devices that spend fade margin. From then on, `reported` has a copy of each device's
record that a report has changed or removed. Any other change, apart from a freed block, calls for a solve again.
"""

import math
from collections.abc import Collection, Mapping

from pydantic_core import from_json

from ssp_service.control.network import CAUSES_THAT_CAN_WAIT, StoredNetwork
from ssp_service.records import compact, spliced

REMOVED = '{"removed":true}'
"""Stands for the record of a device that has been removed."""
_MOST_REPORTED = 5000
_REVIEW_AFTER_S, _REVIEW_S_A_DEVICE = 300, 0.06
"""An adjustment leaves the fallbacks as they were, so a whole round follows this long after the first. Reports wait
during that round, so a larger network has it less often."""


def is_removal(reported: str) -> bool:
    return reported.endswith(REMOVED[1:])


def note_changes(net: StoredNetwork, causes: Collection[str], records: Mapping[str, str], now: float) -> None:
    """The newest revision has these causes, and has changed these devices. Make an adjustment due, or else a solve."""
    is_adjustable = {*causes} <= {"block_freed"}
    if not (causes := {*causes, *["report"] * bool(records)}):
        return
    if not (is_adjustable and _note_reported(net, causes, records, now)):
        # An urgent cause comes last, so that a plain report beside it does not delay the solve.
        for cause in sorted(causes, key=lambda cause: cause not in CAUSES_THAT_CAN_WAIT):
            net.note_change(cause, now)


def note_freed_block(net: StoredNetwork, now: float) -> None:
    """No report has said so, so this takes a revision of its own."""
    net.revision += 1
    note_changes(net, ["block_freed"], {}, now)


def _note_reported(net: StoredNetwork, causes: Collection[str], records: Mapping[str, str], now: float) -> bool:
    """False if there is no ledger to note them in."""
    if net.notes_reported and net.reported + len(records) > _MOST_REPORTED:
        close_ledger(net)
    if not net.notes_reported:
        return False
    for name, text in records.items():
        net.reported_devices[name] = spliced(compact({"revision": net.revision}), text)
    net.reported += len(records)
    net.changed_at = net.revision
    net.causes.update(dict.fromkeys(causes, str(net.revision)))
    if not net.task.phase:
        net.task.want(now)
    return True


def can_adjust(net: StoredNetwork) -> bool:
    """Whether all that has changed since the ledger was last brought up to date is in `reported`."""
    is_current = net.ledger_version == net.version and net.ledger_revision >= net.solve_needed_at
    return net.notes_reported and is_current and not (net.paused or net.task.attempts)


def ask_for_a_solve(net: StoredNetwork) -> None:
    """An adjustment will not do. The network stays due, and its next job is a whole round."""
    if net.exists:
        net.ledger_version = None


def close_ledger(net: StoredNetwork) -> None:
    net.notes_reported, net.reported, net.ledger_version, net.review_at = None, None, None, None
    for part in (net.ledger, net.spending, net.reported_devices):
        part.clear()


def open_ledger(net: StoredNetwork, key: str, revision: int) -> None:
    """The current allocation has verified on this revision. Its ledger is staged under `key` and `<key>:spent`."""
    net.ledger.take(net.records.hash(key))
    net.spending.take(net.records.hash(f"{key}:spent"))
    net.notes_reported, net.review_at = True, None
    _advance(net, revision)


def post_to_ledger(
    net: StoredNetwork, fields: Mapping[str, str | None], spends: Mapping[str, bool], revision: int, now: float
) -> None:
    """The current allocation has been adjusted to this revision."""
    net.ledger.update(fields)
    for name, is_spending in spends.items():
        net.spending[name] = "1" if is_spending else None
    if not net.review_at:
        net.review_at = now + max(_REVIEW_AFTER_S, _REVIEW_S_A_DEVICE * len(net.devices))
        net.wake_by(net.review_at)
    _advance(net, revision)


def _advance(net: StoredNetwork, revision: int) -> None:
    reported = net.reported_devices
    for name, text in reported.all().items():
        if from_json(text)["revision"] <= revision:
            reported[name] = None
    net.reported, net.ledger_version, net.ledger_revision = len(reported.all()), net.version, revision


def review(net: StoredNetwork, now: float) -> float:
    """Make a whole round due, if it is time for one. Returns when to look again."""
    if net.review_at and net.review_at <= now:
        net.review_at = None
        net.note_timer("report", now)
    return net.review_at or math.inf
