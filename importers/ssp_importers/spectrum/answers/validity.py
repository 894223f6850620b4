"""When an answer holds: which of its schedules apply, and when the database must be asked again."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

# The range of times that a state accepts.
EARLIEST, LATEST = datetime(1970, 1, 1, tzinfo=UTC), datetime(9899, 1, 1, tzinfo=UTC)


class Period(NamedTuple):
    starts: datetime
    stops: datetime


def in_range(time: datetime) -> datetime:
    """The time in UTC. A database may write "for ever" as the year 9999."""
    return min(max(time, EARLIEST), LATEST).astimezone(UTC)


def next_contact(asked: datetime, interval_s: float) -> datetime:
    """When the database must be asked again. `LATEST` if the interval is infinite."""
    if interval_s >= (LATEST - asked).total_seconds():
        return LATEST
    return asked + timedelta(seconds=max(interval_s, 0))


def unbroken_period(schedules: Sequence[Period], asked: datetime, now: datetime) -> Period:
    """From now, or from the next schedule's start, to the first gap between schedules.

    If every schedule is over, it is the period that held when the database was asked.
    """
    if all(one.stops <= now for one in schedules):
        now = min(asked, max(one.starts for one in schedules))
    remaining = sorted(one for one in schedules if one.stops > now) or [max(schedules)]
    stops = remaining[0].stops
    for one in remaining:
        if one.starts <= stops:
            stops = max(stops, one.stops)
    return Period(max(now, remaining[0].starts), stops)


def applies(schedule: Period, starts: datetime, expires: datetime) -> bool:
    """Whether a schedule is in force at `starts`, or comes into force before the answer expires."""
    return schedule.starts <= starts < schedule.stops or starts <= schedule.starts < expires
