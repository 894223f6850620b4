"""The features of a map layer, whichever format they came from."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from ssp_importers.cells.headings import NAMES, by_word, plain
from ssp_importers.maps import projections

LINES, AREAS, GROUPS = "lines", "areas", "groups of points"
_SHAPES = by_word({AREAS: "polygon surface triangle patch", LINES: "line curve string", GROUPS: "multipoint"})
_SHAPES |= {"collection": "mixed shapes"}
_WKT = re.compile(r"(SRID=\d+;)?(MULTIPOINT|[A-Z]*(STRING|POLYGON|CURVE|SURFACE))\s*(Z|M|ZM)?\s*\((?=[-(\d\s])", re.I)
_POSITION_NAMES = {
    name for field in ("lat", "lon", "x", "y", "x_km", "y_km", "x_ft", "y_ft", "zone", "unit") for name in NAMES[field]
}

Record = dict[str, Any]
Geometry = tuple[float, float] | str | None
"""A point as east and north, or the name of another kind of shape, or nothing."""


class Feature(NamedTuple):
    attributes: Record
    geometry: Geometry


@dataclass(frozen=True)
class Layer:
    features: list[Feature]
    crs: str | None
    unit_m: float = 1
    """Of a site's own plane."""

    def records(self) -> list[Record]:
        """The points replace attributes that repeat a position, which are often stale or in another system."""
        if not any(isinstance(geometry, tuple) for _, geometry in self.features):
            return [attributes or {"geometry": ""} for attributes, _ in self.features]
        in_degrees = self.crs and (self.crs == projections.WGS84 or projections.system(self.crs).is_geographic)
        axes = ("lon", "lat") if in_degrees else ("x", "y") if self.unit_m == 1 else ("x_m", "y_m")
        kept = [name for name in self.features[0].attributes if plain(name) not in _POSITION_NAMES]
        return [
            {name: attributes[name] for name in kept}
            | ({axes[0]: at[0] * self.unit_m, axes[1]: at[1] * self.unit_m} if isinstance(at, tuple) else {})
            for attributes, at in self.features
        ]

    def shapes(self) -> dict[int, str]:
        return {number: geometry for number, (_, geometry) in enumerate(self.features, 1) if isinstance(geometry, str)}


def point(east: float, north: float) -> Geometry:
    """An empty point is stored as NaN, or in a shapefile as a huge negative number."""
    return (east, north) if math.hypot(east, north) < 1e30 else None


def shape_named(name: str) -> str | None:
    """The kind of shape that a geometry type such as MultiLineString stands for. None for a point."""
    return next((shape for word, shape in _SHAPES.items() if word in name.lower()), None)


def shape_of(record: Record) -> str | None:
    """The kind of a GeoJSON or Esri JSON feature's shape, unless that is one point."""
    match record.get("geometry"):
        case {"type": "MultiPoint", "coordinates": [_]}:
            return None
        case {"type": str(name)}:
            return shape_named(name)
        case {"paths": _}:
            return LINES
        case {"rings": _}:
            return AREAS
    return None


def shape_of_wkt(cell: object) -> str | None:
    return shape_named(found[2]) if isinstance(cell, str) and (found := _WKT.match(cell)) else None
