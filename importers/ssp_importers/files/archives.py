"""Unpack gzip and zip files into memory, up to a size limit."""

import gzip
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from ssp_documents.errors import InputError
from ssp_documents.units import some
from ssp_importers.files.fences import without_wrapping
from ssp_importers.files.signatures import refuse_by_members, refuse_unless_text
from ssp_importers.files.streams import (
    GZIP,
    ZIP,
    first_bytes,
    gzip_errors,
    members,
    rereadable,
    unicode_form,
    zip_errors,
)

LARGEST_BYTES = 256 * 2**20
SMALL_BYTES = 16 * 2**20
HIGHEST_RATIO = 100
"""Beyond `SMALL_BYTES`, a file may unpack to this many times its size. Real tables shrink far less."""
_TABLES = {".shp", ".gpkg", ".kml", ".gpx", ".geojson", ".csv", ".tsv", ".xlsx", ".ods", ".json", ".jsonl", ".ndjson"}


def _limit_bytes(packed_bytes: int) -> int:
    return min(LARGEST_BYTES, max(SMALL_BYTES, HIGHEST_RATIO * packed_bytes))


def _check_size(size_bytes: int, limit_bytes: int, source: str) -> None:
    if size_bytes <= limit_bytes:
        return
    if limit_bytes == LARGEST_BYTES:
        finding = f"holds more than {LARGEST_BYTES // 2**20} MiB, which is too much for a table"
        raise InputError.at("", f"{source} {finding}. Export only the rows and columns that you need.")
    finding = f"unpacks to more than {SMALL_BYTES // 2**20} MiB and more than {HIGHEST_RATIO} times its size"
    raise InputError.at("", f"{source} {finding}, which is the limit. Remove its empty rows, or give it unpacked.")


def unpacked(path: Path, source: str) -> bytes:
    """The content of a plain file or a gzip file."""
    is_packed, size_bytes = first_bytes(path).startswith(GZIP), path.stat().st_size
    limit_bytes = _limit_bytes(size_bytes)
    _check_size(size_bytes, LARGEST_BYTES, source)
    content = io.BytesIO()
    with gzip_errors(source), gzip.open(path) if is_packed else path.open("rb") as stream:
        while block := stream.read(2**18):
            content.write(block)
            _check_size(content.tell(), limit_bytes, source)
    return content.getvalue()


def json_text(path: Path) -> str:
    """The text of a JSON document, which may be compressed or stand in a Markdown fence. Stray bytes are replaced."""
    with rereadable(path) as file:
        content = unpacked(file, str(path))
        if content.startswith(ZIP):
            archive = Archive(content, str(path), file.stat().st_size)
            content = archive.read(archive.table(""))
    text = content.decode(unicode_form(content), errors="replace")
    if not text.lstrip().startswith("<"):
        refuse_unless_text(content, path)
    return without_wrapping(text, path)


def pick(kind: str, names: Sequence[str], likely: Sequence[str], wanted: str, source: str) -> str:
    """The sheet, layer or file that the user named after a #, or else the only likely one."""
    found = [name for name in names if name == wanted] if wanted else likely
    if len(found) == 1:
        return found[0]
    file = source.removesuffix(f"#{wanted}")
    if not names:
        raise InputError.at("", f"{file} has no {kind}. Export it again.")
    raise InputError.at("", f"{file} has the {kind} {some(names)}. Pick one, as in '{file}#{(likely or names)[0]}'.")


class Archive:
    """A zip file in memory, whose size has been checked."""

    def __init__(self, content: bytes, source: str, packed_bytes: int) -> None:
        """`packed_bytes` is the size of the outermost file."""
        self.content, self._source = content, source
        with zip_errors(source):
            self.zip = zipfile.ZipFile(io.BytesIO(content))
            self.names = members(self.zip, source)
            refuse_by_members(self.names, source)
            sizes = [(info.file_size, info.filename.lower().endswith(".dbf")) for info in self.zip.infolist()]
            # A shapefile's attributes are padded with spaces, so they do shrink that much.
            _check_size(sum(size for size, is_padded in sizes if not is_padded), _limit_bytes(packed_bytes), source)
            _check_size(sum(size for size, _ in sizes), LARGEST_BYTES, source)
            # This finds a file that is larger than it declares, before a library reads it whole.
            if damaged := self.zip.testzip():
                raise zipfile.BadZipFile(f"{damaged} is damaged")
        self.is_workbook = "[Content_Types].xml" in self.names or {"mimetype", "content.xml"} <= {*self.names}

    def read(self, name: str) -> bytes:
        return self.zip.read(name)

    @staticmethod
    def is_named(name: str, wanted: str) -> bool:
        return wanted in (name, PurePosixPath(name).name, PurePosixPath(name).stem)

    def table(self, wanted: str) -> str:
        """The file to read. A readme, a licence and a KMZ's icons are passed over."""
        tables = [name for name in self.names if PurePosixPath(name).suffix.lower() in _TABLES] or self.names
        named = [name for name in tables if self.is_named(name, wanted)]
        if len(named or tables) == 1:
            return (named or tables)[0]
        return pick("files", tables, [name for name in tables if name == "doc.kml"] or tables, wanted, self._source)

    def parts_of(self, name: str) -> dict[str, bytes]:
        """The files that differ from this one in their ending alone, by that ending."""
        stem = name.lower().rpartition(".")[0]
        endings = {other: other.lower().rpartition(".") for other in self.names}
        return {ending: self.read(other) for other, (start, _, ending) in endings.items() if start == stem}
