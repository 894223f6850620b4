"""The stored records as one run of a rule sees them: typed, and read on demand. Their changes are only collected."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

from pydantic_core import from_json, to_json

Command = tuple[str | float, ...]
"""In Redis's vocabulary, which the store in memory speaks too."""
FORMAT = 5
"""Of the stored data."""
NEWS = "ssp:news"
"""Carries `<network> version` or `<network> revision` whenever that of its allocation may have moved."""
R = TypeVar("R", bound="Record")
_SERVER = ("SERVER", "")
_LONGEST_COMMAND = 1000


def compact(value: object) -> str:
    return to_json(value).decode()


def spliced(first: str, second: str) -> str:
    """Two JSON objects as one, without parsing either."""
    return f"{first[:-1]},{second[1:]}"


class Records:
    def __init__(self, fetch: Callable[[Sequence[Command]], Sequence[Any]]) -> None:
        self.writes: list[Command] = []
        self._fetch, self._guarded = fetch, set[Command]()
        self._expected: dict[Command, None] = {}
        self._replies: dict[Command, Any] = {}
        self._fields: dict[str, dict[str, str | None]] = defaultdict(dict)
        self._views: dict[str, Any] = {}

    @property
    def guards(self) -> list[tuple[Command, Any]]:
        """The reads that must give the same replies when the writes are applied."""
        return [(command, self._replies[command]) for command in self._guarded if command in self._replies]

    def guard(self, command: Command) -> None:
        self._guarded.add(command)
        self.expect(command)

    def expect(self, command: Command) -> None:
        """Fetch this along with the next thing that is read, to save a round trip."""
        if command not in self._replies:
            self._expected[command] = None

    def load(self) -> None:
        commands, self._expected = list(self._expected), {}
        for command, reply in zip(commands, self._fetch(commands), strict=True):
            self._replies[command] = reply
            if command[0] == "HMGET":
                self._fields[str(command[1])].update(zip(map(str, command[2:]), reply, strict=True))

    def read(self, *command: str | float) -> Any:
        """What the store held before this run's writes."""
        if command not in self._replies:
            self.expect(command)
            self.load()
        return self._replies[command]

    def expect_fields(self, key: str, fields: Iterable[str]) -> None:
        if ("HGETALL", key) not in self._replies and ("HGETALL", key) not in self._expected:
            missing = (field for field in fields if field not in self._fields[key])
            while batch := list(itertools.islice(missing, _LONGEST_COMMAND)):
                self.expect(("HMGET", key, *batch))

    def read_field(self, key: str, field: str) -> str | None:
        whole: dict[str, str] | None = self._replies.get(command := ("HGETALL", key))
        if whole is not None or command in self._expected:
            return (self.read(*command) if whole is None else whole).get(field)
        if field not in self._fields[key]:
            self.expect_fields(key, [field])
            self.load()
        return self._fields[key][field]

    def write(self, *command: str | float) -> None:
        self.writes.append(command)

    def open(self, kind: type[R], key: str) -> R:
        record: R = self._views[key] if key in self._views else self._views.setdefault(key, kind(self, key))
        return record

    def hash(self, key: str) -> "Hash":
        return self.open(Hash, key)

    def announce(self, news: str) -> None:
        self.write("PUBLISH", NEWS, news)

    def expect_server(self) -> None:
        self.expect(_SERVER)

    @property
    def server(self) -> str:
        """A name for the store that changes with each failover or restore. Empty if the store does not tell."""
        return str(self.read(*_SERVER))


class Record:
    """One key of the store. Reads give what it held before this run, unless the class says otherwise."""

    _LENGTH = "STRLEN"

    def __init__(self, records: Records, key: str) -> None:
        self.records, self.key = records, key

    def expect_length(self) -> None:
        self.records.expect((self._LENGTH, self.key))

    def __len__(self) -> int:
        return int(self.records.read(self._LENGTH, self.key))

    def guarded_length(self) -> int:
        """The run is repeated if this has changed by its end."""
        self.guard_length()
        return Record.__len__(self)

    def guard_length(self) -> None:
        self.records.guard((self._LENGTH, self.key))

    def clear(self) -> None:
        self.records.write("UNLINK", self.key)

    def expire_in(self, seconds: int) -> None:
        self.records.write("EXPIRE", self.key, seconds)

    def take(self, other: Self) -> None:
        """Become what the other is, which is left empty."""
        self.records.write("REPLACE", other.key, self.key)


