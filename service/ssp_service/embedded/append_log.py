"""Find damage in the embedded store's append-only file, and truncate the file to its last complete write."""

import mmap
import os
import re
import shutil
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ssp_service.errors import StoreError

LOG_FOLDER = "appendonlydir"
MANIFEST = Path(LOG_FOLDER, "appendonly.aof.manifest")

# A command is `*<count>`, then `$<length>` and the bytes of each word, all ended by CRLF.
_COUNT, _LENGTH = re.compile(rb"\*([1-9]\d{0,9})\r\n"), re.compile(rb"\$(\d{1,10})\r\n")
_CUT_HEADER = re.compile(rb"(?:[*$]\d*\r?)?\Z")
_NOTE = re.compile(rb"#[^\r\n\0]*\r\n")
_END_OF_TRANSACTION = b"*1\r\n$4\r\nEXEC\r\n"

Fault = Literal["is cut short", "ends in zeros", "is damaged"]


@dataclass(frozen=True)
class Damage:
    file: Path
    fault: Fault
    whole_bytes: int
    """The offset at which the last complete write before the fault ends."""
    lost_bytes: int

    def __str__(self) -> str:
        return f"{self.file} {self.fault}: {self.lost_bytes:,} bytes after byte {self.whole_bytes:,} cannot be loaded."


class _UnreadableError(Exception):
    def __init__(self, is_cut: bool) -> None:
        self.is_cut = is_cut


def find_damage(folder: Path, *, only_at_end: bool = False) -> Damage | None:
    """Scan a data folder's newest append-only file. With `only_at_end`, start at the end of its last transaction."""
    try:
        names = re.findall(r"^file (\S+) .*\btype i\b", (folder / MANIFEST).read_text("latin-1"), re.MULTILINE)
        if not names or not (file := folder / LOG_FOLDER / names[-1]).stat().st_size:
            return None
        with file.open("rb") as opened, mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return _scan(file, data, max(data.rfind(_END_OF_TRANSACTION), 0) if only_at_end else 0)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise StoreError(f"{error.filename or folder} cannot be read: {error.strerror}.") from None


def cut_back(damage: Damage) -> Path:
    """Copy the store's files to a new folder, truncate the damaged file, and return that folder."""
    log, copy = damage.file.parent, None
    try:
        copy = Path(tempfile.mkdtemp(prefix=time.strftime("damaged-%Y%m%d-%H%M%S-"), dir=log.parent))
        shutil.copytree(log, copy / LOG_FOLDER, copy_function=_copy_to_disk)
        os.truncate(damage.file, damage.whole_bytes)
    except OSError as error:
        if copy:
            shutil.rmtree(copy, ignore_errors=True)
        raise StoreError(
            f"{damage} Nothing was changed, since it could not be copied and cut back: {error}. "
            f"Make {log.parent} writable, with room for a copy."
        ) from None
    return copy


def _copy_to_disk(source: str, target: str) -> None:
    shutil.copyfile(source, target)
    with Path(target).open("ab") as written:
        os.fsync(written.fileno())


def _scan(file: Path, data: mmap.mmap, start: int) -> Damage | None:
    whole = at = start
    in_transaction, is_cut = False, True
    try:
        while at < len(data):
            name, at = _command(data, at)
            in_transaction = name == b"MULTI" or (in_transaction and name != b"EXEC")
            if not in_transaction:
                whole = at
    except _UnreadableError as error:
        is_cut = error.is_cut
    if whole == len(data):
        return None
    fault: Fault = "ends in zeros" if data[-1] == 0 and not is_cut else "is cut short" if is_cut else "is damaged"
    return Damage(file, fault, whole, len(data) - whole)


def _command(data: mmap.mmap, at: int) -> tuple[bytes, int]:
    """The name of the command that starts at `at`, and where the next one starts."""
    if note := _NOTE.match(data, at):
        return b"", note.end()
    count, at = _header(_COUNT, data, at)
    name = b""
    for _ in range(count):
        length, start = _header(_LENGTH, data, at)
        at = start + length + 2
        if data[at - 2 : at] != b"\r\n":
            raise _UnreadableError(is_cut=at > len(data))
        name = name or data[start : at - 2].upper()
    return name, at


def _header(pattern: re.Pattern[bytes], data: mmap.mmap, at: int) -> tuple[int, int]:
    if found := pattern.match(data, at):
        return int(found[1]), found.end()
    raise _UnreadableError(is_cut=bool(_CUT_HEADER.match(data, at)))
