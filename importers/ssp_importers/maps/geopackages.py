"""GeoPackage layers, through SQLite. The database is opened in memory, so it reaches no other file."""

import contextlib
import re
import sqlite3
import struct
from pathlib import Path

from ssp_documents.errors import InputError
from ssp_importers.files.archives import pick
from ssp_importers.files.signatures import not_read
from ssp_importers.maps import projections
from ssp_importers.maps.layers import AREAS, GROUPS, LINES, Feature, Geometry, Layer, point
from ssp_importers.notes import say

SQLITE = b"SQLite format 3\0"
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)
_POINT, _MULTIPOINT = 1, 4
_WKB_SHAPES = {_MULTIPOINT: GROUPS, 7: "mixed shapes"} | dict.fromkeys((2, 5, 8, 9, 11), LINES)


def read(content: bytes, path: Path, source: str, wanted: str) -> Layer:
    """Read the layer that is `wanted`, or else the only layer of points."""
    journal = path.with_name(f"{path.name}-wal")
    if journal.is_file() and journal.stat().st_size:
        say(f"Warning: {source}: its latest edits may still be in {journal.name}. Close it in the GIS program first.")
    try:
        with contextlib.closing(sqlite3.connect(":memory:")) as database:
            # Bytes 18 and 19 may ask for a write-ahead log, which a database in memory cannot have.
            database.deserialize(content[:18] + b"\1\1" + content[20:])
            database.execute("PRAGMA trusted_schema = OFF")
            database.text_factory = lambda text: text.decode(errors="replace")
            return _layer(database, source, wanted)
    except InputError:
        raise
    except (sqlite3.Error, struct.error, LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError.at("", f"{source} is a broken GeoPackage or database ({error}). Export it again.") from None


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _layer(database: sqlite3.Connection, source: str, wanted: str) -> Layer:
    # Views and virtual tables are left out: they run the file's own queries, which need never end.
    stored = database.execute("SELECT name FROM sqlite_master WHERE type = 'table' AND rootpage > 0")
    tables = {name.lower() for (name,) in stored}
    if "gpkg_spatial_ref_sys" not in tables:
        raise not_read(source, "an SQLite database that is no GeoPackage", "Export its table as CSV or GeoPackage")
    query = "SELECT table_name, column_name, geometry_type_name, srs_id FROM gpkg_geometry_columns"
    listed = database.execute(query) if "gpkg_geometry_columns" in tables else ()
    layers = {name: rest for name, *rest in listed if name.lower() in tables}
    if not layers:
        raise not_read(source, "a GeoPackage of only tiles, views or plain tables", "Export a layer of points")
    points = [name for name, (_, kind, _) in layers.items() if re.fullmatch("(?i)(multi)?point.*|geometry", kind)]
    name = pick("layers", [*layers], points or [*layers], wanted, source)
    if len(layers) > 1 and not wanted:
        say(f"{source}: read {name}, its only layer of points.")
    column, _, srs_id = layers[name]
    # This lists no computed columns. The key that a GIS program adds is no id, unless there is no other column.
    columns = [(row[1], row[5]) for row in database.execute(f"PRAGMA table_info({_quoted(name)})")]
    others = [(title, is_key) for title, is_key in columns if title.lower() != column.lower()]
    names = [title for title, is_key in others if not (is_key and title.lower() == "fid" and len(others) > 1)]
    rows = database.execute(f"SELECT {', '.join(map(_quoted, [column, *names]))} FROM {_quoted(name)}")
    features = [
        Feature({n: None if isinstance(v, bytes) else v for n, v in zip(names, values, strict=True)}, _geometry(blob))
        for blob, *values in rows
    ]
    systems = database.execute("SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id = ?", (srs_id,))
    system = dict(zip((title.lower() for title, *_ in systems.description), systems.fetchone() or (), strict=False))
    if str(system.get("organization")).upper() == "EPSG":
        return Layer(features, f"EPSG:{int(system['organization_coordsys_id'])}")
    # A system that the first version of WKT cannot describe is "undefined" there, and stands in a column of its own.
    texts = (system.get(title) or "" for title in ("definition", "definition_12_063"))
    wkt = next((text for text in texts if "[" in text), "")
    return Layer(features, projections.from_wkt(wkt, source), projections.local_unit_m(wkt))


def _geometry(blob: bytes | None) -> Geometry:
    """A header of 8 bytes and an optional envelope come before the well-known binary (WKB) of the shape."""
    if not blob or blob[3] & 0x10:
        return None
    return _from_wkb(blob[8 + _ENVELOPE_BYTES[blob[3] >> 1 & 7] :])


def _from_wkb(wkb: bytes, is_inner: bool = False) -> Geometry:
    order = "<" if wkb[0] else ">"
    code, count = struct.unpack_from(f"{order}II", wkb, 1)
    # Thousands, or the highest bits, mark a third and a fourth coordinate.
    kind = (code & 0xFFFF) % 1000
    if kind == _POINT:
        return point(*struct.unpack_from(f"{order}dd", wkb, 5))
    if kind == _MULTIPOINT and count == 1 and not is_inner:
        return _from_wkb(wkb[9:], is_inner=True)
    return _WKB_SHAPES.get(kind, AREAS)
