"""The parts that a view is made of. They hold plain text, which each format escapes in its own way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

T = TypeVar("T")
MOST_ROWS = 12


class Block(Protocol):
    macro: ClassVar[str]
    """The macro in formats/templates/blocks.html that draws it."""


@dataclass(frozen=True)
class Text:
    macro: ClassVar[str] = "text"
    text: str


@dataclass(frozen=True)
class Heading:
    macro: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Bullets:
    macro: ClassVar[str] = "bullets"
    items: Sequence[str]


@dataclass(frozen=True)
class Table:
    macro: ClassVar[str] = "table"
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    """The columns to align right."""
    marked: int | None = None
    """The row to set in bold."""
    bars: Sequence[float] = ()
    """A length from 0 to 1 for each row."""
    note: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    """A section with none is left out."""


@dataclass(frozen=True)
class Page:
    title: str
    answer: Sequence[str]
    figures: Sequence[tuple[str, str]]
    """Headline figures, each with its caption."""
    warnings: Sequence[str]
    sections: Sequence[Section]


def first_rows(
    columns: Sequence[str], entries: Sequence[T], row: Callable[[T], Sequence[str]], numeric: Sequence[int] = ()
) -> Table:
    """Make a table of the first few entries, which says how many it leaves out."""
    note = f"The first {MOST_ROWS} of {len(entries):,} are shown." if len(entries) > MOST_ROWS else ""
    return Table(columns, [row(entry) for entry in entries[:MOST_ROWS]], numeric, note=note)
