"""Copying a running embedded store."""

import shutil
import time
from pathlib import Path

import redis

from ssp_service.errors import StoreError
from ssp_service.store.connection import connect

_LOG = "appendonlydir"


def back_up(data_dir: Path, target: Path) -> None:
    """`target` becomes a data folder. The log only grows, so a copy is whole as long as nothing rewrites it."""
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise StoreError(f"{target} exists already. Name a new folder.")
    if not (data_dir / _LOG).is_dir():
        raise StoreError(f"{data_dir} holds no store. Give the --data-dir of `ssp serve`.")
    try:
        target.mkdir(mode=0o700, parents=True, exist_ok=True)
        with connect((data_dir / "store.url").read_text()) as client:
            try:
                usual = client.config_get("auto-aof-rewrite-percentage")["auto-aof-rewrite-percentage"]
            except redis.ConnectionError:
                shutil.copytree(data_dir / _LOG, target / _LOG)
                return
            client.config_set("auto-aof-rewrite-percentage", 0)
            try:
                while client.info("persistence")["aof_rewrite_in_progress"]:
                    time.sleep(0.1)
                shutil.copytree(data_dir / _LOG, target / _LOG)
            finally:
                client.config_set("auto-aof-rewrite-percentage", usual)
    except (OSError, redis.RedisError) as error:
        raise StoreError(f"The backup failed: {error}") from None
