"""Parse and sanity-check coordinates."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from ssp_documents.errors import InputError
from ssp_documents.state import Position
from ssp_documents.units import counted, some
from ssp_importers.cells.headings import NAMES, plain
from ssp_importers.maps import projections
from ssp_importers.notes import say
from ssp_importers.positions.columns import (
    PAIR_FIELDS,
    find_angle_parts,
    find_by_words,
    find_pair_in_one_cell,
    mostly,
)
from ssp_importers.positions.degrees_or_metres import OtherSites, axes_in_degrees, points_of, possible_orders
from ssp_importers.positions.locators import METRES, Degrees, Plane, Projected, Zoned, unit_m
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import Table
from ssp_solver.radio.propagation import distances_m

_PAIRS = (("lat", "lon"), ("x", "y"), ("x_km", "y_km"), ("x_ft", "y_ft"))
_AUXILIARY_FIELDS = ("unit", "zone", *(f"{axis}_{part}" for axis in ("lat", "lon") for part in ("min", "sec", "side")))
POSITION_FIELDS = (*(field for pair in _PAIRS for field in pair), *PAIR_FIELDS, *_AUXILIARY_FIELDS)
_PROJECTED = 1e5
"""Coordinates this large are on a map's grid rather than a site's own."""
_FAR = 20
"""A site is an outlier beyond this multiple of the median distance from the centre."""


@dataclass
class PositionHints:
    """Hints from earlier files for interpreting the next file's positions."""

    near: tuple[float, float] | None = None
    """A site's longitude and latitude."""
    zone: str | None = None
    """The UTM zone whose metres the sites are in."""
    look_ahead: Callable[[], OtherSites] = OtherSites
    """Inspects the lists that have not been read yet."""


def choose_pair(table: Table, geographic: bool | None = None, hints: PositionHints | None = None) -> bool | None:
    """Choose the position columns, preferring the given kind. Returns whether they are geographic; None if absent."""
    hints = hints or PositionHints()
    if not (pair := _find_pair(table, geographic, hints)):
        return None
    if pair == ("lat", "lon"):
        sizes = [abs(value) for field in pair for value in table.numbers(field) if value]
        is_large = bool(sizes) and median(sizes) > 360
        crs = table.given_crs if table.crs == projections.WGS84 and is_large else table.crs
        in_one_cell = "lat" in table.parts
        if not ((is_large and (crs or in_one_cell)) or (in_one_cell and geographic is False and not crs)):
            return _in_degrees(table)
        table.crs, pair = crs, _rename(table, {"lon": "x", "lat": "y"})
    return _on_a_plane(table, pair, geographic, hints)


def _find_pair(table: Table, geographic: bool | None, hints: PositionHints) -> tuple[str, str] | None:
    def present() -> list[tuple[str, str]]:
        pairs = [pair for pair in _PAIRS if all(field in table.columns for field in pair)]
        return [pair for pair in pairs if any(cell != "" for cell in table.cells(pair[0]))] or pairs

    if not present() or table.named.keys() & PAIR_FIELDS:
        find_pair_in_one_cell(table, hints.near, is_plane=geographic is False)
    # In a survey, a heading such as `base_lat` may give the receiver's position instead.
    if not present() and table.file != "gains":
        find_by_words(table)
    named = {*table.named, *table.parts}
    pairs = sorted(present(), key=lambda pair: (not named & {*pair}, geographic not in (None, pair[0] == "lat")))
    table.drop(*(field for field in POSITION_FIELDS if not pairs or field not in (*pairs[0], *_AUXILIARY_FIELDS)))
    return pairs[0] if pairs else None


def _rename(table: Table, names: dict[str, str]) -> tuple[str, str]:
    table.columns = {names.get(field, field): index for field, index in table.columns.items()}
    table.parts = {names.get(field, field): part for field, part in table.parts.items()}
    first, second = names.values()
    return first, second


def _in_degrees(table: Table) -> bool:
    table.drop("unit", "zone")
    find_angle_parts(table)
    has_datum = table.crs not in (None, projections.WGS84) and projections.system(table.crs or "").is_geographic
    table.locate = Degrees(table, table.crs if has_datum else None)
    return True


