"""Format quantities and lists for people to read."""

from collections.abc import Sequence

SECONDS_A_DAY = 86_400
DAYS_A_YEAR = 365.25
_ITEMS_SHOWN = 10
_PREFIXES = ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"))


def si(amount: float, unit: str) -> str:
    """Format with three significant digits and an SI prefix: `si(1.5e6, "Hz")` is `1.5 MHz`."""
    rounded = float(f"{amount:.3g}")
    if "bit" in unit and abs(rounded) < 1:
        # Nobody counts in millibits, and "mbit/s" would be read as megabits.
        return f"{rounded:.2g} {unit}"
    scale, prefix = next((pair for pair in _PREFIXES if abs(rounded) >= pair[0]), (1.0, ""))
    return f"{rounded / scale:.3g} {prefix}{unit}"


def lifetime(days: float) -> str:
    return f"{days / DAYS_A_YEAR:,.1f} years" if days >= 730 else f"{days:,.{0 if days >= 10 else 1}f} days"


def in_full(cost: float) -> str:
    """A sum of money, to the cent if it is large, and never with a positive exponent."""
    return f"{cost:,.6g}" if abs(cost) < 1e4 else f"{cost:,.2f}".removesuffix(".00")


def in_round_figures(cost: float) -> str:
    """A sum that was estimated: whole from 100 on, and otherwise to three digits."""
    return f"{cost:,.0f}" if abs(cost) >= 100 else f"{cost:.3g}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(items: Sequence[object]) -> str:
    """Join the first ten items, and say how many more there are."""
    more = len(items) - _ITEMS_SHOWN
    return ", ".join(map(str, items[:_ITEMS_SHOWN])) + (f" and {more:,} more" if more > 0 else "")
