"""Run the embedded store: Valkey on a private socket, syncing every write to a data folder."""

import contextlib
import fcntl
import logging
import shlex
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

import redis

from ssp_service.embedded.append_log import LOG_FOLDER, Damage, cut_back, find_damage
from ssp_service.embedded.sockets import private_socket
from ssp_service.embedded.valkey_server import valkey_server
from ssp_service.errors import StoreError
from ssp_service.runtime.logs import log
from ssp_service.runtime.processes import Child, stop
from ssp_service.store.connection import connect

_ORPHAN_TIMEOUT_S = 20.0
_MARKER = "original"
_LEAST_FREE_BYTES = 2**20
_FULL = "The disk of {} is full. Free at least as much space as that folder takes."
_OPTIONS = {
    "port": "0",
    "unixsocketperm": "600",
    "appendonly": "yes",
    "appendfsync": "always",
    # Otherwise Valkey drops a truncated last write without keeping a copy.
    "aof-load-truncated": "no",
    "save": "",
    "maxmemory-policy": "noeviction",
    "logfile": "store.log",
    "loglevel": "warning",
}


class _Valkey(Child):
    """Checks the end of the append-only file before every start, since a kill may have truncated it."""

    def __init__(self, folder: Path, socket: Path, lock: IO[str]) -> None:
        options = _OPTIONS | {"dir": str(folder), "unixsocket": str(socket)}
        command = [str(valkey_server()), *(word for name, value in options.items() for word in (f"--{name}", value))]
        # Valkey inherits the lock, so the folder stays locked for as long as Valkey runs.
        super().__init__("store", command, descriptors=[lock.fileno()])
        self._folder = folder

    def start(self) -> None:
        if _is_full(self._folder):
            # Valkey exits when a write fails, and cannot note the reason on the same disk.
            log("DISK FULL", logging.ERROR, detail=f"{_FULL.format(self._folder)} The store will then start again.")
            self.start_later()
            return
        if damage := find_damage(self._folder, only_at_end=True):
            if damage.fault != "is cut short":
                raise _needs_repair(self._folder, damage)
            log("STORE LOST ITS LAST WRITES", logging.ERROR, detail=_repair(damage))
        super().start()


def _is_full(folder: Path) -> bool:
    """Whether there is too little room to go on, which may take a copy of the files in order to repair them."""
    if (free_bytes := shutil.disk_usage(folder).free) < _LEAST_FREE_BYTES:
        return True
    stored_bytes = sum(file.stat().st_size for file in (folder / LOG_FOLDER).glob("*"))
    return free_bytes < stored_bytes + _LEAST_FREE_BYTES and find_damage(folder, only_at_end=True) is not None


@contextlib.contextmanager
def embedded_store(folder: Path) -> Iterator[tuple[str, Child]]:
    """Run the store until the block ends. Yield its URL and its process, which the caller keeps alive."""
    folder = folder.expanduser().resolve()
    with _lock_folder(folder) as store_lock, private_socket(folder) as socket:
        if _is_full(folder):
            raise StoreError(_FULL.format(folder))
        url = f"unix://{quote(str(socket))}"
        (folder / "store.url").write_text(url)
        child = _Valkey(folder, socket, store_lock)
        child.start()
        try:
            _wait_until_ready(url, child, folder)
            _name_after_folder(url, folder)
            yield url, child
        finally:
            stop([child])


@contextlib.contextmanager
def running_store(folder: Path) -> Iterator[Any]:
    """Yield a client of the store that runs on `folder`, or None. A copied folder's store.url is not trusted."""
    with contextlib.ExitStack() as cleanup:
        found = None
        with contextlib.suppress(redis.ConnectionError, FileNotFoundError, StoreError):
            client = cleanup.enter_context(connect((folder / "store.url").read_text().strip()))
            if folder.samefile(client.config_get("dir")["dir"]):
                found = client
        yield found


def repair_store(folder: Path) -> str:
    """Truncate a stopped store's file to its last complete write. Return a message for the operator."""
    folder = existing_store(folder)
    with _lock_folder(folder):
        damage = find_damage(folder)
        return _repair(damage) if damage else f"The newest file in {folder / LOG_FOLDER} is whole. Nothing was changed."


def existing_store(folder: Path) -> Path:
    folder = folder.expanduser().resolve()
    if not (folder / LOG_FOLDER).is_dir():
        raise StoreError(f"{folder} holds no store. Give the --data-dir of `ssp serve`.")
    return folder


def _name_after_folder(url: str, folder: Path) -> None:
    """A copy of a file has another inode or change time than its original, so a restored store gets another name."""
    if not (marker := folder / LOG_FOLDER / _MARKER).exists():
        marker.touch()
    with connect(url) as client:
        if client.get("ssp:folder") != (name := f"{marker.stat().st_ino}-{marker.stat().st_ctime_ns}"):
            client.set("ssp:folder", name)


def _repair(damage: Damage) -> str:
    damage.file.with_name(_MARKER).unlink(missing_ok=True)
    return (
        f"{damage} They were dropped, and the files as they were are in {cut_back(damage)}. "
        "The last writes may be missing: report any recent reclaim, and revoke any recently revoked token, again."
    )


def _needs_repair(folder: Path, damage: Damage) -> StoreError:
    return StoreError(
        f"{damage} Nothing was changed. Serve a backup, or keep a copy and drop those bytes with: "
        f"ssp repair --data-dir {shlex.quote(str(folder))}"
    )


@contextlib.contextmanager
def _lock_folder(folder: Path) -> Iterator[IO[str]]:
    """Lock the folder against other servers, and yield the lock file for Valkey to inherit."""
    with contextlib.ExitStack() as cleanup:
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            serve_lock, store_lock = (
                cleanup.enter_context((folder / f"{n}.lock").open("a")) for n in ("serve", "store")
            )
        except OSError as error:
            raise StoreError(f"--data-dir {folder} cannot be used: {error.strerror}. Name a writable folder.") from None
        if not _take(serve_lock):
            raise StoreError(f"{folder} is in use by another `ssp serve`. Stop that one, or give another --data-dir.")
        _stop_orphan(folder, store_lock)
        yield store_lock


def _take(lock: IO[str]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _stop_orphan(folder: Path, lock: IO[str]) -> None:
    """Shut down any Valkey that a killed `ssp serve` left running, and take its lock."""
    deadline = time.monotonic() + _ORPHAN_TIMEOUT_S
    while not _take(lock):
        if time.monotonic() > deadline:
            raise StoreError(f"An earlier store still runs in {folder}. End its valkey-server process.")
        with contextlib.suppress(redis.RedisError, OSError), running_store(folder) as orphan:
            if orphan:
                orphan.shutdown()
        time.sleep(0.1)


def _wait_until_ready(url: str, child: Child, folder: Path) -> None:
    with connect(url) as client:
        while child.is_running:
            with contextlib.suppress(redis.RedisError):
                client.dbsize()
                return
            time.sleep(0.02)
    if damage := find_damage(folder):
        raise _needs_repair(folder, damage)
    raise StoreError(
        f"The embedded store did not start. {folder / 'store.log'} says why. If it names a bad file, serve a backup."
    )
