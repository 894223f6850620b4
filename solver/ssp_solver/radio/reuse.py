"""Convert a state to arrays once, where solving, verifying and summarising would each do it again."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_kept: ContextVar[dict[str, tuple[tuple[object, ...], Any]] | None] = ContextVar("kept", default=None)


@contextlib.contextmanager
def reusing_arrays() -> Iterator[None]:
    """Within this block, `Network.build` keeps its last devices' arrays and its last mesh, and uses them again.

    No state may be changed in place meanwhile. Copies from `model_copy` share whatever they leave unchanged.
    """
    kept = _kept.get()
    token = _kept.set({} if kept is None else kept)
    try:
        yield
    finally:
        _kept.reset(token)


def reused(kind: str, sources: tuple[object, ...], build: Callable[[], T]) -> T:
    """Call `build`, unless the last result of this kind was built from the very same objects."""
    if (kept := _kept.get()) is None:
        return build()
    if kind not in kept or any(old is not new for old, new in zip(kept[kind][0], sources, strict=True)):
        kept.pop(kind, None)
        kept[kind] = sources, build()
    result: T = kept[kind][1]
    return result