def _on_a_plane(table: Table, pair: tuple[str, str], geographic: bool | None, hints: PositionHints) -> bool:
    for index, name in table.unused().items():
        if name in NAMES["unit"] and mostly(table.column(index), lambda c: plain(c) in METRES):
            table.columns.setdefault("unit", index)
    xs, ys = ([value for value in table.numbers(field) if value] or [0.0] for field in pair)
    middle, crs = (median(xs), median(ys)), table.crs
    if crs and projections.system(crs).is_geographic:
        _rename(table, {pair[0]: "lon", pair[1]: "lat"})
        return _in_degrees(table)
    if geographic is not False and (points := _undecided(table, pair)):
        others = OtherSites(hints.near) if geographic else hints.look_ahead()
        if axes := axes_in_degrees(table, pair, points, others):
            _rename(table, dict(zip(pair, axes, strict=True)))
            return _in_degrees(table)
    is_large = min(map(abs, middle)) > _PROJECTED
    plane = Plane(table, pair, has_origin=not (crs or is_large))
    utm = projections.system(crs).utm_zone if crs else None
    if (utm or not crs) and (zones := _zones(table, middle[0] * (unit_m(table, pair[0]) or 1))):
        find_angle_parts(table)
        hints.zone = hints.zone or (min(zones) if len(zones) == 1 and not (crs or geographic) else None)
        if zones == {hints.zone}:
            table.locate = plane
        elif crs and len({re.sub(r"\D", "", zone).lstrip("0") for zone in (*zones, utm or "")}) == 1:
            table.locate = Projected(plane, crs)
        else:
            table.locate = Zoned(plane, (utm or " ")[-1].strip().lower(), hints.zone)
        return not hints.zone
    table.locate = Projected(plane, crs) if crs else plane
    if is_large and not crs:
        finding = "the positions look projected, and some projections stretch distances"
        say(f"Warning: {table.source}: {finding}. Name the system, as in --crs EPSG:3857.")
    return bool(crs)


def _undecided(table: Table, pair: tuple[str, str]) -> list[tuple[float, float]]:
    """The table's x and y, if neither their size, a unit nor the user rules out degrees."""
    if pair[0] in table.named or "unit" in table.columns or unit_m(table, pair[0]):
        return []
    points = points_of(table, pair)
    return points if possible_orders(points) else []


def note_other_sites(table: Table, others: OtherSites) -> None:
    """Add what a list that is yet to be read shows about positions."""
    pair = _find_pair(table, None, PositionHints())
    if pair and pair[0] != "lat" and not table.crs and (points := _undecided(table, pair)):
        others.undecided += points
    elif pair and not choose_pair(table):
        others.are_in_metres = True
    elif pair:
        for row in table.rows:
            with suppress(InputError):
                if position := position_of(table, row):
                    others.near = others.near or (position["lon"], position["lat"])
                    return


def _zones(table: Table, easting_m: float) -> set[str]:
    """The UTM zones that the table names. A column called "zone" as often holds districts."""
    found = [index for index, name in table.unused().items() if name in NAMES["zone"]]
    found = [index for index in found if mostly(table.column(index), projections.ZONE.fullmatch)]
    if found and "zone" not in table.columns and 1e5 < easting_m < 9e5:
        table.columns["zone"] = table.pick("zone", found)
    return {str(cell).upper() for cell in table.cells("zone") if projections.ZONE.fullmatch(str(cell))}


def position_of(table: Table, row: Row) -> dict[str, float] | None:
    """The row's position from the columns that `choose_pair` chose; None if they have been dropped since."""
    return table.locate(row) if table.locate and table.columns.keys() & POSITION_FIELDS else None


def warn_of_odd_positions(nodes: Sequence[dict[str, Any]], devices: Sequence[dict[str, Any]]) -> None:
    placed = [(entry["id"], Position(**entry["position"])) for entry in (*nodes, *devices) if "position" in entry]
    if not placed:
        return
    points, geographic = np.array([position.east_north for _, position in placed]), placed[0][1].lat is not None

    def at(east: float, north: float) -> Position:
        return Position.model_construct(lon=east, lat=north) if geographic else Position(x_m=east, y_m=north)

    middle = np.quantile(points, 0.5, axis=0, method="lower")
    away_m = distances_m([position for _, position in placed], [at(*middle)])[:, 0]
    mirrored_m = distances_m([at(north, east) for east, north in points], [at(*middle)])[:, 0]
    usual_m = max(_FAR * float(np.quantile(away_m, 0.5, method="lower")), 5000.0)
    far = away_m > usual_m
    swapped = far & geographic & (mirrored_m < np.maximum(usual_m, away_m / 20))
    for odd, finding in ((swapped, "latitude and longitude look swapped"), (far & ~swapped, "far from all the others")):
        if names := [f"{placed[i][0]} ({away_m[i] / 1e3:,.0f} km off)" for i in np.flatnonzero(odd)]:
            say(f"Warning: {finding} at {counted(len(names), 'site')}: {some(names)}.")
    if geographic and not -60 < middle[1] < 72 and abs(middle[0]) < 72:
        say(f"Warning: the sites lie near a pole, at latitude {middle[1]:.1f}. Latitude and longitude look swapped.")
    if not geographic and len(points) > 1 and 0 < np.ptp(points, axis=0).max() < 1 and np.abs(points).max() <= 180:
        fix = "give --column lon=x --column lat=y, or --column lat=x --column lon=y if x is latitude"
        say(f"Warning: all sites lie within a metre. If x and y are degrees, {fix}.")
