"""Account for every row of a file: kept, merged into an earlier row, or skipped for a stated reason."""

from collections import Counter, defaultdict

from ssp_documents.units import counted
from ssp_importers.notes import BadRows, say

_ROWS_NAMED = 10


class Tally:
    """One file's rows. Count each in `read`, then call at most one of `merge`, `skip` and `bad.add`. The rest are kept.

    Only counts and the first few row numbers are stored, so a file may be of any length.
    """

    def __init__(self, source: str, noun: str = "row") -> None:
        self.read, self.bad = 0, BadRows(source)
        self._source, self._noun = source, noun
        self._counts, self._first_rows = Counter[tuple[str, str]](), defaultdict[tuple[str, str], list[int]](list)

    def merge(self, row: int, reason: str) -> None:
        """The row is about the same thing as an earlier row, and adds no entry of its own."""
        self._note(("merged", reason), row)

    def skip(self, row: int, reason: str) -> None:
        """Nothing of the row is used. The reason is a clause, such as "it has no position"."""
        self._note(("left out", reason), row)

    def _note(self, outcome: tuple[str, str], row: int) -> None:
        self._counts[outcome] += 1
        if self._counts[outcome] <= _ROWS_NAMED:
            self._first_rows[outcome].append(row)

    def tell(self, fewest_good: int = 1) -> None:
        """Print the reasons and then the totals. Raises `InputError` instead if too many rows are bad."""
        self.bad.settle(self.read, fewest_good)
        for (verb, reason), count in self._counts.items():
            rows = ", ".join(map(str, self._first_rows[verb, reason]))
            rows += f" and {count - _ROWS_NAMED:,} more" if count > _ROWS_NAMED else ""
            say(f"{self._source}: {verb} {counted(count, self._noun)} ({rows}): {reason}.")
        merged = sum(count for (verb, _), count in self._counts.items() if verb == "merged")
        skipped = self._counts.total() - merged + self.bad.count
        totals = f"kept {self.read - merged - skipped:,}, merged {merged:,}, skipped {skipped:,}"
        say(f"{self._source}: read {counted(self.read, self._noun)}: {totals}.")
