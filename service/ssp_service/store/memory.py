"""Records in this process's memory, for the few Redis commands that the store uses. Nothing here expires."""

import copy
import secrets
import threading
from collections.abc import Callable, Sequence
from typing import Any

from ssp_service.records import Command
from ssp_service.store.backend import ConflictError, Turn


class Memory:
    def __init__(self, clock: Callable[[], float], records: dict[str, Any] | None = None) -> None:
        self._clock, self._lock = clock, threading.RLock()
        self._data: dict[str, Any] = records or {}
        self._name = secrets.token_hex(8)

    def run(self, *commands: Command) -> list[Any]:
        with self._lock:
            return [self._call(str(name), str(key), *rest) for name, key, *rest in commands]

    def step(
        self,
        guards: Sequence[tuple[Command, Any]],
        reads: Sequence[Command],
        writes: Sequence[Command],
        turn: Turn | None,
    ) -> tuple[float, Sequence[Any]]:
        with self._lock:
            if any(self.run(command) != [reply] for command, reply in guards):
                raise ConflictError
            return self._clock(), self.run(*writes, *reads)[len(writes) :]

    def check_format(self) -> None:
        """There is only ever this release's."""

    def _call(self, name: str, key: str, *rest: Any) -> Any:
        """Hashes, sets and sorted sets are dicts. As in Redis, one that is empty does not exist."""
        data = self._data
        match name:
            case "SERVER":
                return self._name
            case "GET":
                return data.get(key)
            case "GETDEL":
                return data.pop(key, None)
            case "SET":
                data[key] = rest[0]
            case "EXISTS":
                return sum(one in data for one in (key, *rest))
            case "UNLINK":
                return sum(data.pop(one, None) is not None for one in (key, *rest))
            case "REPLACE" | "COPY":
                data.pop(rest[0], None)
                if key in data:
                    data[rest[0]] = data.pop(key) if name == "REPLACE" else copy.copy(data[key])
            case "EXPIRE" | "PUBLISH":
                pass
            case _:
                is_list = name[0] in "LR"
                held = data.setdefault(key, [] if is_list else {})
                reply = (_on_list if is_list else _on_dict)(held, name, *rest)
                if not held:
                    del data[key]
                return reply
        return None


def _on_list(held: list[str], name: str, *rest: Any) -> Any:
    match name, rest:
        case "LLEN", _:
            return len(held)
        case "LINDEX", (place,):
            return held[place] if place < len(held) else None
        case "LRANGE", (0, -1):
            return list(held)
        case "LPOP", _:
            return held.pop(0)
        case "RPUSH", _:
            return held.extend(rest)
        case "LTRIM", (first, -1):
            del held[:first]
            return None
    raise ValueError(f"The store in memory has no command {name}.")


def _on_dict(held: dict[str, Any], name: str, *rest: Any) -> Any:
    match name, rest:
        case "HLEN" | "SCARD" | "ZCARD", _:
            return len(held)
        case "HGETALL", _:
            return dict(held)
        case "HKEYS" | "SMEMBERS", _:
            return list(held)
        case "SISMEMBER", (member,):
            return member in held
        case "HGET" | "ZSCORE", (field,):
            return held.get(field)
        case "HMGET", _:
            return [held.get(field) for field in rest]
        case "HSTRLEN", (field,):
            return len(held.get(field, ""))
        case "HSET", _:
            return held.update(zip(rest[::2], map(str, rest[1::2]), strict=True))
        case "HINCRBY", (field, amount):
            return held.update({field: str(int(held.get(field, 0)) + amount)})
        case "SADD", _:
            return held.update(dict.fromkeys(rest))
        case "HDEL" | "SREM" | "ZREM", _:
            return sum(held.pop(field, False) is not False for field in rest)
        case "ZADD", ("LT", score, member):
            return held.update({member: min(score, held.get(member, score))})
        case "ZADD", _:
            return held.update(zip(rest[1::2], rest[::2], strict=True))
        case "ZCOUNT", ("-inf", most):
            return sum(score <= most for score in held.values())
        case "ZRANGEBYLEX", (first, end):
            return sorted(member for member in held if first[1:] <= member < end[1:])
        case "ZRANGE", (0, last, *with_scores):
            lowest = sorted(held.items(), key=lambda entry: entry[::-1])[: last + 1 or None]
            return [part for entry in lowest for part in entry[: 1 + len(with_scores)]]
    raise ValueError(f"The store in memory has no command {name}.")
