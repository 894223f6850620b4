"""The report of a forecast."""

from ssp_documents.forecast import Forecast, Outcome, Scenario
from ssp_documents.state import NetworkState
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY, counted, some
from ssp_reports.blocks import Block, Bullets, Heading, Page, Section, Table, Text, first_rows
from ssp_reports.sections.assumptions import COLUMNS, GIVEN, assumption_section
from ssp_reports.sections.batteries import battery_section
from ssp_reports.sections.chart import Chart, Point, line_chart
from ssp_reports.sections.map import map_section
from ssp_reports.words import amount, duration, life, percent

_CHART_YEARS = 30
_OFTEN_LOST = 0.05
_ALONE = "Base stations alone"


def forecast_page(state: NetworkState, forecast: Forecast) -> Page:
    days, alone_days = _lives_days(forecast), _lives_days(forecast.base_stations_alone)
    unheard = [one.id for one in forecast.devices if one.lost and not one.on_time + one.late]
    lossy = [one.id for one in forecast.devices if one.lost > _OFTEN_LOST * (one.on_time + one.late + one.lost)]
    figures = [(_share(forecast, forecast.readings.on_time), "of readings on time")]
    if days:
        figures += [
            (amount(forecast.battery_changes_per_year), "battery changes a year"),
            (life(min(days.values())), "until the first battery runs out"),
        ]
    return Page(
        "Forecast of batteries and readings",
        _answer(forecast, unheard),
        figures,
        forecast.warnings,
        [
            map_section(state, unheard, at_risk=lossy, risk=f"Loses over {percent(_OFTEN_LOST)} of its readings"),
            Section("With and without the routers", [_comparison(forecast)]),
            battery_section(
                days, len(state.devices) - forecast.never_served, alone_days, _alive_chart(days, alone_days)
            ),
            Section("Weak points", _weak_points(forecast)),
            Section("How sure this is", [Bullets(_certainty(forecast))]),
            assumption_section(state, [Heading("Events"), _events(forecast.scenario), Bullets(forecast.assumptions)]),
        ],
    )


def _lives_days(outcome: Outcome) -> dict[str, float]:
    return {one.id: one.battery_days for one in outcome.devices if one.battery_days is not None}


def _share(outcome: Outcome, readings: int) -> str:
    return percent(readings / outcome.readings.sent) if outcome.readings.sent else "none"


def _answer(forecast: Forecast, unheard: list[str]) -> list[str]:
    alone, readings, lines = forecast.base_stations_alone, forecast.readings, []
    if days := _lives_days(forecast):
        text = f"Expect about {amount(forecast.battery_changes_per_year)} battery changes a year"
        text += f" for {counted(len(days), 'device')}."
        if alone_days := _lives_days(alone):
            fewer = "" if len(alone_days) == len(days) else f", for the {len(alone_days):,} that they can serve"
            text += f" With base stations alone it would be {amount(alone.battery_changes_per_year)}{fewer}."
        lines.append(text)
    period = duration(forecast.scenario.days * SECONDS_A_DAY)
    lines.append(
        f"Over {period}, the devices send {counted(readings.sent, 'reading')}, of which {readings.late:,} arrive late "
        f"and {readings.lost:,} are lost. Base stations alone would lose {alone.readings.lost:,}."
    )
    if unheard:
        lines.append(f"No reading arrives from {counted(len(unheard), 'device')}: {some(unheard)}.")
    return lines


def _comparison(forecast: Forecast) -> Table:
    def column(outcome: Outcome) -> list[str]:
        readings, first_days = outcome.readings, outcome.first_battery_days
        return [
            amount(outcome.battery_changes_per_year) if _lives_days(outcome) else "unknown",
            "unknown" if first_days is None else life(first_days),
            *(f"{n:,} ({_share(outcome, n)})" for n in (readings.on_time, readings.late, readings.lost)),
            *(f"{n:,}" for n in (outcome.never_served, outcome.orders, outcome.joins)),
        ]

    names = ["Battery changes a year", "First battery runs out in", "Readings on time", "Readings late"]
    names += ["Readings lost", "Devices never served", "New settings sent to devices", "Times a device joined afresh"]
    differs = forecast.never_served != forecast.base_stations_alone.never_served
    note = "A device that is never served changes no battery, so the two columns count different devices."
    rows = list(zip(names, column(forecast), column(forecast.base_stations_alone), strict=True))
    return Table(["", "With the routers", _ALONE], rows, numeric=(1, 2), note=note if differs else "")


def _alive_chart(days: dict[str, float], alone_days: dict[str, float]) -> Chart:
    def steps(lives_days: dict[str, float]) -> list[Point]:
        points: list[Point] = [(0, len(lives_days))]
        for years in sorted(one / DAYS_A_YEAR for one in lives_days.values()):
            alive = points[-1][1]
            if years > _CHART_YEARS:
                return [*points, (_CHART_YEARS, alive)]
            points += [(years, alive), (years, alive - 1)]
        return points

    lines = {"With the routers": steps(days), _ALONE: steps(alone_days)}
    return line_chart("Years", "Devices still on their first battery", lines)


def _weak_points(forecast: Forecast) -> list[Block]:
    worst = sorted((one for one in forecast.devices if one.lost or one.late), key=lambda one: (-one.lost, -one.late))
    if not worst:
        return [Text("No device had a late or lost reading.")]
    table = first_rows(
        ["Device", "Lost", "Share lost", "Late"],
        worst,
        lambda one: [one.id, f"{one.lost:,}", percent(one.lost / (one.on_time + one.late + one.lost)), f"{one.late:,}"],
        numeric=(1, 2, 3),
    )
    return [Text("These devices lose the most readings."), table]


def _certainty(forecast: Forecast) -> list[str]:
    scenario, ranges = forecast.scenario, forecast.intervals or {}
    lines = [
        "Nothing here is proven or measured. It is a simulation of random events, and only as true as its assumptions.",
        f"It drew {counted(forecast.reclaims, 'interruption')} of the routers' band by its primary user, and "
        f"{counted(forecast.failures, 'router failure')} (random seed {scenario.seed}).",
        "It is one run, so it does not show how much of the result is luck."
        if scenario.runs == 1
        else f"Each figure is the mean of {scenario.runs:,} runs.",
    ]
    names = {"battery_changes_per_year": "battery changes a year", "late": "late readings", "lost": "lost readings"}
    lines += [
        f"With 95% confidence, the mean is {amount(max(ranges[key][0], 0))} to {amount(ranges[key][1])} {name}."
        for key, name in names.items()
        if key in ranges
    ]
    if _lives_days(forecast):
        planned = amount(forecast.planned_battery_changes_per_year)
        lines.append(
            f"Battery lives extend each device's mean draw. With no events, the plan gives {planned} changes a year."
        )
    return lines


def _events(scenario: Scenario) -> Table:
    figures = {
        "shadowing_db": ("Drift of signals", f"{scenario.shadowing_db:g} dB"),
        "reclaims_per_day": ("Interruptions of the band", f"{scenario.reclaims_per_day:g} a day"),
        "reclaim_s": ("Length of an interruption", duration(scenario.reclaim_s)),
        "failures_per_year": ("Failures of each router", f"{scenario.failures_per_year:g} a year"),
        "repair_s": ("Time to repair", duration(scenario.repair_s)),
    }
    # The command passes every flag, so a default is known only by its value.
    return Table(
        COLUMNS,
        [
            (*row, "Default, which is a guess" if getattr(scenario, field) == getattr(Scenario(), field) else GIVEN)
            for field, row in figures.items()
        ],
    )
