"""Esri shapefiles, through pyshp. It is given bytes only, since it would open a path or fetch an address."""

import codecs
import io
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ssp_documents.errors import InputError
from ssp_importers.files.archives import unpacked
from ssp_importers.files.streams import READ_AS_WINDOWS_1252, unknown_encoding
from ssp_importers.maps import projections
from ssp_importers.maps.layers import Feature, Geometry, Layer, point, shape_named
from ssp_importers.notes import say

_SHP = b"\0\0\x27\x0a"
_ENDINGS = ("shp", "dbf", "prj", "cpg")
# The code pages that byte 29 of a .dbf stands for. Western ones are left out, as programs write them by default.
_CODE_PAGES = {0x13: 932, 0x4D: 936, 0x4E: 949, 0x4F: 950, 0x64: 852, 0x65: 866, 0x26: 866, 0x7D: 1255, 0x7E: 1256}
_CODE_PAGES |= {0x78: 950, 0x79: 949, 0x7A: 936, 0x7B: 932, 0x7C: 874, 0xC8: 1250, 0xC9: 1251, 0xCA: 1254, 0xCB: 1253}
_CODE_PAGES |= {0x1F: 852, 0x22: 852, 0x23: 852, 0x40: 852, 0x50: 874, 0x6A: 737, 0x6B: 857, 0xCC: 1257}
_WINDOWS_PAGES = {str(28590 + part): f"iso8859-{part}" for part in range(1, 17)} | {"10000": "mac-roman"}
_WINDOWS_PAGES |= {"20866": "koi8-r", "21866": "koi8-u", "54936": "gb18030", "51932": "euc-jp", "51949": "euc-kr"}


def is_part(content: bytes, path: Path) -> bool:
    return content.startswith(_SHP) or path.suffix.lower() in (".dbf", ".prj", ".cpg")


def parts_beside(path: Path, content: bytes) -> dict[str, bytes]:
    """The files of the shapefile that this file belongs to, by their endings."""
    beside = {ending: path.with_suffix(f".{ending}") for name in _ENDINGS for ending in (name.upper(), name)}
    parts = {ending.lower(): unpacked(file, str(file)) for ending, file in beside.items() if file.is_file()}
    return parts | ({"shp": content} if content.startswith(_SHP) and path.suffix.lower() != ".shx" else {})


def read(parts: Mapping[str, bytes], source: str, encoding: str | None) -> Layer:
    if "shp" not in parts:
        raise InputError.at("", f"{source} is a part of a shapefile, and its .shp is missing. Put that beside it.")
    if "dbf" not in parts:
        say(f"Warning: {source}: the shapefile has no .dbf beside it, so its sites have no ids or other columns.")
    wkt = parts.get("prj", b"").decode("utf-8-sig", errors="replace")
    crs, page = projections.from_wkt(wkt, source), parts.get("cpg", b"").decode("ascii", errors="ignore").strip()
    declared = _codec(encoding or page)
    if encoding and not declared:
        raise unknown_encoding(encoding)
    declared = declared or _codec(str(_CODE_PAGES.get(int.from_bytes(parts.get("dbf", b"")[29:30]))))
    # A code page that Python does not know is not Windows-1252.
    for tried in [declared] if declared else ["utf-8"] if page.isdecimal() else ["utf-8", "cp1252"]:
        try:
            features = _features(parts, tried)
        except UnicodeError:
            continue
        except Exception as error:  # pyshp lets through whatever unpacking raises.
            raise InputError.at("", f"{source} is a broken shapefile ({error}). Export it again.") from None
        if not declared and tried == "cp1252":
            say(f"{source}: {READ_AS_WINDOWS_1252}")
        return Layer(features, crs, projections.local_unit_m(wkt))
    raise InputError.at("", f"{source}: the text in its .dbf is not {declared or 'UTF-8'}. Give its --encoding.")


def _codec(name: str) -> str | None:
    """A .cpg says UTF-8, 1252, ANSI 1251, 88592 or, in Windows' numbers, 28592."""
    name = re.sub(r"(?i)^(ANSI|OEM|ISO|CP|Windows)[-_ ]?(?=[\d_-]+$)", "", name)
    name = _WINDOWS_PAGES.get(name) or re.sub(r"^(?=\d+$)", "cp", re.sub(r"^8859[-_]?", "iso8859-", name))
    try:
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        return None


def _features(parts: Mapping[str, bytes], encoding: str) -> list[Feature]:
    import shapefile

    with warnings.catch_warnings(action="ignore"):
        geometries = [_geometry(shape) for shape in shapefile.ShpReader(io.BytesIO(parts["shp"])).iterShapes()]
        if "dbf" not in parts:
            return [Feature({}, geometry) for geometry in geometries]
        # Latin-1 keeps every byte, so that text in another encoding is told from a broken file.
        table = shapefile.DbfReader(io.BytesIO(parts["dbf"]), encoding="latin-1")
        if table.numRecords != len(geometries):
            raise ValueError(f"its .shp has {len(geometries)} shapes, and its .dbf has {table.numRecords} rows")

        def decoded(value: Any) -> Any:
            return value.encode("latin-1").decode(encoding) if isinstance(value, str) else value

        # A name is cut at ten bytes, which may be within a letter.
        names = [field.name.encode("latin-1").decode(encoding, errors="ignore") for field in table.data_fields]
        return [
            Feature(dict(zip(names, map(decoded, record), strict=True)), geometry)
            for record, geometry in zip(table.iterRecords(deleted_as_None=True), geometries, strict=True)
            if record is not None
        ]


def _geometry(shape: Any) -> Geometry:
    if not shape.points:
        return None
    if "POINT" in shape.shapeTypeName and len(shape.points) == 1:
        return point(*shape.points[0][:2])
    return shape_named(shape.shapeTypeName)
