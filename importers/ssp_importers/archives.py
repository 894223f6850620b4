"""Unpack gzip and zip files, up to a size limit."""

import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from ssp_documents.errors import InputError
from ssp_documents.units import some
from ssp_importers.files import gzip_errors, open_binary

ZIP = b"PK\x03\x04"
LARGEST_BYTES = 256 * 2**20


def _check_size(size_bytes: int, source: str) -> None:
    if size_bytes > LARGEST_BYTES:
        finding = f"holds more than {LARGEST_BYTES // 2**20} MiB, which is too much for a table"
        raise InputError.at("", f"{source} {finding}. Export only the rows and columns that you need.")


def unpacked(path: Path, source: str) -> bytes:
    """The content of a plain file, a gzip file, a KMZ or a zip of one file. A workbook stays as it is."""
    with gzip_errors(source), open_binary(path) as stream:
        content = stream.read(LARGEST_BYTES + 1)
    _check_size(len(content), source)
    try:
        return _member(content, source) if content.startswith(ZIP) else content
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError.at("", f"{source} is a broken or locked archive ({error}). Save it again.") from None


def _member(content: bytes, source: str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), source)
        names = [name for name in archive.namelist() if not (name.endswith("/") or PurePosixPath(name).match(".*"))]
        if "[Content_Types].xml" in names:
            return content
        names = [name for name in names if name.lower().endswith(".kml")] or names
        if len(names) != 1:
            raise InputError.at("", f"{source} holds {some(names) or 'nothing'}. Unpack it, and give one table.")
        with archive.open(names[0]) as member:
            return member.read(LARGEST_BYTES)
