"""The parts that a view is made of. They hold plain text, which each format escapes in its own way."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from ssp_documents.state import Position

MOST_ROWS = 12
Row = tuple[str, str]
"""A label and its text, in a summary for the terminal."""


class Sheet(NamedTuple):
    """Every entry of a result, with unrounded values, for another program to read."""

    columns: Sequence[str]
    rows: Iterable[dict[str, Any]]


class Feature(NamedTuple):
    """A point or a line on a map. It has no shape if a position is unknown."""

    kind: str
    properties: dict[str, Any]
    positions: Sequence[Position | None]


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
class Signatures:
    macro: ClassVar[str] = "signatures"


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
    about: str = ""
    """A note on the report itself, such as its currency and its inputs."""


def labelled(label: str, lines: Iterable[str | None], repeat: bool = False) -> list[Row]:
    """Make a row of each line that is not empty. Only the first has the label, unless `repeat` is set."""
    return [(label if repeat or not i else "", line) for i, line in enumerate(filter(None, lines))]


def first_rows(columns: Sequence[str], rows: Sequence[Sequence[str]], numeric: Sequence[int] = ()) -> Table:
    """Make a table of the first few rows, which says how many it leaves out."""
    note = f"The first {MOST_ROWS} of {len(rows):,} are shown." if len(rows) > MOST_ROWS else ""
    return Table(columns, rows[:MOST_ROWS], numeric, note=note)
