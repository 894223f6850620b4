"""A time limit for a whole command, loading and checking included."""

import time

_STARTED = time.monotonic()
_FOR_THE_REST, _MOST_FOR_THE_REST_S = 0.3, 4.0
_LEAST_S = 1e-3


def left_s(limit_s: float) -> float:
    return max(limit_s - (time.monotonic() - _STARTED), _LEAST_S)


def for_solving_s(limit_s: float) -> float:
    """The time left for solving, after a reserve for verifying and the summary. An invalid limit is returned as is."""
    if not limit_s > 0:
        return limit_s
    return left_s(limit_s) - min(_FOR_THE_REST * left_s(limit_s), _MOST_FOR_THE_REST_S)
