"""Format figures for a reader who is not an engineer."""

import math
from collections.abc import Callable, Sequence

from ssp_documents.state import NetworkState, Position
from ssp_documents.units import DAYS_A_YEAR, counted, lifetime

_LONGEST_LIFE_YEARS = 100


def amount(number: float) -> str:
    """A cost or a yearly rate, with fewer decimals as it grows, and never an exponent."""
    size = abs(number)
    if 0 < size < 0.005:
        return "under 0.01" if number > 0 else "0"
    text = f"{number:,.{0 if size >= 100 else 1 if size >= 10 else 2}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def roughly(number: float) -> str:
    """To two significant digits."""
    return amount(float(f"{number:.2g}"))


def price(cost: float) -> str:
    """A cost that was given, and so is not rounded beyond the cent."""
    return f"{cost:,.2f}".removesuffix(".00")


def percent(share: float) -> str:
    """Only 0 and 1 themselves are written as 0% and 100%."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"


def within(gap: float) -> str:
    """A proven gap, rounded up."""
    return f"within {max(math.ceil(1000 * gap), 1) / 10:g}%"


def life(days: float) -> str:
    if days > _LONGEST_LIFE_YEARS * DAYS_A_YEAR:
        return f"over {_LONGEST_LIFE_YEARS} years"
    return lifetime(days) if days >= 0.1 else "under 0.1 days"


def duration(seconds: float) -> str:
    units = ((86_400, "day"), (3600, "hour"), (60, "minute"))
    size_s, unit = next((pair for pair in units if seconds >= pair[0]), (1, "second"))
    return plural(amount(seconds / size_s), unit)


def plural(number: str, unit: str) -> str:
    return f"{number} {unit}{'' if number == '1' else 's'}"


def range_of(values: Sequence[float], show: Callable[[float], str]) -> str:
    """The least and the most, or one figure if they read the same."""
    return " to ".join(dict.fromkeys((show(min(values)), show(max(values)))))


def coordinates(position: Position | None) -> str:
    if position is None:
        return "unknown"
    east, north = position.east_north
    return f"{east:.0f}, {north:.0f}" if position.lat is None else f"{north:.5f}, {east:.5f}"


def coordinates_title(state: NetworkState) -> str:
    return "Latitude, longitude" if in_degrees(state) else "x, y in metres"


def in_degrees(state: NetworkState) -> bool:
    return any(position.lat is not None for *_, position in state.positions())


def served_of(served: int, devices: int) -> str:
    everyone = counted(devices, "device")
    return f"all {everyone}" if served == devices > 1 else f"{served:,} of {everyone}"


def few(ids: Sequence[str]) -> str:
    """Name the first three, and count the rest."""
    return ", ".join(ids[:3]) + (f" and {len(ids) - 3:,} more" if len(ids) > 3 else "")
