"""Read input files: standard input, pipes, gzip and text encodings."""

import codecs
import contextlib
import gzip
import io
import json
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ssp_documents.errors import InputError
from ssp_importers.notes import say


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
    return InputError.at("", f"{path} cannot be read: {error.strerror or error}. Check the path.")


@contextlib.contextmanager
def gzip_errors(source: Path | str) -> Iterator[None]:
    """Turn a failure to decompress `source` into an `InputError`."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError.at("", f"{source} is a broken gzip file: {error}. Copy it again.") from None


def open_binary(path: Path) -> IO[bytes]:
    """Open a file, decompressing it if it is gzipped."""
    try:
        with path.open("rb") as probe:
            return gzip.open(path) if probe.read(2) == b"\x1f\x8b" else path.open("rb")  # type: ignore[return-value]
    except OSError as error:
        raise _unreadable(path, error) from None


def unicode_form(head: bytes) -> str:
    """Detect the Unicode encoding from the byte-order mark, or else from the positions of zero bytes."""
    form = json.detect_encoding(head)
    return "utf-8-sig" if form == "utf-8" else form


def open_stream(path: Path) -> IO[str]:
    """Open a file as text, replacing undecodable bytes. For numeric data, where a stray byte in a title is harmless."""
    with open_binary(path) as file:
        form = unicode_form(file.read(4))
    return io.TextIOWrapper(open_binary(path), form, errors="replace")


def decode(content: bytes, source: str, encoding: str | None) -> str:
    form = unicode_form(content)
    marked = content.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode(form if marked or not encoding else encoding).lstrip("\ufeff")
    except LookupError:
        raise InputError.at("", f"--encoding {encoding} is not known. Write one such as cp1252 or gbk.") from None
    except UnicodeDecodeError as error:
        problem = error
    if not encoding and not marked and form == "utf-8-sig":
        try:
            text = content.decode("cp1252")
        except UnicodeDecodeError:
            pass
        else:
            say(f"{source}: not UTF-8, so read as Windows-1252. If letters come out wrong, give --encoding.")
            return text
    line = content.count(b"\n", 0, problem.start) + 1
    raise InputError.at("", f"{source}, row {line}: this is not {encoding or 'Unicode'} text. Give its --encoding.")
