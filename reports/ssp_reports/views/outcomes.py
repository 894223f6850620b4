"""One side of a forecast, in words and figures."""

from collections.abc import Callable

from ssp_documents.forecast import Outcome
from ssp_documents.units import DAYS_A_YEAR, counted, lifetime, si
from ssp_reports.sections.batteries import lives_days
from ssp_reports.sections.chart import Point
from ssp_reports.words import amount, life, percent, range_of

_CHART_YEARS = 30


def changes_text(per_year: float) -> str:
    return f"{per_year:,.{1 if per_year >= 10 else 2 if per_year >= 1 else 3}f}"


_RANGE_FORMS: dict[str, tuple[Callable[[float], str], str]] = {
    "battery_changes_per_year": (changes_text, "{} changes a year"),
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
        text = (
            f"{changes_text(outcome.battery_changes_per_year)} changes a year for {counted(len(self.days), 'device')}"
        )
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
        return f" (planned: {changes_text(self.outcome.planned_battery_changes_per_year)})"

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


def view_of(outcome: Outcome) -> OutcomeView:
    return OutcomeView(outcome) if outcome.under_90_percent is None else LorawanOutcomeView(outcome)


def batteries_alive(outcome: Outcome) -> tuple[list[float], list[int]]:
    """The years at which the count falls, from year 0, and the count from each of them on."""
    lives = sorted(days / DAYS_A_YEAR for days in lives_days(outcome).values())
    return [0, *lives], list(range(len(lives), -1, -1))
