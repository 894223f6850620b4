"""Account for every row of a file: kept, merged into an earlier row, or skipped for a stated reason."""

from collections import Counter, defaultdict

from ssp_documents.errors import InputError
from ssp_documents.units import counted
from ssp_importers.notes import AmbiguousError, say

TOLERATED_SHARE = 0.1
_ROWS_NAMED = 10
_ERRORS_SHOWN = 3


class Tally:
    """One file's rows. Count each in `read`, then call at most one of `merge`, `skip` and `reject`. The rest are kept.

    Only counts and the first few row numbers are stored, so a file may be of any length.
    """

    def __init__(self, source: str, noun: str = "row") -> None:
        self.read = self.rejected = 0
        self.is_strict = False
        """Whether even one bad row stops the reading."""
        self._source, self._noun, self._errors = source, noun, list[InputError]()
        self._counts, self._first_rows = Counter[tuple[str, str]](), defaultdict[tuple[str, str], list[int]](list)

    def merge(self, row: int, reason: str) -> None:
        """The row is about the same thing as an earlier row, and adds no entry of its own."""
        self._note(("merged", reason), row)

    def skip(self, row: int, reason: str) -> None:
        """Nothing of the row is used. The reason is a clause, such as "it has no position"."""
        self._note(("left out", reason), row)

    def reject(self, error: InputError) -> None:
        """The row is bad. The error names the file, the row and the fix."""
        if self.is_strict or isinstance(error, AmbiguousError):
            raise error
        self.rejected += 1
        if self.rejected <= _ERRORS_SHOWN:
            self._errors.append(error)

    def add(self, other: "Tally") -> None:
        """Count in the file's other rows, which were read elsewhere."""
        self.read, self.rejected = self.read + other.read, self.rejected + other.rejected
        self._errors = [*self._errors, *other._errors][:_ERRORS_SHOWN]
        self._counts += other._counts
        for outcome, rows in other._first_rows.items():
            self._first_rows[outcome] = sorted([*self._first_rows[outcome], *rows])[:_ROWS_NAMED]

    def _note(self, outcome: tuple[str, str], row: int) -> None:
        self._counts[outcome] += 1
        if self._counts[outcome] <= _ROWS_NAMED:
            self._first_rows[outcome].append(row)

    def summarise(self, fewest_good: int = 1) -> None:
        """Print the bad rows, the reasons and the totals.

        Raises `InputError` instead if over one and over a tenth of the rows are bad, or too few are good. The file has
        then probably been misread.
        """
        bad = self.rejected
        if bad and (self.read - bad < fewest_good or bad > max(1, TOLERATED_SHARE * self.read)):
            share = f" Bad rows: {bad} of {self.read}." if bad > 1 else ""
            raise InputError.at(self._errors[0].mistakes[0][0], f"{self._errors[0]}{share}")
        for error in self._errors:
            say(f"Warning: left out 1 row. {error}")
        if more := bad - len(self._errors):
            say(f"Warning: {self._source}: left out {counted(more, 'more bad row')}.")
        for (verb, reason), count in self._counts.items():
            rows = ", ".join(map(str, self._first_rows[verb, reason]))
            rows += f" and {count - _ROWS_NAMED:,} more" if count > _ROWS_NAMED else ""
            say(f"{self._source}: {verb} {counted(count, self._noun)} ({rows}): {reason}.")
        merged = sum(count for (verb, _), count in self._counts.items() if verb == "merged")
        skipped = self._counts.total() - merged + bad
        totals = f"kept {self.read - merged - skipped:,}, merged {merged:,}, skipped {skipped:,}"
        say(f"{self._source}: read {counted(self.read, self._noun)}: {totals}.")
