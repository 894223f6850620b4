"""Copy one network's records from Redis into memory, where a change can be tried without touching the live network."""

import re
from collections.abc import Callable
from typing import Any

from ssp_service.control.network import network_key
from ssp_service.errors import NotFoundError
from ssp_service.store.connection import Connection
from ssp_service.store.memory import Memory

_NOT_PLANNED_FROM = re.compile(r"history|tokens|answers(:order)?|v:\d+:changed")
_VERSION = re.compile(r"v:(\d+)")
_MOST_TRIES = 5
_READS: dict[str, Callable[[Any, str], object]] = {
    "string": lambda pipeline, key: pipeline.get(key),
    "hash": lambda pipeline, key: pipeline.hgetall(key),
    "list": lambda pipeline, key: pipeline.lrange(key, 0, -1),
    "set": lambda pipeline, key: pipeline.smembers(key),
    "zset": lambda pipeline, key: pipeline.zrange(key, 0, -1, withscores=True),
}


def copy_network(connection: Connection, network: str) -> Memory:
    """The copy leaves out the history, the tokens and past versions. Its clock stands still at the time of copying."""
    redis = connection.redis
    types = _key_types(redis, network)
    for _ in range(_MOST_TRIES):
        with redis.pipeline() as reading:
            for key, kind in types.items():
                _READS[kind](reading, key)
            *values, (seconds, microseconds) = reading.time().execute()
        copied = {
            key: _as_in_memory(kind, value) for (key, kind), value in zip(types.items(), values, strict=True) if value
        }
        # The values are read in one atomic step, but a key may have appeared since they were listed.
        listed, types = types, _key_types(redis, network)
        if types.keys() <= listed.keys():
            break
        types = listed | types
    if network_key(network, "meta") not in copied:
        raise NotFoundError.network(network)
    return Memory(lambda: seconds + microseconds / 1e6, copied)


def _key_types(redis: Any, network: str) -> dict[str, str]:
    in_force = int(redis.hget(network_key(network, "meta"), "in_force") or 0)
    prefix = network_key(network, "")

    def is_needed(part: str) -> bool:
        version = _VERSION.match(part)
        return not (_NOT_PLANNED_FROM.fullmatch(part) or (version and int(version[1]) < in_force))

    keys = [key for key in redis.scan_iter(f"{prefix}*", count=1000) if is_needed(key.removeprefix(prefix))]
    with redis.pipeline(transaction=False) as asking:
        for key in keys:
            asking.type(key)
        return {key: kind for key, kind in zip(keys, asking.execute(), strict=True) if kind != "none"}


def _as_in_memory(kind: str, value: Any) -> Any:
    return dict.fromkeys(value) if kind == "set" else dict(value) if kind == "zset" else value
