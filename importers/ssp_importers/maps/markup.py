"""The points of KML and GPX files, as records."""

import re
from collections.abc import Callable, Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from ssp_documents.errors import InputError
from ssp_documents.units import counted
from ssp_importers.cells.headings import NAMES, plain
from ssp_importers.maps.layers import AREAS, LINES, Record
from ssp_importers.notes import say

_NOT_POINTS = {"trk": "a track", "Track": "a track", "LineString": LINES, "Polygon": AREAS}
_NOT_POINTS |= {"NetworkLink": "a link to another file, which is not followed"}
_OTHER_XML = {
    "FeatureCollection": "GML",
    "osm": "OpenStreetMap XML",
    "Workbook": "an Excel 2003 XML workbook",
    "document": "a flat OpenDocument file",
    "svg": "an SVG image",
    "qgis": "a QGIS project",
    "TrainingCenterDatabase": "a TCX track",
}


def points_in(text: str, source: str) -> list[Record]:
    try:
        root = ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError.at("", f"{source} declares XML entities, which are not read. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError.at("", f"{source} is broken XML: {error}. Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in _READERS:
        kind = _OTHER_XML.get(root.tag, "XML")
        raise InputError.at("", f"{source} is {kind}, but neither KML nor GPX. Export it as one of those, or as CSV.")
    if points := list(_READERS[root.tag](root, source)):
        return points
    tags = {element.tag for element in root.iter()}
    held = " and ".join(dict.fromkeys(kind for tag, kind in _NOT_POINTS.items() if tag in tags))
    finding = f"has no points of sites: it holds {held}" if held else "has no points"
    raise InputError.at("", f"{source} {finding}. Mark each site with a placemark or a waypoint in the file.")


def _placemarks(root: Element, source: str) -> Iterator[Record]:
    others = 0
    for mark in root.iter("Placemark"):
        if len(places := mark.findall(".//Point/coordinates")) != 1:
            others += 1
            continue
        data: Record = {item.get("name", ""): item.findtext("value") for item in mark.iter("Data")}
        data |= {item.get("name", ""): item.text for item in mark.iter("SimpleData")}
        own = {name: value for name, value in data.items() if plain(name) not in NAMES["lat"] + NAMES["lon"]}
        if title := mark.findtext("name"):
            own = {"name": title} | {name: value for name, value in own.items() if plain(name) != "name"}
        lon, lat, *rest = [*re.split(r"\s*,\s*|\s+", (places[0].text or "").strip()), None]
        if len(rest) > 2:
            lon = lat = places[0].text
        yield own | {"placemark id": mark.get("id"), "lon": lon, "lat": lat}
    if others:
        say(f"{source}: skipped {counted(others, 'placemark')} with a line, an area or no single point.")


def _waypoints(root: Element, source: str) -> Iterator[Record]:
    """Yield the waypoints, or else the points of routes. Tracks record journeys, not sites, and are skipped."""
    points = root.findall("wpt") or root.findall("rte/rtept")
    if others := len(root.findall(".//trkpt") + root.findall(".//rtept") + root.findall("wpt")) - len(points):
        say(f"{source}: skipped {counted(others, 'point')} of tracks and routes.")
    for point in points:
        own: Record = {part.tag: part.text for part in point.iter() if part is not point and not len(part)}
        yield own | {"name": point.findtext("name"), "lon": point.get("lon"), "lat": point.get("lat")}


_READERS: dict[str, Callable[[Element, str], Iterator[Record]]] = {
    "kml": _placemarks,
    "Document": _placemarks,
    "gpx": _waypoints,
}
