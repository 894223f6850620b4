"""The features of a map layer, whichever format they came from."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from ssp_importers.cells.headings import NAMES, plain
from ssp_importers.maps import projections

LINES, AREAS, GROUPS = "lines", "areas", "groups of points"
_SHAPES = {"line": LINES, "curve": LINES, "polygon": AREAS, "multipoint": GROUPS, "collection": "mixed shapes"}
_WKT = re.compile(r"(SRID=\d+;)?(MULTIPOINT|(MULTI)?(LINESTRING|POLYGON))\s*(Z|M|ZM)?\s*\(", re.I)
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

    def records(self) -> list[Record]:
        """The points replace attributes that repeat a position, which are often stale or in another system."""
        if not any(isinstance(geometry, tuple) for _, geometry in self.features):
            return [attributes or {"geometry": ""} for attributes, _ in self.features]
        in_degrees = self.crs and (self.crs == projections.WGS84 or projections.system(self.crs).is_geographic)
        axes = ("lon", "lat") if in_degrees else ("x", "y")
        kept = [name for name in self.features[0].attributes if plain(name) not in _POSITION_NAMES]
        return [
            {name: attributes[name] for name in kept}
            | (dict(zip(axes, geometry, strict=True)) if isinstance(geometry, tuple) else {})
            for attributes, geometry in self.features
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
