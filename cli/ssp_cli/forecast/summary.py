"""The text summary of `ssp forecast`."""

from collections.abc import Callable

from ssp_documents.forecast import Forecast, Outcome
from ssp_documents.units import counted, lifetime, si

_ALONE = "with base stations alone, "


def rows(forecast: Forecast) -> list[tuple[str, str]]:
    def beside_alone(label: str, describe: Callable[[Outcome], str]) -> list[tuple[str, str]]:
        return [(label, describe(forecast)), ("", _ALONE + describe(forecast.base_stations_alone))]

    return [
        *beside_alone("Batteries", _batteries),
        *beside_alone("Readings", _readings),
        *beside_alone("Energy", _energy),
        *beside_alone("Orders", _orders),
        *(beside_alone("95% ranges", _intervals) if forecast.intervals else ()),
        ("Scenario", _scenario(forecast)),
        *(("" if i else "Assumed", assumption) for i, assumption in enumerate(forecast.assumptions)),
        *(("Warning", warning) for warning in forecast.warnings),
    ]


def _changes(per_year: float) -> str:
    return f"{per_year:,.{1 if per_year >= 10 else 2 if per_year >= 1 else 3}f}"


def _batteries(outcome: Outcome) -> str:
    devices = sum(device.battery_days is not None for device in outcome.devices)
    if not devices:
        return "no served device has both battery_j and traffic_bps"
    text = f"{_changes(outcome.battery_changes_per_year)} changes a year for {counted(devices, 'device')}"
    text += f" (planned: {_changes(outcome.planned_battery_changes_per_year)})"
    if outcome.first_battery_days:
        text += f"; {outcome.first_to_run_out} runs out first, in {lifetime(outcome.first_battery_days)}"
    elif outcome.first_to_run_out:
        text += f"; {outcome.first_to_run_out} is already flat"
    return text


def _readings(outcome: Outcome) -> str:
    readings = outcome.readings

    def part(number: int, word: str) -> str:
        if not number:
            return f"0 {word}"
        share = number / readings.sent
        return f"{number:,} {word} ({'under 0.01%' if share < 1e-4 else f'{share:.2%}'})"

    never = f"; {counted(outcome.never_served, 'device')} never served" if outcome.never_served else ""
    return f"{part(readings.late, 'late')} and {part(readings.lost, 'lost')} of {readings.sent:,}{never}"


def _energy(outcome: Outcome) -> str:
    parts_j = outcome.energy_j.model_dump()
    if not (total_j := sum(parts_j.values())):
        return "none is counted"
    shares = (f"{name.replace('_', '-')} {joules / total_j:.1%}" for name, joules in parts_j.items())
    return f"{si(total_j, 'J')}: {', '.join(shares)}"


def _orders(outcome: Outcome) -> str:
    return f"{counted(outcome.orders, 'new order')} and {counted(outcome.joins, 'fresh join')}"


def _intervals(outcome: Outcome) -> str:
    def whole(number: float) -> str:
        return f"{number:,.0f}"

    forms: dict[str, tuple[Callable[[float], str], str]] = {
        "battery_changes_per_year": (_changes, "{} changes a year"),
        "first_battery_days": (lifetime, "first battery {}"),
        **{name: (whole, f"{{}} {name}") for name in ("late", "lost", "orders", "joins")},
    }
    found = outcome.intervals or {}
    return "; ".join(
        words.format(" to ".join(dict.fromkeys(show(max(end, 0)) for end in found[name])))
        for name, (show, words) in forms.items()
        if name in found
    )


def _scenario(forecast: Forecast) -> str:
    scenario = forecast.scenario
    events = f"{counted(forecast.reclaims, 'reclaim')} and {counted(forecast.failures, 'router failure')}"
    runs = f", as the mean of {scenario.runs:,} runs" if scenario.runs > 1 else ""
    days = f"{scenario.days:,g} day{'' if scenario.days == 1 else 's'}"
    return f"{days} with {events}{runs}; seed {scenario.seed}; computed in {forecast.elapsed_s:.1f} s"
