"""Features as GeoJSON or KML."""

import json
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ssp_reports.blocks import Feature


def as_geojson(features: Iterable[Feature]) -> str:
    entries = [
        {"type": "Feature", "geometry": _geometry(one), "properties": {"kind": one.kind, **one.properties}}
        for one in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": entries}) + "\n"


def _geometry(feature: Feature) -> dict[str, Any] | None:
    points = [position.east_north for position in feature.positions if position]
    if len(points) < len(feature.positions):
        return None
    return {"type": "LineString", "coordinates": points} if points[1:] else {"type": "Point", "coordinates": points[0]}


def as_kml(features: Iterable[Feature]) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    for _, properties, positions in features:
        mark = SubElement(document, "Placemark")
        SubElement(mark, "name").text = properties.get("id") or f"{properties['from']} to {properties['to']}"
        data = SubElement(mark, "ExtendedData")
        for name, value in properties.items():
            if name != "id":
                SubElement(SubElement(data, "Data", name=name), "value").text = json.dumps(value)
        if len(points := [f"{one.lon},{one.lat}" for one in positions if one]) == len(positions):
            SubElement(SubElement(mark, "LineString" if points[1:] else "Point"), "coordinates").text = " ".join(points)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
