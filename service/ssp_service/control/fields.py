"""Typed attributes that are kept in a stored hash."""

from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

from pydantic_core import from_json

from ssp_service.records import Hash, compact

T = TypeVar("T")


class _HasFields(Protocol):
    fields: Hash


class Field(Generic[T]):
    """An attribute that is kept under its own name in its owner's `fields`. Setting it to None removes it."""

    def __init__(self, parse: Callable[[str], T], default: T, write: Callable[[Any], str] = str) -> None:
        self._parse, self._default, self._write = parse, default, write

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: _HasFields, _: object = None) -> T:
        return self._parse(stored) if (stored := owner.fields.get(self._name)) else self._default

    def __set__(self, owner: _HasFields, value: T | None) -> None:
        owner.fields[self._name] = None if value is None else self._write(value)


def whole() -> Field[int]:
    return Field(int, 0)


def flag() -> Field[bool]:
    return Field("1".__eq__, False, lambda value: str(int(value)))


def seconds() -> Field[float]:
    """A time or a duration; 0 where there is none."""
    return Field(float, 0.0)


def text() -> Field[str]:
    return Field(str, "")


def as_json(default: T) -> Field[T]:
    return Field(from_json, default, compact)
