"""A cache for what a log says again with every uplink, such as a gateway's names and position."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_MOST_REMEMBERED = 4096


def remembered(*keys: str) -> Callable[[Callable[[dict[str, Any]], T]], Callable[[dict[str, Any]], T]]:
    """For a function that reads only these keys, whose values recur in a log. One of the first two is an id."""

    def decorate(read: Callable[[dict[str, Any]], T]) -> Callable[[dict[str, Any]], T]:
        last: dict[str, tuple[list[Any], T]] = {}

        def remembering(one: dict[str, Any]) -> T:
            values = [*map(one.get, keys)]
            known = last.get(name := str(values[0] or values[1]))
            if known is None or known[0] != values:
                if len(last) == _MOST_REMEMBERED:
                    last.clear()
                known = last[name] = values, read(one)
            return known[1]

        return remembering

    return decorate
