"""Parse numbers with local decimal marks, thousands marks and units."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import timedelta

from pydantic import TypeAdapter, ValidationError

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—", "?"}

_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)")
_PARTS = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:[eE][-+]?\d+)?)\s*(.*)")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DURATION = TypeAdapter(timedelta)


class UnclearNumberError(ValueError):
    """A cell cannot be parsed. The message is a predicate, such as "is not a number"."""

    def __init__(self, predicate: str, ambiguous: bool = False) -> None:
        super().__init__(predicate)
        self.ambiguous = ambiguous


def tidy(text: str) -> str:
    return _SPACES.sub("", unicodedata.normalize("NFKC", text).lstrip("'").replace("−", "-").replace("–", "-"))


def _mark_of(digits: str) -> str | None:
    """The decimal mark, if this number shows it unambiguously."""
    marks = re.findall("[.,]", digits)
    if not marks or _EITHER.fullmatch(digits):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else {".": ",", ",": "."}[marks[-1]]


def decimal_mark(cells: Iterable[object]) -> str | None:
    """Infer a table's decimal mark, which decides what 1,234 and 1.234 mean. None if the cells do not show it."""
    numbers = (_PARTS.fullmatch(tidy(cell)) for cell in cells if isinstance(cell, str))
    marks = {_mark_of(found[1]) for found in numbers if found} - {None}
    return marks.pop() if len(marks) == 1 else None


def duration_s(cell: object) -> float | None:
    """The length of a time such as 0:15:00 or PT15M. None for anything else, as 15:00 could be hours or minutes."""
    try:
        return _DURATION.validate_python(cell).total_seconds() if re.match("P|.*:.*:", str(cell)) else None
    except ValidationError:
        return None


def parse_number(cell: str | float, mark: str | None, delimiter: str, small: bool) -> tuple[float, str]:
    """The number, and the unit after it. A `small` quantity, such as degrees or dB, has no thousands."""
    if not isinstance(cell, str):
        return float(cell), ""
    if not (found := _PARTS.fullmatch(tidy(cell))):
        raise UnclearNumberError("is not a number. Correct it, or leave the cell empty")
    digits = found[1]
    if _EITHER.fullmatch(digits):
        own = "," if "," in digits else "."
        mark = own if small else mark or ("." if own == "." and delimiter != ";" else None)
        if mark is None:
            raise UnclearNumberError(
                "may have a decimal mark or a thousands mark. Give --decimal . or --decimal ,", True
            )
    else:
        mark = _mark_of(digits) or "."
    grouping = "," if mark == "." else "."
    whole = digits.partition(mark)[0]
    if grouping in digits and not re.fullmatch(rf"[-+]?\d{{1,3}}(\{grouping}\d{{3}})+", whole):
        raise UnclearNumberError("is not a number. Correct it, or leave the cell empty")
    value = float(digits.replace(grouping, "").replace(mark, "."))
    if not math.isfinite(value):
        raise UnclearNumberError("is too large. Correct it")
    return value, found[2]
