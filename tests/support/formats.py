"""Write lists of sites in each format that the importers read. A site is (id, lon, lat)."""

import contextlib
import gzip
import io
import json
import sqlite3
import struct
import zipfile

import openpyxl
import shapefile
from pyproj import CRS


def sites(count):
    return [(f"m{i}", round(5 + i * 7919 % 10007 * 1e-6, 6), round(52 + i * 1e-7, 7)) for i in range(count)]


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def table(sites):
    return [("id", "lon", "lat"), *sites]


def csv(sites):
    return "".join(",".join(map(str, row)) + "\n" for row in table(sites)).encode()


def objects(sites):
    return [{"id": name, "lon": lon, "lat": lat} for name, lon, lat in sites]


def geojson(sites):
    features = [
        {"type": "Feature", "properties": {"id": name}, "geometry": {"type": "Point", "coordinates": point}}
        for name, *point in sites
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}).encode()


def kml(sites):
    mark = "<Placemark><name>{}</name><Point><coordinates>{},{}</coordinates></Point></Placemark>"
    return f"<kml><Document>{''.join(mark.format(*site) for site in sites)}</Document></kml>".encode()


def gpx(sites):
    point = '<wpt lon="{1}" lat="{2}"><name>{0}</name></wpt>'
    return f'<gpx version="1.1">{"".join(point.format(*site) for site in sites)}</gpx>'.encode()


def xlsx(rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def ods(**sheets):
    """Each sheet is a list of rows. A cell or a row that starts with < is XML already."""

    def cell(value):
        kind = "string" if isinstance(value, str) else f'float" office:value="{value}'
        written = f'<table:table-cell office:value-type="{kind}"><text:p>{value}</text:p></table:table-cell>'
        return value if str(value).startswith("<") else written

    def row(cells):
        rest = '<table:table-cell table:number-columns-repeated="16000"/>'
        return (
            cells if isinstance(cells, str) else f"<table:table-row>{''.join(map(cell, cells))}{rest}</table:table-row>"
        )

    end = '<table:table-row table:number-rows-repeated="900000"><table:table-cell/></table:table-row></table:table>'
    body = "".join(f'<table:table table:name="{name}">{"".join(map(row, rows))}{end}' for name, rows in sheets.items())
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f"<office:body><office:spreadsheet>{body}</office:spreadsheet></office:body>"
    content = f"<office:document-content {spaces}>{body}</office:document-content>"
    return zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet", "content.xml": content})


def shapefile_parts(sites, epsg=4326, encoding="utf-8", draw=shapefile.Writer.point, stem="poles", **columns):
    parts = {ending: io.BytesIO() for ending in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts, encoding=encoding) as writer:
        for name in ("id", *columns):
            writer.field(name, "C", 20)
        for name, east, north in sites:
            draw(writer, east, north)
            writer.record(name, *columns.values())
    files = {f"{stem}.{ending}": part.getvalue() for ending, part in parts.items()}
    return files | ({f"{stem}.prj": CRS.from_epsg(epsg).to_wkt("WKT1_ESRI").encode()} if epsg else {})


def wkb_point(east, north):
    return struct.pack("<BIdd", 1, 1, east, north)


def geopackage(layers, epsg=4326, wkb=wkb_point, envelope=b""):
    """`layers` has the sites of each layer. One called roads is declared to hold lines."""
    header = b"GP\0" + bytes([3 if envelope else 1]) + struct.pack("<i", epsg) + envelope
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        run = database.execute
        run("CREATE TABLE gpkg_spatial_ref_sys(srs_id, organization, organization_coordsys_id, definition)")
        run("INSERT INTO gpkg_spatial_ref_sys VALUES (?, 'epsg', ?, '')", (epsg, epsg))
        run("CREATE TABLE gpkg_geometry_columns(table_name, column_name, geometry_type_name, srs_id)")
        for layer, rows in layers.items():
            kind = "LINESTRING" if layer == "roads" else "POINT"
            run("INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', ?, ?)", (layer, kind, epsg))
            run(f'CREATE TABLE "{layer}"(fid INTEGER PRIMARY KEY, geom, name)')
            values = [(header + wkb(east, north), name) for name, east, north in rows]
            database.executemany(f'INSERT INTO "{layer}"(geom, name) VALUES (?, ?)', values)
        database.commit()
        return database.serialize()


WRITERS = {
    "CSV": csv,
    "CSV, gzipped": lambda sites: gzip.compress(csv(sites)),
    "JSON": lambda sites: json.dumps(objects(sites)).encode(),
    "JSON, a new key in each row": lambda sites: json.dumps(
        [one | {"seen": {f"gw{i}": {"rssi": -90, "snr": 1} if i % 2 else 1}} for i, one in enumerate(objects(sites))]
    ).encode(),
    "JSON Lines": lambda sites: "\n".join(map(json.dumps, objects(sites))).encode(),
    "GeoJSON": geojson,
    "KMZ": lambda sites: zipped({"doc.kml": kml(sites), "files/icon.png": b"\x89PNG"}),
    "GPX": gpx,
    "xlsx": lambda sites: xlsx(table(sites)),
    "ODS": lambda sites: ods(Sites=table(sites)),
    "Shapefile, zipped": lambda sites: zipped(shapefile_parts(sites)),
    "GeoPackage": lambda sites: geopackage({"poles": sites}),
}
