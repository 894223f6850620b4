"""A forecast, beside base stations alone and, with LoRaWAN, beside ChirpStack's default rule."""

from collections.abc import Callable
from typing import NamedTuple

from ssp_documents.forecast import DeviceForecast, Forecast, Outcome, Scenario
from ssp_documents.state import NetworkState
from ssp_documents.units import DAYS_A_YEAR, SECONDS_A_DAY, counted, lifetime, si, some
from ssp_reports.blocks import Block, Bullets, Heading, Page, Row, Section, Sheet, Table, Text, first_rows, labelled
from ssp_reports.sections.assumptions import COLUMNS, GIVEN, assumption_section
from ssp_reports.sections.batteries import WITH_ROUTERS, WITHOUT_ROUTERS, battery_section, lives_days
from ssp_reports.sections.chart import Point, line_chart
from ssp_reports.sections.coverage import account_section
from ssp_reports.sections.map import map_section
from ssp_reports.sections.provenance import caveats
from ssp_reports.views.account import account_rows
from ssp_reports.words import amount, duration, life, percent, plural, range_of

_CHART_YEARS = 30
_OFTEN_LOST = 0.05
_DRAWN = (
    "A simulation draws each true signal around its prediction, so it serves most of the likely devices too, "
    "and they add battery changes."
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


def _changes(per_year: float) -> str:
    return f"{per_year:,.{1 if per_year >= 10 else 2 if per_year >= 1 else 3}f}"


_RANGE_FORMS: dict[str, tuple[Callable[[float], str], str]] = {
    "battery_changes_per_year": (_changes, "{} changes a year"),
    "first_battery_days": (lifetime, "first battery {}"),
    **{name: ("{:,.0f}".format, f"{{}} {name}") for name in ("late", "lost", "orders", "joins")},
}


class OutcomeView:
    """The figures of one side of the comparison."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome, self.readings, self.days = outcome, outcome.readings, lives_days(outcome)
        self.ranges = {name: (max(low, 0), max(high, 0)) for name, (low, high) in (outcome.intervals or {}).items()}
        self.changes = amount(outcome.battery_changes_per_year) if self.days else "unknown"
        self.first_life = "unknown" if outcome.first_battery_days is None else life(outcome.first_battery_days)

    def share(self, readings: int) -> str:
        return percent(readings / self.readings.sent) if self.readings.sent else "none"

    def lines(self) -> dict[str, str]:
        outcome, readings = self.outcome, self.readings
        never = f"; {counted(outcome.never_served, 'device')} never served" if outcome.never_served else ""
        missed = f"{self._missed(readings.late, 'late')} and {self._missed(readings.lost, 'lost')}"
        return {
            "Batteries": self._batteries(),
            "Visits": self._visits(),
            "Readings": f"{missed} of {readings.sent:,}{never}",
            "Energy": self._energy(),
            "Orders": f"{counted(outcome.orders, 'new order')} and {counted(outcome.joins, 'fresh join')}",
            "95% ranges": "; ".join(
                words.format(range_of(self.ranges[name], show))
                for name, (show, words) in _RANGE_FORMS.items()
                if name in self.ranges
            ),
        }

    def column(self) -> dict[str, str]:
        outcome, readings = self.outcome, self.readings
        fates = {"on time": readings.on_time, "late": readings.late, "lost": readings.lost}
        return {
            "Battery changes a year": self.changes,
            "First battery runs out in": self.first_life,
            **{f"Readings {fate}": f"{number:,} ({self.share(number)})" for fate, number in fates.items()},
            "Devices never served": f"{outcome.never_served:,}",
            "New settings sent to devices": f"{outcome.orders:,}",
            "Times a device joined afresh": f"{outcome.joins:,}",
        }

    def steps(self) -> list[Point]:
        """The corners of the chart of batteries alive."""
        points: list[Point] = [(0, len(self.days))]
        for years, alive in list(zip(*batteries_alive(self.outcome), strict=True))[1:]:
            if years > _CHART_YEARS:
                return [*points, (_CHART_YEARS, alive + 1)]
            points += [(years, alive + 1), (years, alive)]
        return points

    def _batteries(self) -> str:
        outcome = self.outcome
        if not self.days:
            return "no served device has both battery_j and traffic_bps"
        text = f"{_changes(outcome.battery_changes_per_year)} changes a year for {counted(len(self.days), 'device')}"
        text += self._planned()
        if outcome.first_battery_days:
            text += f"; {outcome.first_to_run_out} runs out first, in {lifetime(outcome.first_battery_days)}"
        elif outcome.first_to_run_out:
            text += f"; {outcome.first_to_run_out} is already flat"
        return text

    def _visits(self) -> str:
        visits = self.outcome.battery_visits
        return "" if visits is None else f"{counted(visits, 'change')} of a flat battery in these days"

    def _planned(self) -> str:
        return f" (planned: {_changes(self.outcome.planned_battery_changes_per_year)})"

    def _missed(self, number: int, word: str) -> str:
        if not number:
            return f"0 {word}"
        share = number / self.readings.sent
        return f"{number:,} {word} ({'under 0.01%' if share < 1e-4 else f'{share:.2%}'})"

    def _energy_parts_j(self) -> dict[str, float]:
        return self.outcome.energy_j.model_dump()

    def _energy(self) -> str:
        parts_j = self._energy_parts_j()
        if not (total_j := sum(parts_j.values())):
            return "none is counted"
        shares = (f"{name.replace('_', '-')} {joules / total_j:.1%}" for name, joules in parts_j.items())
        return f"{si(total_j, 'J')}: {', '.join(shares)}"


class LorawanOutcomeView(OutcomeView):
    """No reading is late and no device joins afresh, so those figures give way to the devices under 90%."""

    def lines(self) -> dict[str, str]:
        outcome, usual = self.outcome, super().lines()
        never = f", of which {outcome.never_served:,} never heard" if outcome.never_served else ""
        return {
            "Batteries": usual["Batteries"],
            "Visits": usual["Visits"],
            "Readings": f"{self._missed(self.readings.lost, 'lost')} of {self.readings.sent:,}",
            "Under 90%": counted(outcome.under_90_percent or 0, "device") + never,
            "Energy": usual["Energy"],
            "Orders": counted(outcome.orders, "new order"),
            "95% ranges": usual["95% ranges"],
        }

    def column(self) -> dict[str, str]:
        usual = super().column()
        del usual["Readings late"], usual["Times a device joined afresh"]
        usual["Devices never heard"] = usual.pop("Devices never served")
        return usual | {"Devices that deliver under 90%": f"{self.outcome.under_90_percent:,}"}

    def _planned(self) -> str:
        return super()._planned() if self.outcome.planned_battery_changes_per_year else ""

    def _energy_parts_j(self) -> dict[str, float]:
        return {name: joules for name, joules in super()._energy_parts_j().items() if joules}


def _view_of(outcome: Outcome) -> OutcomeView:
    return OutcomeView(outcome) if outcome.under_90_percent is None else LorawanOutcomeView(outcome)


def _same_devices(forecast: Forecast) -> list[str]:
    """The battery changes side by side, if each side's own figure is of different devices."""
    sides = [forecast, *(other.outcome for other in others(forecast))]
    if not forecast.compared_devices or all(len(lives_days(one)) == forecast.compared_devices for one in sides):
        return []
    own, *rest = (_changes(one.compared_changes_per_year or 0) for one in sides)
    against = " and ".join(f"{changes} {other.phrase}" for changes, other in zip(rest, others(forecast), strict=True))
    return [f"for the same {counted(forecast.compared_devices, 'device')}, {own} changes a year, against {against}"]


def rows(forecast: Forecast) -> list[Row]:
    scenario, listed = forecast.scenario, account_rows(forecast.account)
    has_visits = forecast.battery_visits or any(other.outcome.battery_visits for other in others(forecast))
    beside = {other.phrase: _view_of(other.outcome).lines() for other in others(forecast)}
    for label, line in _view_of(forecast).lines().items():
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
        self.mesh, self.alone = _view_of(forecast), _view_of(forecast.base_stations_alone)
        self.others = {other.title: _view_of(other.outcome) for other in others(forecast)}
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
                f"ChirpStack's default rule would lose {rule.readings.lost:,}, with {_view_of(rule).changes} battery "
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


def batteries_alive(outcome: Outcome) -> tuple[list[float], list[int]]:
    """The years at which the count falls, from year 0, and the count from each of them on."""
    lives = sorted(days / DAYS_A_YEAR for days in lives_days(outcome).values())
    return [0, *lives], list(range(len(lives), -1, -1))


def _sent(device: DeviceForecast) -> int:
    return device.on_time + device.late + device.lost
