"""Name the formats that are not read, from a file's first bytes or an archive's list of files."""

import json
import re
from collections.abc import Sequence

from ssp_documents.errors import InputError

_TABLE = "Export its table as CSV"
_POINTS = "Export its points as GeoPackage, GeoJSON or CSV"
_SOURCE = "Give the table that it was made from, as CSV or xlsx"
_UNPACK = "Unpack it, and give the file inside"
_SHEET = "Save it as .xlsx or CSV"
_GEODATABASE = "an Esri file geodatabase", _POINTS
_BY_FIRST_BYTES = {
    rb"\xd0\xcf\x11\xe0": ("an old or protected Excel file (.xls), or another old Office file", _SHEET),
    rb"PAR1[\x00-\x1f]": ("a Parquet file", _TABLE),
    rb"ARROW1\0|FEA1\0": ("an Arrow or Feather file", _TABLE),
    rb"Obj\x01": ("an Avro file", _TABLE),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("an HDF5 or NetCDF file", _TABLE),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _TABLE),
    rb"\x93NUMPY": ("a NumPy file", _TABLE),
    rb"\x80[\x02-\x05]": ("a Python pickle", _TABLE),
    rb"SQLite format 3\0": ("an SQLite database", _TABLE),
    rb".{4}Standard (Jet|ACE) DB": ("an Access database", _TABLE),
    rb".{8}DUCK[\x00-\x7f]\0": ("a DuckDB database", _TABLE),
    rb"%PDF-": ("a PDF document", _SOURCE),
    rb"\{\\rtf": ("an RTF document", _SOURCE),
    rb"(?i:\s*(<\?xml[^>]*>\s*)?<(!doctype html|html|table)\b)": ("an HTML page", "Download the data itself, as CSV"),
    rb"AC10\d\d\0": ("an AutoCAD drawing (DWG)", _POINTS),
    rb"AutoCAD Binary DXF|\s*(999\r?\n[^\n]*\n\s*)*0\r?\nSECTION\s": ("an AutoCAD drawing (DXF)", _POINTS),
    rb"fgb\x03": ("a FlatGeobuf file", _POINTS),
    rb"(?i:!table\s+!version|version \d+\s+charset )": ("a MapInfo file", _POINTS),
    rb"\0\0\0.\n\tOSMHeader": ("an OpenStreetMap PBF file", _POINTS),
    rb"LASF..\x00": ("a LAS point cloud", _POINTS),
    rb"\x89PNG": ("a PNG image", _SOURCE),
    rb"\xff\xd8\xff": ("a JPEG image", _SOURCE),
    rb"GIF8[79]a": ("a GIF image", _SOURCE),
    rb"II[*+]\0|MM\0[*+]": ("a TIFF image", _SOURCE),
    rb"RIFF....WEBP|BM....\0\0\0\0|....ftyp(hei|avif|mif1)": ("an image", _SOURCE),
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.\0\0\0": ("a packet capture", "Export its readings as CSV"),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"BZh[1-9]1AY": ("a bzip2 file", _UNPACK),
    rb"\xfd7zXZ": ("an xz file", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb"\x04\x22\x4d\x18": ("an LZ4 file", _UNPACK),
    rb".{257}ustar[\0 ]{2}|.{257}ustar\x0000": ("a tar archive", _UNPACK),
    rb"\x1f\x8b|PK\x03\x04": ("an archive of several files, or of another archive", _UNPACK),
    rb"PK\x05\x06": ("an empty zip file", "Pack it again"),
}
_BY_MEMBER = {
    r"\.gdbtable$": _GEODATABASE,
    r"^xl/workbook\.bin$": ("a binary Excel workbook (.xlsb)", _SHEET),
    r"^Index/Document\.iwa$": ("an Apple Numbers or Pages file", _SHEET),
    r"^word/document\.xml$": ("a Word document", _SOURCE),
    r"^ppt/presentation\.xml$": ("a PowerPoint file", _SOURCE),
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
HEAD_BYTES = 1024


def not_read(source: object, kind: str, fix: str) -> InputError:
    return InputError.at("", f"{source} is {kind}, which is not read. {fix}.")


def refuse_unless_text(content: bytes, source: object) -> None:
    head = content[:HEAD_BYTES]
    for pattern, (kind, fix) in _BY_FIRST_BYTES.items():
        if re.match(pattern, head, re.DOTALL):
            raise not_read(source, kind, fix)
    # A crash can pad a text file with zeros, and UTF-16 has them between its letters.
    letters = head.decode(json.detect_encoding(head), errors="replace").rstrip("\0").encode(errors="replace")
    if len(_CONTROL.findall(letters)) > max(2, len(head) / 25):
        raise not_read(source, "binary data of an unknown format", _TABLE)


def refuse_by_members(names: Sequence[str], source: object) -> None:
    """Refuse a zip file or a folder whose files show it to be a format that is not read."""
    for pattern, (kind, fix) in _BY_MEMBER.items():
        if any(re.search(pattern, name) for name in names):
            raise not_read(source, kind, fix)
