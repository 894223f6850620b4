"""Print progress and summaries."""

import contextlib
import shutil
import sys
from collections.abc import Callable, Iterator

from rich.console import Console

from ssp_documents.base import Document
from ssp_reports.blocks import Row
from ssp_reports.formats.text import as_lines
from ssp_reports.views.kinds import allocation_view
from ssp_solver import Allocation, NetworkState, Progress
from ssp_solver.access_scheme import AnyMargins

_LINE_EVERY_S = 3.0


@contextlib.contextmanager
def progress() -> Iterator[Callable[[Progress], None]]:
    """A spinner on a terminal; elsewhere, a line every few seconds. Both go to standard error."""
    console, next_line_s = Console(stderr=True), _LINE_EVERY_S
    with console.status("loading the solvers") if console.is_terminal else contextlib.nullcontext() as spinner:

        def show(step: Progress) -> None:
            nonlocal next_line_s
            near = "" if step.gap is None else f", within about {max(step.gap, 0):.2%}"
            text = f"{step.elapsed_s:.0f} s: {step.stage}{near}"
            if spinner:
                spinner.update(text)
            elif step.elapsed_s >= next_line_s:
                next_line_s = step.elapsed_s + _LINE_EVERY_S
                print(text, file=sys.stderr)

        yield show


def print_rows(rows: list[Row]) -> None:
    width = min(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else 120
    print(as_lines(rows, max(width, 40)), end="")


def print_result(result: Document, rows: list[Row], as_json: bool) -> None:
    if as_json:
        print(result.to_json())
    else:
        print_rows(rows)


def print_summary(
    state: NetworkState,
    allocation: Allocation,
    alone: Allocation | None,
    seconds: float,
    target_gap: float,
    margins: "AnyMargins | None" = None,
) -> None:
    print_rows(allocation_view(state, allocation).rows(alone, seconds, target_gap, margins))
