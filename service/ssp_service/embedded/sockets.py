"""The embedded store's socket. It is outside the data folder, since some drives (Windows' in WSL) hold no sockets."""

import contextlib
import hashlib
import logging
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ssp_service.errors import StoreError
from ssp_service.runtime.logs import log

# A socket's whole path may have about 100 bytes.
_LONGEST_TEMPORARY_FOLDER = 50


@contextlib.contextmanager
def private_socket(data_folder: Path) -> Iterator[Path]:
    """Yield a socket path that only this user can reach, and that is the same for each run on `data_folder`.

    Its folder is never removed, so that another user cannot plant a socket where a waiting worker will connect.
    """
    parent = tempfile.gettempdir()
    if len(os.fsencode(parent)) > _LONGEST_TEMPORARY_FOLDER:
        parent = "/tmp"
    usual = Path(parent, f"ssp-{os.getuid()}")
    name = f"{hashlib.sha256(os.fsencode(data_folder)).hexdigest()[:20]}.sock"
    if _make_private(usual):
        yield usual / name
        return
    detail = f"{usual} is not yours alone, so store.url changes at each start. Remove it, or set TMPDIR."
    log("socket moved", logging.WARNING, detail=detail)
    with tempfile.TemporaryDirectory(prefix="ssp-", dir=parent) as spare:
        yield Path(spare, name)


def _make_private(folder: Path) -> bool:
    try:
        with contextlib.suppress(FileExistsError):
            folder.mkdir(mode=0o700)
        found = folder.lstat()
    except OSError as error:
        raise StoreError(f"{folder} cannot hold the store's socket: {error.strerror}. Set TMPDIR.") from None
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
