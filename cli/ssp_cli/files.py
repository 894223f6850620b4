"""Reading and writing the files that a command is given."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

from ssp_solver import InputError
from ssp_solver.documents.base import Document
from ssp_solver.errors import Mistake

D = TypeVar("D", bound=Document)


def read_bytes(path: Path) -> bytes:
    """`-` is standard input."""
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    except OSError as error:
        raise unreadable(path, error) from None


@contextlib.contextmanager
def rereadable(path: Path) -> Iterator[Path]:
    """The path itself, or for standard input or a pipe, a temporary copy."""
    if str(path) != "-" and not path.is_fifo():
        yield path
        return
    with (
        tempfile.NamedTemporaryFile(prefix="stdin-") as copy,
        path.open("rb") if path.is_fifo() else sys.stdin.buffer as source,
    ):
        shutil.copyfileobj(source, copy)
        copy.flush()
        yield Path(copy.name)


def unreadable(path: Path, error: OSError) -> InputError:
    return InputError.at("", f"{path} cannot be read: {error.strerror or error}. Check the path.")


def read_document(path: Path, model: type[D]) -> D:
    content = read_bytes(path)
    try:
        return model.parse(content)
    except InputError as error:
        name = "standard input" if str(path) == "-" else path
        raise InputError(Mistake(field, f"{name}: {message}") for field, message in error.mistakes) from None


def check_writable(path: Path) -> None:
    """Before a long solve, rather than after it."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError.at("", f"{path} cannot be written. Name a file in a folder that exists.")


def write_text(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError.at("", f"{path} cannot be written: {error.strerror}. Name another file.") from None
