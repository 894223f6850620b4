"""Report an import's decisions and skipped rows on standard error."""

import sys
from collections import defaultdict

from ssp_documents.errors import InputError
from ssp_documents.units import counted, some

TOLERATED_SHARE = 0.1
_TOLD = 3


class AmbiguousError(InputError):
    """The input has two interpretations, and a flag must choose one. Even one such row stops the import."""


def say(text: str) -> None:
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in text), file=sys.stderr)


class LeftOut:
    """Collects skipped rows by reason, to report them together."""

    def __init__(self, source: str) -> None:
        self._source, self._rows = source, defaultdict[str, list[int]](list)

    def add(self, row: int, reason: str) -> None:
        self._rows[reason].append(row)

    def tell(self) -> None:
        for reason, rows in self._rows.items():
            say(f"{self._source}: left out {counted(len(rows), 'row')} ({some(rows)}): {reason}.")


class BadRows:
    """Collects bad rows. A few give warnings. Many stop the import, as the file has then probably been misread."""

    def __init__(self, source: str) -> None:
        self._source, self._first, self.count = source, list[InputError](), 0
        self.is_strict = False
        """Whether even one bad row stops the reading."""

    def add(self, error: InputError) -> None:
        """The error names the file, the row and the fix."""
        if self.is_strict or isinstance(error, AmbiguousError):
            raise error
        self.count += 1
        self._first += [error][: _TOLD - len(self._first)]

    def settle(self, rows: int, fewest_good: int = 1) -> None:
        """Warn of the bad rows, or raise if over one and over a tenth of all `rows` are bad, or too few are good."""
        if self.count and (rows - self.count < fewest_good or self.count > max(1, TOLERATED_SHARE * rows)):
            tally = f" Bad rows: {self.count} of {rows}." if self.count > 1 else ""
            raise InputError.at(self._first[0].mistakes[0][0], f"{self._first[0]}{tally}")
        for error in self._first:
            say(f"Warning: left out 1 row. {error}")
        if more := self.count - len(self._first):
            say(f"Warning: {self._source}: left out {counted(more, 'more bad row')}.")
