"""Writing something large beside the live data, in pieces that hold up no other command.

A rule then moves it into place. Until then it expires by itself.
"""

import itertools
import secrets
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from ssp_service.store.backend import Backend

T = TypeVar("T")

DRAFT_TTL_S = 600
_PIECE_BYTES = 2**18


def draft_key() -> str:
    return f"ssp:draft:{secrets.token_hex(8)}"


def pieces(items: Iterable[T], size_of: Callable[[T], int], most: int) -> Iterator[list[T]]:
    """Runs of items whose sizes add up to `most` at the most, unless one alone is larger."""
    piece: list[T] = []
    total = 0
    for item in items:
        size = size_of(item)
        if piece and total + size > most:
            yield piece
            piece, total = [], 0
        piece.append(item)
        total += size
    if piece:
        yield piece


def stage_hash(backend: Backend, key: str, fields: Iterable[tuple[str, str]]) -> None:
    for piece in pieces(fields, lambda pair: 100 + len(pair[1]), _PIECE_BYTES):
        backend.run(("HSET", key, *itertools.chain(*piece)), ("EXPIRE", key, DRAFT_TTL_S))


def stage_sorted_set(backend: Backend, key: str, members: Iterable[str]) -> None:
    """Every score is 0."""
    for piece in pieces(members, lambda _: 100, _PIECE_BYTES):
        backend.run(("ZADD", key, *(part for member in piece for part in (0, member))), ("EXPIRE", key, DRAFT_TTL_S))


def stage_list(backend: Backend, key: str, items: Iterable[str]) -> None:
    for piece in pieces(items, len, _PIECE_BYTES):
        backend.run(("RPUSH", key, *piece), ("EXPIRE", key, DRAFT_TTL_S))
