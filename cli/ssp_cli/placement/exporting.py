"""Export a placement by the file's extension: the state as built, a report, or the sites as CSV, GeoJSON or KML."""

import json
import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ssp_cli.examples import as_text
from ssp_cli.exporting import csv_text, feature, geojson_text
from ssp_cli.files import check_formats, check_picture, write_text
from ssp_documents.placement import ChosenSite
from ssp_documents.state import Position
from ssp_solver import InputError, NetworkState, Placement

_ENDINGS = (".json", ".csv", ".geojson", ".kml", ".html")
Sites = list[tuple[dict[str, Any], Position | None]]


def check_possible(state: NetworkState, outputs: list[Path], plot: Path | None) -> None:
    """Reject outputs that cannot be written, before the search starts."""
    check_formats(outputs, _ENDINGS)
    in_degrees = any(position.lat is not None for *_, position in state.positions())
    if not in_degrees and (kml := [path for path in outputs if path.suffix.lower() == ".kml"]):
        raise InputError.at("", f"{kml[0]} needs positions in lat and lon, which the state lacks. Write a .csv.")
    check_picture(plot, "--plot")


def export(built: NetworkState, placement: Placement, path: Path, time_limit_s: float = math.inf) -> None:
    """`time_limit_s` is for the solves that a report needs."""
    assumed = placement.assumed_power_dbm
    marks = ["needs_database_answer"] * bool(assumed)
    sites = [
        ({"step": i} | site.model_dump(exclude={"position"}) | dict.fromkeys(marks, site.id in assumed), site.position)
        for i, site in enumerate(placement.sites, start=1)
    ]
    match path.suffix.lower():
        case ".csv":
            place = next((list(spot.to_dict()) for *_, spot in built.positions()), [])
            columns = [
                "id",
                *place,
                "step",
                *(name for name in ChosenSite.model_fields if name not in ("id", "position")),
                *marks,
            ]
            text = csv_text(columns, (row | (spot.to_dict() if spot else {}) for row, spot in sites))
        case ".geojson":
            text = geojson_text(built, path, (feature("site", row, spot) for row, spot in sites))
        case ".html":
            from ssp_cli.report import write_placement

            write_placement(built, placement, path, time_limit_s)
            return
        case ".kml":
            text = _as_kml(sites)
        case _:
            text = as_text(built.to_dict()) + "\n"
    write_text(path, text)


def _as_kml(sites: Sites) -> str:
    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = ElementTree.SubElement(root, "Document")
    for row, spot in sites:
        mark = ElementTree.SubElement(document, "Placemark")
        ElementTree.SubElement(mark, "name").text = row["id"]
        data = ElementTree.SubElement(mark, "ExtendedData")
        for name in [name for name in row if name != "id"]:
            ElementTree.SubElement(ElementTree.SubElement(data, "Data", name=name), "value").text = json.dumps(
                row[name]
            )
        if spot:
            ElementTree.SubElement(ElementTree.SubElement(mark, "Point"), "coordinates").text = f"{spot.lon},{spot.lat}"
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
