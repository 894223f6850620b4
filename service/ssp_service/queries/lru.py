"""A least-recently-used cache, bounded by the total size of its values."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

V = TypeVar("V")


class LruCache(Generic[V]):
    """The newest entry is kept even if it exceeds the capacity. Not thread-safe."""

    def __init__(self, capacity: int) -> None:
        self._free = capacity
        self._entries: OrderedDict[Hashable, tuple[V, int]] = OrderedDict()

    def get(self, key: Hashable) -> V | None:
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return self._entries[key][0]

    def put(self, key: Hashable, value: V, size: int) -> None:
        self.forget(key)
        self._entries[key] = value, size
        self._free -= size
        while self._free < 0 and len(self._entries) > 1:
            self.forget(next(iter(self._entries)))

    def forget(self, key: Hashable) -> None:
        if key in self._entries:
            self._free += self._entries.pop(key)[1]
