"""A forecast, beside base stations alone and, with LoRaWAN, beside ChirpStack's default rule."""

from typing import NamedTuple

from ssp_documents.forecast import DeviceForecast, Forecast, Outcome, Scenario
from ssp_documents.state import NetworkState
from ssp_documents.units import SECONDS_A_DAY, counted, some
from ssp_reports.blocks import Block, Bullets, Heading, Page, Row, Section, Sheet, Table, Text, first_rows, labelled
from ssp_reports.sections.assumptions import COLUMNS, GIVEN, assumption_section
from ssp_reports.sections.batteries import WITH_ROUTERS, WITHOUT_ROUTERS, battery_section, lives_days
from ssp_reports.sections.chart import line_chart
from ssp_reports.sections.coverage import account_section
from ssp_reports.sections.map import map_section
from ssp_reports.sections.provenance import caveats
from ssp_reports.views.account import account_rows
from ssp_reports.views.outcomes import changes_text, view_of
from ssp_reports.words import amount, duration, percent, plural

_OFTEN_LOST = 0.05
_DRAWN = (
    "A simulation draws each true signal around its prediction, so it serves most of the likely devices too, "
    "and they add battery changes. It loses readings on its first day, until measured signals replace the predictions."
)
_DEVICE_FIGURES = [name for name in DeviceForecast.model_fields if name != "id"]
_RANGE_NAMES = {"battery_changes_per_year": "battery changes a year", "late": "late readings", "lost": "lost readings"}


class Other(NamedTuple):
    """What a forecast is compared with."""

    field: str
    title: str
    phrase: str
    outcome: Outcome


def others(forecast: Forecast) -> list[Other]:
    names = (
        ("default_rule", "ChirpStack's rule", "with ChirpStack's rule"),
        ("base_stations_alone", WITHOUT_ROUTERS, "with base stations alone"),
    )
    return [Other(*named, outcome) for named in names if (outcome := getattr(forecast, named[0]))]


def _same_devices(forecast: Forecast) -> list[str]:
    """The battery changes side by side, if each side's own figure is of different devices."""
    sides = [forecast, *(other.outcome for other in others(forecast))]
    if not forecast.compared_devices or all(len(lives_days(one)) == forecast.compared_devices for one in sides):
        return []
    own, *rest = (changes_text(one.compared_changes_per_year or 0) for one in sides)
    against = " and ".join(f"{changes} {other.phrase}" for changes, other in zip(rest, others(forecast), strict=True))
    return [f"for the same {counted(forecast.compared_devices, 'device')}, {own} changes a year, against {against}"]


def rows(forecast: Forecast) -> list[Row]:
    scenario, listed = forecast.scenario, account_rows(forecast.account)
    has_visits = forecast.battery_visits or any(other.outcome.battery_visits for other in others(forecast))
    beside = {other.phrase: view_of(other.outcome).lines() for other in others(forecast)}
    for label, line in view_of(forecast).lines().items():
        if line and (label != "Visits" or has_visits):
            listed += [(label, line), *(("", f"{phrase}, {lines[label]}") for phrase, lines in beside.items())]
        if label == "Batteries":
            listed += [("", text) for text in _same_devices(forecast)]
    events = f"{counted(forecast.reclaims, 'reclaim')} and {counted(forecast.failures, 'router failure')}"
    runs = f", as the mean of {scenario.runs:,} runs" if scenario.runs > 1 else ""
    days = plural(f"{scenario.days:,g}", "day")
    listed.append(
        ("Scenario", f"{days} with {events}{runs}; seed {scenario.seed}; computed in {forecast.elapsed_s:.1f} s")
    )
    return [*listed, *labelled("Assumed", forecast.assumptions), *labelled("Warning", forecast.warnings, repeat=True)]


