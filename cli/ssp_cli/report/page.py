"""The parts of a report's page, and how they become HTML. Every text is escaped on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Protocol, TypeVar

from jinja2 import Environment, PackageLoader, StrictUndefined

from ssp_cli.files import write_text

T = TypeVar("T")
MOST_ROWS = 12


class Block(Protocol):
    macro: ClassVar[str]
    """The macro in templates/blocks.html that draws it."""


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


def write(page: Page, path: Path) -> None:
    templates = Environment(
        loader=PackageLoader("ssp_cli.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    sections = [section for section in page.sections if section.blocks]
    write_text(path, templates.get_template("page.html").render(page=page, sections=sections) + "\n")
