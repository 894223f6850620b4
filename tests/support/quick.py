"""Which of a test's cases `make test` runs."""

import pytest


def few_quick(cases, quick=3):
    """For `parametrize`: the first few cases as they are, and the rest marked slow. A tuple is several arguments."""
    rows = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*row, marks=() if place < quick else pytest.mark.slow) for place, row in enumerate(rows)]
