"""The section on battery lives."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from statistics import median

from ssp_documents.allocation import AnyAllocation
from ssp_documents.forecast import Outcome
from ssp_documents.units import DAYS_A_YEAR, counted
from ssp_reports.blocks import Block, Heading, Section, Table, Text, first_rows
from ssp_reports.words import life

_EDGES_YEARS = (1, 2, 5, 10, 15, 20)
_RANGES = ("Under 1 year", *(f"{low} to {high} years" for low, high in pairwise(_EDGES_YEARS)), "20 years or more")
WITH_ROUTERS, WITHOUT_ROUTERS = "With the routers", "Base stations alone"


def lives_days(result: AnyAllocation | Outcome) -> dict[str, float]:
    return {device.id: device.battery_days for device in result.devices if device.battery_days is not None}


def short_lives(days: Mapping[str, float]) -> list[str]:
    """A sentence for the top of a report, if any battery lasts less than a year."""
    short = [one for one in days.values() if one < DAYS_A_YEAR]
    if not short:
        return []
    return [
        f"The battery lasts under a year in {counted(len(short), 'device')}. The shortest life is {life(min(short))}."
    ]


def battery_section(
    days: Mapping[str, float], served: int, alone_days: Mapping[str, float] | None = None, chart: Block | None = None
) -> Section:
    """`days` is each device's battery life, and `alone_days` is the same with base stations alone."""
    if not days:
        reason = "No battery life is known. That takes a served device with a battery size and a traffic figure."
        return Section("Battery lives", [Text(reason)])
    rising = sorted(days, key=days.__getitem__)
    text = f"The median battery life is {life(median(days.values()))}, over {counted(len(days), 'device')}."
    text += f" The shortest is {life(days[rising[0]])}, at {rising[0]}."
    if served > len(days):
        text += (
            f" This leaves out {counted(served - len(days), 'served device')} with no battery size or traffic figure."
        )
    if days[rising[-1]] > _EDGES_YEARS[-1] * DAYS_A_YEAR:
        text += f" Lives count energy alone: a cell may fail of age before {_EDGES_YEARS[-1]} years."
    cases = [days] if alone_days is None else [alone_days, days]
    counts = [Counter(bisect_right(_EDGES_YEARS, one / DAYS_A_YEAR) for one in case.values()) for case in cases]
    names = [] if alone_days is None else [WITHOUT_ROUTERS, WITH_ROUTERS]
    by_range = Table(
        ["Battery life", *(names or ["Devices"])],
        [[name, *(f"{count[i]:,}" for count in counts)] for i, name in enumerate(_RANGES)],
        numeric=(1, 2),
        bars=[counts[-1][i] / max(counts[-1].values()) for i in range(len(_RANGES))],
    )
    lives = [[name, *(life(case[name]) if name in case else "not served" for case in cases)] for name in rising]
    shortest = first_rows(["Device", *(names or ["Battery life"])], lives, numeric=(1, 2))
    charts = [chart] if chart else []
    return Section("Battery lives", [Text(text), *charts, by_range, Heading("The first to run out"), shortest])
