"""What lets a worker answer devices' reports without a solve.

After a round of planning, the hash `ledger` has each device's terms of the objective and of its bound, and their
totals. `ledger:spent` has the devices that spend fade margin. From then on, `reported` has a copy of each device's
record that a report has changed. Any other change calls for a solve again.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ssp_service.control.network import Network
from ssp_service.control.records import Records

PARTS = ("ledger", "ledger:spent", "reported")
_MOST_REPORTED = 5000
_REVIEW_AFTER_S = 300
"""An adjustment leaves the fallbacks as they were, so a whole round follows this long after the first."""
_OPENING = '{"revision":'


def note_reported(net: Network, records: Mapping[str, str], now: float) -> bool:
    """Note the devices that the newest revision has changed, and nothing else. False if that takes a solve."""
    if net.notes_reported and net.reported + len(records) > _MOST_REPORTED:
        close_ledger(net)
    if not net.notes_reported:
        return False
    for name, text in records.items():
        net.part("reported")[name] = f"{_OPENING}{net.revision},{text[1:]}"
    net.reported += len(records)
    net.changed_at, net.part("causes")["report"] = net.revision, str(net.revision)
    if not net.task.phase:
        net.task.want(now)
    return True


def can_adjust(net: Network) -> bool:
    """Whether all that has changed since the ledger was last brought up to date is in `reported`."""
    is_current = net.ledger_version == net.version and net.ledger_revision >= net.solve_needed_at
    return net.notes_reported and is_current and not (net.paused or net.task.attempts)


def close_ledger(net: Network) -> None:
    net.notes_reported, net.reported, net.ledger_version, net.review_at = None, None, None, None
    for part in PARTS:
        net.part(part).clear()


@dataclass(frozen=True)
class StagedLedger:
    key: str
    """Its devices that spend margin are under this key and `:spent`."""
    fields: int

    def is_whole(self, records: Records) -> bool:
        records.guard(("HLEN", self.key))
        return bool(records.read("HLEN", self.key) == self.fields)


def open_ledger(net: Network, staged: StagedLedger, revision: int) -> None:
    """The current allocation has verified on this revision."""
    net.part("ledger").take(net.records.hash(staged.key))
    net.part("ledger:spent").take(net.records.hash(f"{staged.key}:spent"))
    net.notes_reported, net.review_at = True, None
    _advance(net, revision)


def post_to_ledger(
    net: Network, fields: Mapping[str, str], spends: Mapping[str, bool], revision: int, now: float
) -> None:
    """The current allocation has been adjusted to this revision."""
    for field, text in fields.items():
        net.part("ledger")[field] = text
    for name, is_spending in spends.items():
        net.part("ledger:spent")[name] = "1" if is_spending else None
    if not net.review_at:
        net.review_at = now + _REVIEW_AFTER_S
        net.wake_by(net.review_at)
    _advance(net, revision)


def _advance(net: Network, revision: int) -> None:
    reported = net.part("reported")
    for name, text in reported.all().items():
        if int(text[len(_OPENING) : text.index(",")]) <= revision:
            reported[name] = None
    net.reported, net.ledger_version, net.ledger_revision = len(reported.all()), net.version, revision


def review(net: Network, now: float) -> float:
    """Make a whole round due, if it is time for one. Returns when to look again."""
    if net.review_at and net.review_at <= now:
        net.review_at = None
        net.revision += 1
        net.note_change("report", now)
    return net.review_at or math.inf
