"""The way to Redis, and the scripts that run in it."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import resources
from typing import Any

import redis
from pydantic_core import to_json
from redis.backoff import NoBackoff
from redis.commands.core import Script
from redis.retry import Retry

from ssp_service.errors import StoreError

FORMAT = 2
"""Of the stored data. lua/prelude.lua has it too, and upgrades format 1."""
NEWS = "ssp:news"
"""Carries `<network> version` or `<network> revision` whenever that of its allocation may have moved."""

_LUA = resources.files(__package__) / "lua"


def network_key(network: str, part: str) -> str:
    return f"ssp:net:{network}:{part}"


def moment(seconds: str | float) -> datetime:
    return datetime.fromtimestamp(float(seconds), UTC)


def compact(value: object) -> str:
    return to_json(value).decode()


def spliced(first: str, second: str) -> str:
    """Two JSON objects as one, without parsing either."""
    return f"{first[:-1]},{second[1:]}"


def as_dict(flat: list[str]) -> dict[str, str]:
    """A hash, as a script returns it."""
    return dict(zip(flat[::2], flat[1::2], strict=True))


def connect(url: str, *, as_text: bool = True) -> Any:
    """A client that never repeats a command, since a write that timed out may have happened."""
    try:
        return redis.Redis.from_url(
            url,
            decode_responses=as_text,
            protocol=2,
            socket_timeout=10,
            socket_connect_timeout=2,
            retry=Retry(NoBackoff(), 0),
            max_connections=1000,
        )
    except ValueError:
        raise StoreError("--redis-url is not a Redis URL. Write redis://HOST:6379/0, or unix:///PATH.") from None


class Connection:
    def __init__(self, url: str) -> None:
        self.url = url
        self.redis = connect(url)
        self._scripts: dict[str, Script] = {}

    def run(self, script: str, *arguments: str | float) -> Any:
        """Run `lua/<script>.lua` after the prelude. Redis runs nothing else meanwhile."""
        if script not in self._scripts:
            source = "\n".join((_LUA / f"{name}.lua").read_text("utf-8") for name in ("prelude", script))
            self._scripts[script] = self.redis.register_script(source)
        try:
            return self._scripts[script](args=arguments)
        except redis.ResponseError as error:
            if str(error).startswith("FORMAT"):
                self.check_format()
            raise

    @contextmanager
    def writing(self) -> Iterator[Any]:
        """Commands that go together at the end of the block."""
        with self.redis.pipeline() as pipeline:
            yield pipeline
            pipeline.execute()

    def check_format(self) -> None:
        stored = self.redis.get("ssp:format")
        if stored not in (None, "1", str(FORMAT)):
            raise StoreError(
                f"The store holds data of format {stored}, and this release reads up to format {FORMAT}. "
                "Upgrade ssp-controller, or point it at another store. Nothing was changed."
            )

    def check_writable(self) -> None:
        """Fails as a report would. The format is stored with the first write, so this mostly changes nothing."""
        self.redis.set("ssp:format", FORMAT, nx=True)
        self.check_format()
