"""The stored records as one run of a rule sees them: read on demand, with its own changes laid on top."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, Protocol, TypeVar

from pydantic_core import from_json, to_json

Command = tuple[str | float, ...]
"""In Redis's vocabulary, which the store in memory speaks too."""
T = TypeVar("T")
_LONGEST_COMMAND = 1000


def compact(value: object) -> str:
    return to_json(value).decode()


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
        if ("HGETALL", key) in self._replies or ("HGETALL", key) in self._expected:
            whole: dict[str, str] = self.read("HGETALL", key)
            return whole.get(field)
        if field not in self._fields[key]:
            self.expect_fields(key, [field])
            self.load()
        return self._fields[key][field]

    def write(self, *command: str | float) -> None:
        self.writes.append(command)

    def members(self, key: str) -> set[str]:
        """Of a set."""
        if key not in self._views:
            self._views[key] = set(self.read("SMEMBERS", key))
        found: set[str] = self._views[key]
        return found

    def set_member(self, key: str, member: str, is_in: bool) -> None:
        (self.members(key).add if is_in else self.members(key).discard)(member)
        self.write("SADD" if is_in else "SREM", key, member)

    def hash(self, key: str) -> "Hash":
        view: Hash = self._views[key] if key in self._views else self._views.setdefault(key, Hash(self, key))
        return view

    def queue(self, key: str) -> "Queue":
        view: Queue = self._views[key] if key in self._views else self._views.setdefault(key, Queue(self, key))
        return view


class Hash:
    """Texts by name."""

    def __init__(self, records: Records, key: str) -> None:
        self.records, self.key = records, key
        self._source: str | None = key
        """Where the store has the fields that this run has not changed."""
        self._changed: dict[str, str | None] = {}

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

    def pop(self, field: str) -> str | None:
        if (text := self.get(field)) is not None:
            self[field] = None
        return text

    def clear(self) -> None:
        self._source, self._changed = None, {}
        self.records.write("UNLINK", self.key)

    def take(self, other: "Hash", *, copy: bool = False) -> None:
        """Become what the other is. That one is left empty, unless this is to be a copy."""
        self._source, self._changed = other._source, dict(other._changed)
        self.records.write(*(("COPY", other.key, self.key, "REPLACE") if copy else ("REPLACE", other.key, self.key)))
        if not copy:
            other._source, other._changed = None, {}


class Queue:
    """Texts, first in and first out."""

    def __init__(self, records: Records, key: str) -> None:
        self._records, self.key, self._source = records, key, key
        self._pushed, self._popped = 0, 0

    def expect(self) -> None:
        self._records.expect(("LLEN", self._source))

    def __len__(self) -> int:
        return int(self._records.read("LLEN", self._source)) + self._pushed - self._popped

    def push(self, text: str) -> None:
        self._pushed += 1
        self._records.write("RPUSH", self.key, text)

    def pop(self) -> str:
        """The oldest, which must have been there before this run."""
        self._records.write("LPOP", self.key)
        self._popped += 1
        return str(self._records.read("LINDEX", self._source, self._popped - 1))

    def take(self, key: str) -> None:
        """Become the list that was staged under this key."""
        self._source, self._pushed, self._popped = key, 0, 0
        self._records.write("REPLACE", key, self.key)


class _HasFields(Protocol):
    fields: Hash


class Field(Generic[T]):
    """An attribute that is kept under its own name in its owner's `fields`. Setting it to None removes it."""

    def __init__(self, parse: Callable[[str], T], default: T) -> None:
        self._parse, self._default = parse, default

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: _HasFields, _: object = None) -> T:
        return self._parse(stored) if (stored := owner.fields.get(self._name)) else self._default

    def __set__(self, owner: _HasFields, value: T | None) -> None:
        owner.fields[self._name] = None if value is None else str(int(value) if isinstance(value, bool) else value)


def whole() -> Field[int]:
    return Field(int, 0)


def flag() -> Field[bool]:
    return Field("1".__eq__, False)


def seconds() -> Field[float]:
    """A time or a duration; 0 where there is none."""
    return Field(float, 0.0)


def text() -> Field[str]:
    return Field(str, "")
