"""Parse angles and coordinate pairs in their common notations."""

import re

from ssp_importers.cells.numbers import UnclearNumberError

_MARKS = str.maketrans(dict.fromkeys("º˚°*", "°") | dict.fromkeys('′’‘´`″”“"', "'") | dict.fromkeys("−–", "-"))
_PART = r"\d+(?:[.,]\d+)?"
_SIDE = r"north|south|east|west|[nsew]"
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})?\s*(?P<sign>[-+])?\s*(?P<degrees>{_PART})"
    rf"(?:[°:\s-]+(?P<minutes>{_PART})(?:[':\s-]+(?P<seconds>{_PART}))?)?[°'\s]*(?P<after>{_SIDE})?"
)
_DECIMAL = r"[-+−]?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
WKT = re.compile(
    rf"(?:srid=(?P<srid>\d+);)?\s*(?:multi)?point\s*z?m?\s*\(+\s*(?P<x>{_DECIMAL})\s+(?P<y>{_DECIMAL})[^,()]*\)+", re.I
)
_PAIRS = [
    re.compile(pattern, re.I)
    for pattern in (
        r"([^;/|]+)[;/|]([^;/|]+)",
        r"([ns]\s*\d[^a-z]*?)[,\s]*([ew]\s*\d[^a-z]*)",
        r"([ew]\s*\d[^a-z]*?)[,\s]*([ns]\s*\d[^a-z]*)",
        r"(\d[^a-z]*[nsew])[,\s]*(\d[^a-z]*[nsew])",
        r"([-+−]?\d+,\d+),?\s+([-+−]?\d+,\d+)",
        rf"({_DECIMAL})°?(?:\s*,\s*|\s+)({_DECIMAL})°?(?:[,\s]+{_DECIMAL})?",
        r"([^,]+°[^,]*),([^,]+°[^,]*)",
    )
]
SIGNS = {"lat": {"n": 1, "s": -1}, "lon": {"e": 1, "w": -1}}


def parse_angle(text: str) -> tuple[float, str]:
    """Return the signed degrees, and the hemisphere's letter if there is one."""
    text = text.translate(_MARKS).lower().strip().lstrip("'")
    text = re.sub(r"(?<=\d)\s*(?:deg(?:rees)?|d)", "°", text)
    text = re.sub(rf"(?<=\d)\s*m(?:in)?(?:\s*({_PART})\s*s(?:ec)?(?!outh))?", r"'\1'", text)
    # As in 52N30'15", where the hemisphere stands for the degree sign.
    text = re.sub(r"^(\d+)([nsew])\s*(?=\d+['\s.])", r"\2\1°", text)
    found = _ANGLE.fullmatch(text)
    if not found or (found["before"] and found["after"]):
        raise UnclearNumberError("is not a number of degrees. Write it as 52.51 or 52°30'36\"N")
    parts = [float(part.replace(",", ".")) for part in found.group("degrees", "minutes", "seconds") if part]
    degrees = from_parts(parts)
    return -degrees if found["sign"] == "-" else degrees, (found["before"] or found["after"] or "")[:1]


def from_parts(parts: list[float]) -> float:
    """Convert unsigned degrees, minutes and seconds to decimal degrees."""
    if not all(part.is_integer() for part in parts[:-1]) or not all(0 <= part <= 60 for part in parts[1:]):
        raise UnclearNumberError("is not whole degrees with minutes and seconds up to 60. Correct it")
    return parts[0] if len(parts) == 1 else round(sum(part / 60**place for place, part in enumerate(parts)), 10)


def split_pair(text: str) -> tuple[str, str] | None:
    """The two coordinates in one cell, in the order written. An address may stand before a pair in brackets."""
    if point := WKT.fullmatch(text):
        return point["x"], point["y"]
    inside = (
        re.fullmatch(r"(?:[^()]*[\n,]\s*|[^()]*\d[^()]*)?[(\[]([^()\[\]]*)[)\]]", text) if len(text) < 300 else None
    )
    text = (inside[1] if inside else text).strip().removeprefix("geo:")
    for pattern in _PAIRS if len(text) < 100 else ():
        if (found := pattern.fullmatch(text)) and all(map(_is_coordinate, found.groups())):
            return found[1].strip(), found[2].strip()
    return None


def _is_coordinate(text: str) -> bool:
    try:
        return bool(re.fullmatch(_DECIMAL, text) or parse_angle(text))
    except UnclearNumberError:
        return False