class ForecastView:
    def __init__(self, state: NetworkState, forecast: Forecast) -> None:
        self.state, self.forecast = state, forecast
        self.mesh, self.alone = view_of(forecast), view_of(forecast.base_stations_alone)
        self.others = {other.title: view_of(other.outcome) for other in others(forecast)}
        self.title = "Our plan" if forecast.default_rule else WITH_ROUTERS
        self.unheard = [one.id for one in forecast.devices if one.lost and one.lost == _sent(one)]

    def sheet(self) -> Sheet:
        columns = {
            f"{other.field}_{name}": {device.id: getattr(device, name) for device in other.outcome.devices}
            for other in others(self.forecast)
            for name in _DEVICE_FIGURES
        }
        records = (
            device.model_dump() | {column: cells[device.id] for column, cells in columns.items()}
            for device in self.forecast.devices
        )
        return Sheet([*DeviceForecast.model_fields, *columns], records)

    def page(self) -> Page:
        state, forecast, mesh, alone = self.state, self.forecast, self.mesh, self.alone
        figures = [(mesh.share(forecast.readings.on_time), "of readings on time")]
        if mesh.days:
            figures += [(mesh.changes, "battery changes a year"), (mesh.first_life, "until the first battery runs out")]
        lossy = [one.id for one in forecast.devices if one.lost > _OFTEN_LOST * _sent(one)]
        steps = {self.title: mesh.steps()} | {title: view.steps() for title, view in self.others.items()}
        chart = line_chart("Years", "Devices still on their first battery", steps)
        sections = [
            map_section(state, self.unheard, at_risk=lossy, risk=f"Loses over {percent(_OFTEN_LOST)} of its readings"),
            *(
                [account_section(forecast.account, [_DRAWN] * bool(forecast.account.likely))]
                if forecast.account
                else []
            ),
            self.comparison(),
            battery_section(mesh.days, len(state.devices) - forecast.never_served, alone.days, chart),
            self.weak_points(),
            self.certainty(),
            assumption_section(state, self.assumptions()),
        ]
        warnings = [*caveats(state), *forecast.warnings]
        return Page("Forecast of batteries and readings", self.answer(), figures, warnings, sections)

    def summary(self) -> Section:
        """For another report."""
        days = duration(self.forecast.scenario.days * SECONDS_A_DAY)
        text = f"The network as built was simulated for {days}, with fading, interruptions of the band and failures."
        text += f" {_DRAWN}" * any(device.predicted_gains for device in self.state.devices)
        return Section("Readings and batteries in a simulation", [Text(text), *self.comparison().blocks])

    def answer(self) -> list[str]:
        mesh, alone, readings, lines = self.mesh, self.alone, self.forecast.readings, []
        if mesh.days:
            lines.append(f"Expect about {mesh.changes} battery changes a year for {counted(len(mesh.days), 'device')}.")
        if compared := self.forecast.compared_devices:
            ours, theirs = (amount(view.outcome.compared_changes_per_year or 0) for view in (mesh, alone))
            lines.append(
                f"The {counted(compared, 'device')} that base stations alone also serve need {ours} changes a year, "
                f"against {theirs} with those alone."
            )
        lines.append(
            f"Over {duration(self.forecast.scenario.days * SECONDS_A_DAY)}, the devices send "
            f"{counted(readings.sent, 'reading')}, of which {readings.late:,} arrive late "
            f"and {readings.lost:,} are lost. Base stations alone would lose {alone.readings.lost:,}."
        )
        if rule := self.forecast.default_rule:
            lines.append(
                f"ChirpStack's default rule would lose {rule.readings.lost:,}, with {view_of(rule).changes} battery "
                f"changes a year. It leaves {counted(rule.under_90_percent or 0, 'device')} delivering under 90%, "
                f"and our plan leaves {self.forecast.under_90_percent:,}."
            )
        if self.unheard:
            lines.append(f"No reading arrives from {counted(len(self.unheard), 'device')}: {some(self.unheard)}.")
        return lines

    def comparison(self) -> Section:
        differs = not self.forecast.default_rule and self.forecast.never_served != self.alone.outcome.never_served
        columns = [view.column() for view in self.others.values()]
        note = "A device that is never served changes no battery, so the first row counts different devices."
        cells = [(name, cell, *(column[name] for column in columns)) for name, cell in self.mesh.column().items()]
        if compared := self.forecast.compared_devices:
            changes = (
                amount(view.outcome.compared_changes_per_year or 0) for view in (self.mesh, *self.others.values())
            )
            cells.insert(1, (f"Of those, in the {counted(compared, 'device')} that all serve", *changes))
        table = Table(["", self.title, *self.others], cells, numeric=(1, 2, 3), note=note if differs else "")
        return Section("Compared" if self.forecast.default_rule else "With and without the routers", [table])

    def weak_points(self) -> Section:
        worst = sorted(self.forecast.devices, key=lambda one: (-one.lost, -one.late))
        cells = [
            [one.id, f"{one.lost:,}", percent(one.lost / _sent(one)), f"{one.late:,}"]
            for one in worst
            if one.lost or one.late
        ]
        if not cells:
            return Section("Weak points", [Text("No device had a late or lost reading.")])
        table = first_rows(["Device", "Lost", "Share lost", "Late"], cells, numeric=(1, 2, 3))
        return Section("Weak points", [Text("These devices lose the most readings."), table])

    def certainty(self) -> Section:
        forecast, scenario, ranges = self.forecast, self.forecast.scenario, self.mesh.ranges
        lines = [
            "Nothing here is proven or measured. It is a simulation of random events, and only as true as its "
            "assumptions.",
            f"It drew {counted(forecast.reclaims, 'interruption')} of the routers' band by its primary user, and "
            f"{counted(forecast.failures, 'router failure')} (random seed {scenario.seed}).",
            "It is one run, so it does not show how much of the result is luck."
            if scenario.runs == 1
            else f"Each figure is the mean of {scenario.runs:,} runs.",
        ]
        lines += [
            f"With 95% confidence, the mean is {' to '.join(map(amount, ranges[key]))} {name}."
            for key, name in _RANGE_NAMES.items()
            if key in ranges
        ]
        if self.mesh.days:
            planned = f"the plan gives {amount(forecast.planned_battery_changes_per_year)} changes a year"
            lines.append(f"Battery lives extend each device's mean draw. With no events, {planned}.")
        return Section("How sure this is", [Bullets(lines)])

    def assumptions(self) -> list[Block]:
        scenario = self.forecast.scenario
        figures = {
            "shadowing_db": ("Drift of signals", f"{scenario.shadowing_db:g} dB"),
            "reclaims_per_day": ("Interruptions of the band", f"{scenario.reclaims_per_day:g} a day"),
            "reclaim_s": ("Length of an interruption", duration(scenario.reclaim_s)),
            "failures_per_year": ("Failures of each router", f"{scenario.failures_per_year:g} a year"),
            "repair_s": ("Time to repair", duration(scenario.repair_s)),
        }
        # The command passes every flag, so a default is known only by its value.
        cells = [
            (*row, "Default, which is a guess" if getattr(scenario, field) == getattr(Scenario(), field) else GIVEN)
            for field, row in figures.items()
        ]
        return [Heading("Events"), Table(COLUMNS, cells), Bullets(self.forecast.assumptions)]


def _sent(device: DeviceForecast) -> int:
    return device.on_time + device.late + device.lost
