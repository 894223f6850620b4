"""Copying an embedded store, running or not."""

import contextlib
import os
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import redis

from ssp_service.embedded.append_log import LOG_FOLDER, MANIFEST, find_damage
from ssp_service.embedded.running import existing_store, running_store
from ssp_service.errors import StoreError


def back_up(data_dir: Path, target: Path) -> None:
    """Copy the append-only log to a new data folder. Rewrites of the log are suspended, so the copy is consistent."""
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise StoreError(f"{target} exists already. Name a new folder.")
    data_dir = existing_store(data_dir)
    try:
        target.mkdir(mode=0o700, parents=True, exist_ok=True)
        with running_store(data_dir) as client, _no_rewrite(client) if client else contextlib.nullcontext():
            files = (data_dir / MANIFEST).read_bytes()
            shutil.copytree(data_dir / LOG_FOLDER, target / LOG_FOLDER)
            # Rewrites cannot be suspended if the store's socket is out of reach, such as in a container.
            if (data_dir / MANIFEST).read_bytes() != files:
                raise StoreError(f"The store rewrote its files during the backup. Remove {target}, and try again.")
        # The copy may end in a partial write. It had not been acknowledged, so it is safe to drop.
        if client and (damage := find_damage(target, only_at_end=True)) and damage.fault == "is cut short":
            os.truncate(damage.file, damage.whole_bytes)
    except (OSError, redis.RedisError) as error:
        raise StoreError(f"The backup failed: {error}") from None


@contextlib.contextmanager
def _no_rewrite(client: Any) -> Iterator[None]:
    usual = client.config_get("auto-aof-rewrite-percentage")["auto-aof-rewrite-percentage"]
    client.config_set("auto-aof-rewrite-percentage", 0)
    try:
        while client.info("persistence")["aof_rewrite_in_progress"]:
            time.sleep(0.1)
        yield
    finally:
        client.config_set("auto-aof-rewrite-percentage", usual)
