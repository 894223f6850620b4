"""Read input files: standard input, pipes, gzip, zip and text encodings."""

import codecs
import contextlib
import functools
import gzip
import io
import json
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from ssp_documents.errors import InputError
from ssp_importers.files.signatures import not_read, refuse_by_members
from ssp_importers.notes import say

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
LARGEST_STREAM_BYTES = 2**30
"""The most that a compressed log or sweep may unpack to."""
LONGEST_LINE = 2**24
READ_AS_WINDOWS_1252 = "not UTF-8, so read as Windows-1252. If letters come out wrong, give --encoding."
_DEFLATE_RATIO = 1032
"""Deflate, the compression of gzip and zip, cannot shrink anything further than this."""
_BLOCK = 2**16


def read_bytes(path: Path) -> bytes:
    """Read a file, or standard input for `-`."""
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from None


@contextlib.contextmanager
def rereadable(path: Path) -> Iterator[Path]:
    """Yield a path that can be read twice. Standard input or a pipe is copied to a temporary file."""
    if str(path) != "-" and not path.is_fifo():
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="ssp-") as folder:
        copy = Path(folder, "standard-input" if str(path) == "-" else path.name)
        with (
            copy.open("wb") as target,
            contextlib.nullcontext(sys.stdin.buffer) if str(path) == "-" else path.open("rb") as source,
        ):
            shutil.copyfileobj(source, target)
        yield copy


def _unreadable(path: Path, error: OSError) -> InputError:
    if isinstance(error, IsADirectoryError):
        refuse_by_members([inside.name for inside in path.glob("*")], path)
        return InputError.at("", f"{path} cannot be read: it is a folder. Give a file in it.")
    return InputError.at("", f"{path} cannot be read: {error.strerror or error}. Check the path.")


@contextlib.contextmanager
def gzip_errors(source: Path | str) -> Iterator[None]:
    """Turn a failure to decompress `source` into an `InputError`."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError.at("", f"{source} is a broken gzip file: {error}. Copy it again.") from None
    except zipfile.BadZipFile as error:
        raise InputError.at("", f"{source} is a broken zip file: {error}. Copy it again.") from None


def first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise _unreadable(path, error) from None


@contextlib.contextmanager
def zip_errors(source: Path | str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError.at("", f"{source} is a broken or locked archive ({error}). Save it again.") from None


def members(archive: zipfile.ZipFile, source: Path | str) -> list[str]:
    """The files of a zip, without folders and hidden files."""
    # Python unpacks the other methods without a bound on memory.
    if any(info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for info in archive.infolist()):
        raise not_read(source, "a zip file with a compression other than Deflate", "Unpack it")
    return [name for name in archive.namelist() if not (name.endswith("/") or PurePosixPath(name).match(".*"))]


def _open_unpacked(path: Path) -> IO[bytes]:
    start = first_bytes(path)
    if start == ZIP:
        with zip_errors(path), zipfile.ZipFile(path) as archive:
            if len(names := members(archive, path)) == 1:
                return archive.open(names[0])
    return gzip.open(path) if start.startswith(GZIP) else path.open("rb")  # type: ignore[return-value]


@functools.lru_cache(maxsize=1)
def _unpacks_beyond(path: Path, limit_bytes: int, version: tuple[int, int]) -> bool:
    """Unpack the file and count, since the size that it declares may be false. `version` keeps the cache fresh."""
    size_bytes = 0
    with gzip_errors(path), _open_unpacked(path) as stream:
        while size_bytes <= limit_bytes and (block := stream.read(4 * _BLOCK)):
            size_bytes += len(block)
    return size_bytes > limit_bytes


def open_binary(path: Path) -> IO[bytes]:
    """Open a file as a stream, unpacking it if it is gzipped or alone in a zip."""
    if first_bytes(path).startswith((GZIP, ZIP)):
        stat, limit = path.stat(), LARGEST_STREAM_BYTES
        if stat.st_size * _DEFLATE_RATIO > limit and _unpacks_beyond(path, limit, (stat.st_size, stat.st_mtime_ns)):
            finding = f"unpacks to more than {limit // 2**20:,} MiB, the limit for a compressed file"
            raise InputError.at("", f"{path} {finding}. Split it, or unpack it first.")
    return _open_unpacked(path)


def unicode_form(head: bytes) -> str:
    """Detect the Unicode encoding from the byte-order mark, or else from the positions of zero bytes."""
    form = json.detect_encoding(head)
    return "utf-8-sig" if form == "utf-8" else form


def open_stream(path: Path) -> IO[str]:
    """Open a file as text, replacing undecodable bytes. For numeric data, where a stray byte in a title is harmless."""
    with open_binary(path) as file:
        form = unicode_form(file.read(4))
    return io.TextIOWrapper(open_binary(path), form, errors="replace")


def numbered_lines(text: IO[str] | str, source: Path | str) -> Iterator[tuple[int, str]]:
    """The lines that hold more than spaces and separators, without their ends. Empty stretches cost next to nothing."""
    number = 1
    for block in _blocks_of_text(text) if isinstance(text, str) else _blocks_of_stream(text, source):
        if block.encode(errors="replace").translate(None, b" \t\n,;|"):
            for line in re.finditer(r"(\n*)([^\n]*)", block):
                number += len(line[1])
                if line[2].strip(" \t,;|"):
                    yield number, line[2]
        else:
            number += block.count("\n")


def _blocks_of_text(text: str) -> Iterable[str]:
    text, start = text.replace("\r\n", "\n").replace("\r", "\n"), 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield text[start:end]
        start = end


def _blocks_of_stream(stream: IO[str], source: Path | str) -> Iterable[str]:
    while block := stream.read(_BLOCK):
        if len(rest := stream.readline(LONGEST_LINE)) == LONGEST_LINE:
            finding = f"has a line of more than {LONGEST_LINE:,} characters"
            raise InputError.at("", f"{source} {finding}. Give each record a line of its own.")
        yield block + rest


def unknown_encoding(name: str | None) -> InputError:
    return InputError.at("", f"--encoding {name} is not known. Write one such as cp1252 or gbk.")


def decode(content: bytes, source: str, encoding: str | None) -> str:
    form = unicode_form(content)
    marked = content.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode(form if marked or not encoding else encoding).lstrip("\ufeff")
    except LookupError:
        raise unknown_encoding(encoding) from None
    except UnicodeDecodeError as error:
        problem = error
    if not encoding and not marked and form == "utf-8-sig":
        with contextlib.suppress(UnicodeDecodeError):
            text = content.decode("cp1252")
            say(f"{source}: {READ_AS_WINDOWS_1252}")
            return text
    line = content.count(b"\n", 0, problem.start) + 1
    raise InputError.at("", f"{source}, row {line}: this is not {encoding or 'Unicode'} text. Give its --encoding.")
