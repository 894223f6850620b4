"""What an import tells its user on standard error, so that nothing is decided in silence."""

import sys
from collections import defaultdict

from ssp_solver.units import counted, some


def say(text: str) -> None:
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr)


class LeftOut:
    """Rows by reason, told all at once."""

    def __init__(self, source: str) -> None:
        self._source, self._rows = source, defaultdict[str, list[int]](list)

    def add(self, row: int, reason: str) -> None:
        self._rows[reason].append(row)

    def tell(self) -> None:
        for reason, rows in self._rows.items():
            say(f"{self._source}: left out {counted(len(rows), 'row')} ({some(rows)}): {reason}.")
