"""Redis as the store's backend."""

import itertools
import logging
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any

import redis
from redis.exceptions import NoPermissionError, NoScriptError

from ssp_service.errors import StoreError
from ssp_service.records import FORMAT, NEWS, Command, compact
from ssp_service.runtime.logs import log
from ssp_service.store.backend import ConflictError, Turn
from ssp_service.store.failover import FollowPrimary

_STEP = (resources.files(__package__) / "lua" / "step.lua").read_text("utf-8")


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
    def __init__(self, url: str, clock: Callable[[], float] | None = None) -> None:
        """The time is Redis's own, unless a clock is given."""
        self.url, self.redis, self._clock = url, connect(url), clock
        self._script = self.redis.register_script(_STEP)
        self._news_is_refused = False

    def run(self, *commands: Command) -> list[Any]:
        if len(commands) == 1:
            return [self.redis.execute_command(*commands[0])]
        with self.redis.pipeline() as pipeline:
            for command in commands:
                pipeline.execute_command(*command)
            return list(pipeline.execute())

    def step(
        self,
        guards: Sequence[tuple[Command, Any]],
        reads: Sequence[Command],
        writes: Sequence[Command],
        turn: Turn | None,
    ) -> tuple[float, Sequence[Any]]:
        step: dict[str, object] = {
            "format": str(FORMAT),
            "guards": [(_as_text(command), _joined(reply)) for command, reply in guards],
            "reads": [*map(_as_text, reads)],
            "writes": [*map(_as_text, writes)],
        }
        if turn:
            step["turn"] = {name: value for name, value in vars(turn).items() if value}
        if isinstance(answer := self._evaluate(compact(step)), str):
            raise ConflictError
        (seconds, microseconds), *replies = answer
        return self._clock() if self._clock else int(seconds) + int(microseconds) / 1e6, [
            dict(zip(reply[::2], reply[1::2], strict=True)) if command[0] == "HGETALL" else reply
            for command, reply in zip(reads, replies, strict=True)
        ]

    def _evaluate(self, step: str) -> Any:
        try:
            try:
                return self.redis.evalsha(self._script.sha, 0, step)
            except NoScriptError:
                # This loads and runs it in one command. Of two, a failover could send each to another server.
                return self.redis.eval(_STEP, 0, step)
        except redis.ResponseError as error:
            if str(error).startswith("FORMAT"):
                self.check_format()
            raise

    def check_format(self) -> None:
        stored = self.redis.get("ssp:format")
        if stored not in (None, *map(str, range(1, FORMAT + 1))):
            raise StoreError(
                f"The store holds data of format {stored}, and this release reads up to format {FORMAT}. "
                "Upgrade ssp-controller, or point it at another store. Nothing was changed."
            )

    def check_writable(self) -> None:
        """Raise as a report would. The format is stored with the first write, so this mostly changes nothing."""
        self.redis.set("ssp:format", FORMAT, nx=True)
        self.check_format()

    def check_keeps_keys(self) -> None:
        """Raise if Redis may evict a part of a network. A `volatile` policy evicts only what can be made again."""
        memory = self.redis.info("memory")
        if memory.get("maxmemory") and (policy := memory.get("maxmemory_policy", "")).startswith("allkeys"):
            raise StoreError(
                f"Redis has maxmemory-policy {policy}, so it deletes stored networks when it is full. "
                "Set it to noeviction."
            )

    def check_news(self) -> None:
        """Raise if an ACL bars the channel that wakes readers. Writes succeed even then, so nothing else shows it."""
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


def _as_text(command: Command) -> Sequence[object]:
    """Lua would round numbers. The many fields of a hash are text already."""
    return command if command[0] in ("HMGET", "HSET") else [*map(str, command)]


def _joined(reply: Any) -> str:
    """A reply as the script compares it."""
    if isinstance(reply, dict):
        return "\n".join(itertools.chain(*reply.items()))
    return "" if reply is None else str(reply)
