"""Schedule links by multicolouring the conflict graph, with one colour for each tick of the frame."""

import itertools

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints

MOST_CONFLICTS = 100_000
"""The most conflicts to process, over all passes together."""
_TICKS = 4096
_PASSES = 8


def colour_classes(conflicts: Bools, busy: Floats) -> list[tuple[Ints, float]]:
    """Return link sets with their shares, from the best of a few passes. Links that overran go earlier next pass."""
    conflicts = conflicts & ~np.eye(len(busy), dtype=bool)
    rivals, need = [np.flatnonzero(row).tolist() for row in conflicts], np.ceil(busy * _TICKS).astype(np.int64)
    urgency, passes = np.asarray(need + 0.3 * (conflicts @ need + need), dtype=np.float64), []
    for _ in range(min(_PASSES, MOST_CONFLICTS // max(int(conflicts.sum()), 1))):
        ticks = _dsatur(rivals, need.tolist(), urgency)
        overrun = np.array([(own >> _TICKS).bit_count() for own in ticks])
        passes.append((overrun.sum(), ticks))
        urgency = urgency + _TICKS * (0.05 * (overrun > 0) + 0.01 * (conflicts @ (overrun > 0)))
    ticks = min(passes, key=lambda found: found[0])[1]
    size = max(own.bit_length() for own in ticks) // 8 + 1
    packed = np.frombuffer(b"".join(own.to_bytes(size, "little") for own in ticks), np.uint8).reshape(-1, size)
    frame = np.unpackbits(packed, axis=1, bitorder="little")
    edges = np.flatnonzero(np.diff(frame, prepend=0, append=0).any(axis=0)).tolist()
    return [(np.flatnonzero(frame[:, start]), (end - start) / _TICKS) for start, end in itertools.pairwise(edges)]


def _dsatur(rivals: list[list[int]], need: list[int], urgency: Floats) -> list[int]:
    """Colour by DSATUR: the link with the most barred ticks takes the earliest free ones. Ticks are bits."""
    ticks, barred, extra, key = [0] * len(need), [0] * len(need), urgency.tolist(), urgency.copy()
    for _ in need:
        link = int(key.argmax())
        key[link] = -np.inf
        ticks[link] = own = _earliest_free(barred[link], need[link])
        for rival in rivals[link]:
            if not ticks[rival]:
                barred[rival] |= own
                key[rival] = barred[rival].bit_count() + extra[rival]
    return ticks


def _earliest_free(barred: int, count: int) -> int:
    end = count
    while (missing := count - (free := ((1 << end) - 1) & ~barred).bit_count()) > 0:
        # Step over the barred run that follows, as nothing in it can help.
        ahead = barred >> end
        end += missing + (ahead ^ (ahead + 1)).bit_length() - 1
    return free
