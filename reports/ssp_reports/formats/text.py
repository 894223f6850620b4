"""Labelled rows for a terminal."""

import textwrap
from collections.abc import Iterable

from ssp_reports.blocks import Row

_LABEL_WIDTH = 12


def as_lines(rows: Iterable[Row], width: int) -> str:
    wrapper = textwrap.TextWrapper(width, subsequent_indent=" " * _LABEL_WIDTH, break_on_hyphens=False)
    lines = []
    for label, text in rows:
        wrapper.initial_indent = label.ljust(_LABEL_WIDTH)
        lines.append(wrapper.fill(text) + "\n")
    return "".join(lines)
