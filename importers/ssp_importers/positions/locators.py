"""Read a row's position, given its columns and its coordinate system."""

import math
from dataclasses import dataclass

from ssp_importers.cells.coordinates import SIGNS, from_parts, parse_angle
from ssp_importers.cells.headings import by_word, plain, words
from ssp_importers.cells.numbers import UnclearNumberError
from ssp_importers.maps import projections
from ssp_importers.tables.formats import Row
from ssp_importers.tables.table import Table

Coordinates = dict[str, float]

METRES = by_word(
    {
        1.0: "m metre metres meter meters",
        1e3: "km kilometres kilometers",
        1e-2: "cm",
        1e-3: "mm",
        0.3048: "ft feet foot",
        1200 / 3937: "usft ftus",
    }
)


def unit_m(table: Table, field: str) -> float | None:
    """The length unit in metres, from the field's name or the column's heading."""
    said = [field.partition("_")[2], *words(table.heading(field))]
    return next((METRES[word] for word in said if word in METRES), None)


@dataclass(frozen=True)
class Degrees:
    table: Table
    datum: str | None = None

    def __call__(self, row: Row) -> Coordinates | None:
        lat, lon = self._angle(row, "lat"), self._angle(row, "lon")
        if lat is None or lon is None or lat == lon == 0:
            return None
        for field, value, most in (("lat", lat, 90), ("lon", lon, 180)):
            if abs(value) > most:
                swapped = field == "lat" and abs(lon) <= 90 and abs(lat) <= 180
                fix = (
                    "Latitude and longitude look swapped: name them with --column"
                    if swapped
                    else "Write degrees, or give --crs for a projected system"
                )
                raise self.table.error(row, field, f"is beyond ±{most}°. {fix}")
        if self.datum:
            lon, lat = projections.transform(lon, lat, self.datum)
        return {"lat": lat, "lon": lon}

    def _angle(self, row: Row, field: str) -> float | None:
        table, signs = self.table, SIGNS[field]
        if (cell := table.cell(row, field)) == "":
            return None
        try:
            number = table.unitless(row, field)
            value, side = parse_angle(str(cell)) if number is None else (number, "")
            minutes, seconds = table.number(row, f"{field}_min"), table.number(row, f"{field}_sec")
            if minutes is None and f"{field}_min" in table.columns and value and float(value).is_integer():
                raise table.error(row, f"{field}_min", "is empty, so the position is unknown. Write 0 for no minutes")
            if minutes or seconds:
                value = math.copysign(from_parts([abs(value), minutes or 0.0, *([seconds] if seconds else [])]), value)
        except UnclearNumberError as error:
            raise table.unclear(row, field, error) from None
        side = side or table.text(row, f"{field}_side")[:1].lower()
        if not side:
            said = {word[0] for word in words(table.heading(field)) if word in ("s", "south", "w", "west", "n", "e")}
            return -abs(value) if [signs.get(letter) for letter in said] == [-1] else value
        if side not in signs:
            raise table.error(row, field, f"has {side.upper()} for its hemisphere. Name lat and lon with --column")
        if value < 0 < signs[side]:
            raise table.error(row, field, f"is negative, yet marked {side.upper()}. Keep one of the two")
        return abs(value) * signs[side]


@dataclass(frozen=True)
class Plane:
    """Reads x and y in metres, without a projection."""

    table: Table
    fields: tuple[str, str]
    has_origin: bool = True
    """False on a national grid, where 0, 0 is a placeholder."""

    def __call__(self, row: Row) -> Coordinates | None:
        point = self.point(row)
        return {"x_m": point[0], "y_m": point[1]} if point else None

    def point(self, row: Row, own_unit_m: float = 1.0) -> tuple[float, float] | None:
        x, y = (self._length(row, field, own_unit_m) for field in self.fields)
        return None if x is None or y is None or (x == y == 0 and not self.has_origin) else (x, y)

    def _length(self, row: Row, field: str, own_unit_m: float) -> float | None:
        if (found := self.table.quantity(row, field)) is None:
            return None
        value, unit = found
        if unit and unit not in METRES:
            raise self.table.error(row, field, "is not a plain number. Write it in m, km or ft")
        metres = METRES.get(unit or plain(self.table.cell(row, "unit"))) or unit_m(self.table, field) or own_unit_m
        if not abs(value * metres) <= 1e9:
            raise self.table.error(row, field, "is too large for a position. Correct it")
        # "Feet" are whichever foot the system uses.
        return value if math.isclose(metres, own_unit_m, rel_tol=1e-5) else value * metres / own_unit_m


@dataclass(frozen=True)
class Projected:
    plane: Plane
    crs: str

    def __call__(self, row: Row) -> Coordinates | None:
        point = self.plane.point(row, projections.system(self.crs).axis_info[0].unit_conversion_factor)
        if point is None:
            return None
        lon, lat = projections.transform(*point, self.crs)
        if not (math.isfinite(lon + lat) and projections.is_within(self.crs, lon, lat)):
            fix = "Check --crs, and which of the columns is x"
            raise self.plane.table.error(row, self.plane.fields[0], f"lies outside the area of {self.crs}. {fix}")
        return {"lat": lat, "lon": lon}


@dataclass(frozen=True)
class Zoned:
    """UTM, with each row's zone in a column."""

    plane: Plane
    side: str
    onto: str | None = None
    """If set, positions are returned in this zone's metres instead of degrees."""

    def __call__(self, row: Row) -> Coordinates | None:
        table = self.plane.table
        if (point := self.plane.point(row)) is None:
            return None
        side = table.text(row, "lat_side")[:1].lower() or self.side
        try:
            crs = projections.utm_system(table.text(row, "zone"), point[1], side)
            onto = self.onto and projections.utm_system(self.onto, point[1], side)
        except UnclearNumberError as error:
            raise table.unclear(row, "zone", error) from None
        place = Projected(self.plane, crs)(row)
        return dict(zip(("x_m", "y_m"), projections.transform(*point, crs, onto), strict=True)) if onto else place