class Text(Record):
    def expect(self) -> None:
        self.records.expect(("GET", self.key))

    def get(self) -> str:
        return str(self.records.read("GET", self.key) or "")

    def decoded(self) -> Any:
        """Its JSON, or an empty object."""
        return from_json(self.get() or "{}")

    def set(self, text: str) -> None:
        self.records.write("SET", self.key, text)


class Names(Record):
    """A set. `all` shows this run's changes."""

    _LENGTH = "SCARD"

    def __init__(self, records: Records, key: str) -> None:
        super().__init__(records, key)
        self._changed: dict[str, bool] = {}

    def all(self) -> list[str]:
        """Sorted."""
        names = dict.fromkeys(self.records.read("SMEMBERS", self.key), True) | self._changed
        return sorted(name for name, is_in in names.items() if is_in)

    def expect(self) -> None:
        self.records.expect(("SMEMBERS", self.key))

    def guarded_has(self, name: str) -> bool:
        self.records.guard(("SISMEMBER", self.key, name))
        return bool(self.records.read("SISMEMBER", self.key, name))

    def add(self, name: str) -> None:
        self._changed[name] = True
        self.records.write("SADD", self.key, name)

    def remove(self, name: str) -> None:
        self._changed[name] = False
        self.records.write("SREM", self.key, name)


class Times(Record):
    """Names, each with a time, and sorted by it."""

    _LENGTH = "ZCARD"

    def __setitem__(self, name: str, time_s: float | None) -> None:
        """None removes the name."""
        self.records.write(*(("ZREM", self.key, name) if time_s is None else ("ZADD", self.key, time_s, name)))

    def bring_forward(self, name: str, time_s: float) -> None:
        self.records.write("ZADD", self.key, "LT", time_s, name)

    def guarded_time(self, name: str) -> float:
        """Infinite if the name is absent."""
        self.records.guard(("ZSCORE", self.key, name))
        return float("inf" if (time_s := self.records.read("ZSCORE", self.key, name)) is None else time_s)

    def earliest(self, count: int | None = None) -> dict[str, float]:
        """That many, or all."""
        found = self.records.read("ZRANGE", self.key, 0, (count or 0) - 1, "WITHSCORES")
        return dict(zip(found[::2], map(float, found[1::2]), strict=True))

    def count_until(self, time_s: float) -> int:
        return int(self.records.read("ZCOUNT", self.key, "-inf", time_s))


class Index(Record):
    """Names, listed under headings. Neither may have a control character."""

    _LENGTH = "ZCARD"

    def _under(self, heading: str) -> Command:
        return "ZRANGEBYLEX", self.key, f"[{heading}\n", f"({heading}\v"

    def expect(self, heading: str) -> None:
        self.records.expect(self._under(heading))

    def under(self, heading: str) -> list[str]:
        return [entry.partition("\n")[2] for entry in self.records.read(*self._under(heading))]

    def add(self, heading: str, name: str) -> None:
        self.records.write("ZADD", self.key, 0, f"{heading}\n{name}")

    def remove(self, heading: str, name: str) -> None:
        self.records.write("ZREM", self.key, f"{heading}\n{name}")


