"""Find position columns that have unusual headings, or are split or combined."""

import functools
import math
import re
from collections.abc import Callable, Sequence
from statistics import median

from ssp_importers.cells.coordinates import SIGNS, WKT, parse_angle, split_pair
from ssp_importers.cells.headings import NAMES, plain, words
from ssp_importers.cells.numbers import UnclearNumberError
from ssp_importers.notes import AmbiguousError
from ssp_importers.tables.formats import Cell
from ssp_importers.tables.table import Table, filled

PAIR_FIELDS = ("lat_lon", "lon_lat", "point")
NEAR_DEG = 2.0
_WORDS = {
    ("lat", "lon"): ({"lat", "latitude"}, {"lon", "lng", "long", "longitude"}),
    ("x", "y"): ({"x", "easting", "east", "utme", "utmx"}, {"y", "northing", "north", "utmn", "utmy"}),
}
_SIDES = {"lat": r"n|s|north|south", "lon": r"e|w|east|west"}


def mostly(cells: Sequence[Cell], fits: Callable[[str], object]) -> bool:
    texts = filled(cells)
    return bool(texts) and 2 * sum(bool(fits(text)) for text in texts) >= len(texts)


def angle_or_none(text: str) -> float | None:
    try:
        return parse_angle(text)[0]
    except UnclearNumberError:
        return None


def find_by_words(table: Table) -> None:
    """Find numeric columns with a coordinate word in the heading, such as `base_lat` or `POINT_X`."""
    for fields, wanted in _WORDS.items():
        found = {
            field: [table.columns[field]]
            if field in table.columns
            else [
                index
                for index, name in table.unused().items()
                if {*words(table.header[index]), name} & names
                and not {*words(table.header[index])} & {"min", "minutes", "sec", "seconds"}
                and mostly(table.column(index), lambda cell: angle_or_none(cell) is not None)
            ]
            for field, names in zip(fields, wanted, strict=True)
        }
        if all(found.values()):
            table.columns |= {field: table.pick(field, indices) for field, indices in found.items()}
            return


def find_angle_parts(table: Table) -> None:
    """Find separate columns of minutes, seconds and hemispheres. A lone column of N is ignored: it may mean "no"."""
    sides = {
        axis: [p for p in table.unused() if mostly(table.column(p), re.compile(pattern, re.I).fullmatch)]
        for axis, pattern in _SIDES.items()
    }
    beside = {axis: [p for p in sides[axis] if abs(p - table.columns.get(axis, -9)) == 1] for axis in sides}
    for axis, indices in sides.items():
        headed = [
            p for p in indices if re.search(f"^(ns|ew|we)|hem|{axis}|lng|northsouth|eastwest", plain(table.header[p]))
        ]
        if f"{axis}_side" not in table.columns and (found := headed or (beside[axis] if all(beside.values()) else [])):
            table.columns[f"{axis}_side"] = table.pick(f"{axis}_side", found)
        if axis in table.columns and mostly(table.cells(axis), re.compile(r"\D*\d+(\.0)?\D*").fullmatch):
            _find_minutes_and_seconds(table, axis)


def _find_minutes_and_seconds(table: Table, axis: str) -> None:
    """Find columns headed like `lat_min`, or just `min` if they follow the degrees."""
    stem = "lat" if axis == "lat" else "(lon|lng)"
    for step, part in enumerate(("min", "sec"), 1):
        names = table.unused()
        found = [index for index, name in names.items() if re.search(f"{stem}[a-z]*?{part}", name)]
        following = table.columns[axis] + step
        if re.fullmatch(rf"({stem}[a-z]*?)?({part[0]}|{part}[a-z]*)\d?", names.get(following, "")):
            found = [following]
        if found and f"{axis}_{part}" not in table.columns:
            table.columns[f"{axis}_{part}"] = table.pick(f"{axis}_{part}", found)


def find_pair_in_one_cell(table: Table, near: tuple[float, float] | None, is_plane: bool) -> None:
    """Sets `lat` and `lon` to the two parts of a column's cells. `near` is where the other sites are."""
    field = next((field for field in PAIR_FIELDS if field in table.named), "point")
    names = {name for field in PAIR_FIELDS for name in NAMES[field]}
    found = [
        index
        for index, name in table.unused().items()
        if mostly(table.column(index), split_pair if name in names else WKT.fullmatch)
    ]
    if field not in table.named and not found:
        return
    index = table.named[field] if field in table.named else table.pick("point", found)
    cells = [str(cell) for cell in table.column(index)]
    if srids := {point["srid"] for cell in cells if (point := WKT.fullmatch(cell)) and point["srid"]}:
        if len(srids) > 1:
            raise AmbiguousError.at("", f"{table.source} has points in several systems. Export them in one.")
        table.crs = f"EPSG:{srids.pop()}"
    lat_first = field == "lat_lon" if field != "point" else not is_plane and _is_lat_first(table, index, near)
    for axis, part in (("lat", int(not lat_first)), ("lon", int(lat_first))):
        table.columns[axis], table.parts[axis] = index, functools.partial(_part, part=part)


def _part(cell: Cell, part: int) -> Cell:
    pair = split_pair(str(cell))
    return pair[part] if pair else "" if str(cell).upper() in ("POINT EMPTY", "[]") else f"({cell})" if cell else ""


def _is_lat_first(table: Table, index: int, near: tuple[float, float] | None) -> bool:
    heading, cells = table.header[index], table.column(index)
    texts = [pair for cell in cells if (pair := split_pair(str(cell)))]
    angles = [[*map(parse_angle, pair)] for pair in texts if None not in map(angle_or_none, pair)]
    if mostly(cells, WKT.fullmatch):
        return False
    if sides := {first[1] for first, _ in angles} - {""}:
        return sides <= SIGNS["lat"].keys()
    if plain(heading) in NAMES["lat_lon"] + NAMES["lon_lat"]:
        return plain(heading) in NAMES["lat_lon"]
    if points := [(first[0], second[0]) for first, second in angles if first[0] or second[0]]:
        a, b = map(median, zip(*points, strict=True))
        if max(abs(a), abs(b)) > 90:
            return bool(abs(a) <= 90 < abs(b) <= 180)
        if near and (math.dist((b, a), near) < NEAR_DEG) != (math.dist((a, b), near) < NEAR_DEG):
            return math.dist((b, a), near) < NEAR_DEG
    if not points or (plain(heading) == "coordinates" and mostly(cells, lambda cell: cell.startswith("["))):
        return False
    fix = f"Give --column 'lat_lon={heading}' or --column 'lon_lat={heading}'"
    raise AmbiguousError.at("", f"{table.where(index)}: latitude could be first or second. {fix}.")
