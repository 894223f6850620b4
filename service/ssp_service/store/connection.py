"""The way to Redis, and the scripts that run in it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import resources
from typing import Any

import redis
from pydantic_core import to_json
from redis.commands.core import Script
from redis.exceptions import NoPermissionError, NoScriptError

from ssp_service.errors import StoreError
from ssp_service.runtime.logs import log
from ssp_service.store.failover import FollowPrimary

FORMAT = 2
"""Of the stored data. lua/prelude.lua has it too, and upgrades format 1."""
NEWS = "ssp:news"
"""Carries `<network> version` or `<network> revision` whenever that of its allocation may have moved."""

_LUA = resources.files(__package__) / "lua"
_SHARED = ("prelude", "switching", "channels")
_PARTS = {"report": ("channel_reports",)}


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
    """A client that follows a failover, and repeats no command that may have happened."""
    try:
        client = redis.Redis.from_url(
            url,
            decode_responses=as_text,
            protocol=2,
            socket_timeout=10,
            socket_connect_timeout=2,
            max_connections=1000,
        )
    except ValueError:
        raise StoreError("--redis-url is not a Redis URL. Write redis://HOST:6379/0, or unix:///PATH.") from None
    client.set_retry(FollowPrimary(client.connection_pool))
    return client


class Connection:
    def __init__(self, url: str) -> None:
        self.url = url
        self.redis = connect(url)
        self._scripts: dict[str, Script] = {}
        self._news_is_refused = False

    def run(self, script: str, *arguments: str | float) -> Any:
        """Run `lua/<script>.lua` after the prelude. Redis runs nothing else meanwhile."""
        if script not in self._scripts:
            names = (*_SHARED, *_PARTS.get(script, ()), script)
            source = "\n".join((_LUA / f"{name}.lua").read_text("utf-8") for name in names)
            self._scripts[script] = self.redis.register_script(source)
        try:
            return self._evaluate(self._scripts[script], arguments)
        except redis.ResponseError as error:
            if str(error).startswith("FORMAT"):
                self.check_format()
            raise

    def _evaluate(self, script: Script, arguments: tuple[str | float, ...]) -> Any:
        try:
            return self.redis.evalsha(script.sha, 0, *arguments)
        except NoScriptError:
            # This loads and runs it in one command. Of two, a failover could send each to another server.
            return self.redis.eval(script.script, 0, *arguments)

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

    def check_news(self) -> None:
        """Fails if an ACL keeps the news from us. Scripts carry on without it, so nothing else would tell."""
        try:
            # No network has this name, so nobody wakes.
            self.redis.publish(NEWS, "- revision")
            with self.redis.pubsub() as subscription:
                subscription.subscribe(NEWS)
                subscription.get_message(timeout=2)
        except NoPermissionError:
            detail = (
                f"The Redis user may not use the channel {NEWS}, so routers hear of a reclaim up to 10 s late. "
                f"Allow it with: ACL SETUSER <user> &{NEWS} +publish +subscribe"
            )
            if not self._news_is_refused:
                log("store refuses the news", logging.ERROR, detail=detail)
            self._news_is_refused = True
            raise StoreError(detail) from None
        self._news_is_refused = False