class Hash(Record):
    """Texts by name. Reads show this run's changes."""

    _LENGTH = "HLEN"

    def __init__(self, records: Records, key: str) -> None:
        super().__init__(records, key)
        self._source: str | None = key
        """Where the store has the fields that this run has not changed."""
        self._changed: dict[str, str | None] = {}

    def guard(self, *fields: str) -> None:
        """The run is repeated if these fields, or any, have changed by its end."""
        for field in fields:
            self.records.guard(("HGET", self.key, field))
        if not fields:
            self.records.guard(("HGETALL", self.key))

    def expect(self, fields: Iterable[str] | None = None) -> None:
        """These fields, or all."""
        if self._source and fields is None:
            self.records.expect(("HGETALL", self._source))
        elif self._source and fields:
            self.records.expect_fields(self._source, fields)

    def _stored(self, field: str) -> str | None:
        return self.records.read_field(self._source, field) if self._source else None

    def get(self, field: str) -> str | None:
        return self._changed[field] if field in self._changed else self._stored(field)

    def decoded(self, field: str) -> Any:
        """The field's JSON, or an empty object."""
        return from_json(self.get(field) or "{}")

    def all(self) -> dict[str, str]:
        stored = self.records.read("HGETALL", self._source) if self._source else {}
        return {field: text for field, text in (stored | self._changed).items() if text is not None}

    def stored_names(self) -> list[str]:
        return list(self.records.read("HKEYS", self.key))

    def changed_names(self) -> list[str]:
        return list(self._changed)

    def expect_size(self, field: str) -> None:
        if self._source:
            self.records.expect(("HSTRLEN", self._source, field))

    def size(self, field: str) -> int:
        """The length of a field that this run has not set, without reading it."""
        return int(self.records.read("HSTRLEN", self._source, field)) if self._source else 0

    def __contains__(self, field: str) -> bool:
        return self.get(field) is not None

    def __len__(self) -> int:
        self.expect(self._changed)
        growth = sum((text is not None) - (self._stored(field) is not None) for field, text in self._changed.items())
        return growth + (int(self.records.read("HLEN", self._source)) if self._source else 0)

    def __setitem__(self, field: str, text: str | None) -> None:
        """None removes the field."""
        self._changed[field] = text
        self.records.write(*(("HDEL", self.key, field) if text is None else ("HSET", self.key, field, text)))

    def update(self, texts: Mapping[str, str | None] | Iterable[tuple[str, str | None]]) -> None:
        for field, text in dict(texts).items():
            self[field] = text

    def add_to(self, counter: str, amount: int) -> None:
        """This neither reads the field, nor shows in later reads."""
        self.records.write("HINCRBY", self.key, counter, amount)

    def pop(self, field: str) -> str | None:
        if (text := self.get(field)) is not None:
            self[field] = None
        return text

    def clear(self) -> None:
        self._source, self._changed = None, {}
        super().clear()

    def take(self, other: "Hash", *, copy: bool = False) -> None:
        """Become what the other is. That one is left empty, unless this is to be a copy."""
        self._source, self._changed = other._source, dict(other._changed)
        self.records.write(*(("COPY", other.key, self.key, "REPLACE") if copy else ("REPLACE", other.key, self.key)))
        if not copy:
            other._source, other._changed = None, {}


class Queue(Record):
    """Texts, first in and first out. Its length shows this run's changes."""

    _LENGTH = "LLEN"

    def __init__(self, records: Records, key: str) -> None:
        super().__init__(records, key)
        self._source, self._pushed, self._popped = key, 0, 0

    def __len__(self) -> int:
        return int(self.records.read("LLEN", self._source)) + self._pushed - self._popped

    def expect(self) -> None:
        self.records.expect(("LRANGE", self.key, 0, -1))

    def all(self) -> list[str]:
        return list(self.records.read("LRANGE", self.key, 0, -1))

    def guard_ends(self) -> None:
        """The run is repeated if its length or its oldest text has changed by the end."""
        self.guard_length()
        self.records.guard(("LINDEX", self.key, 0))

    def push(self, text: str) -> None:
        self._pushed += 1
        self.records.write("RPUSH", self.key, text)

    def pop(self) -> str:
        """The oldest, which must have been there before this run."""
        self.records.write("LPOP", self.key)
        self._popped += 1
        return str(self.records.read("LINDEX", self._source, self._popped - 1))

    def keep_newest(self, count: int) -> None:
        self.records.write("LTRIM", self.key, -count, -1)

    def take(self, other: "Queue") -> None:
        self._source, self._pushed, self._popped = other.key, 0, 0
        super().take(other)
