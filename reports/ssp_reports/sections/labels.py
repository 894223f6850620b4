"""Find room on a map for the names of its marks."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

Pixel = tuple[int, int]
_LONGEST = 18
_LETTER, _SMALL_LETTER = (8.5, 15), (6.3, 11)
"""The width and the height, in pixels."""
_MARK = 7
_DISTANCES = (11, 26, 44, 66)
_BEARINGS = (0, 180, 270, 90, 315, 45, 225, 135)


class Label(NamedTuple):
    x: int
    y: int
    anchor: str
    text: str
    is_small: bool
    leader: str
    """An SVG path to its mark, if that is not next to it."""


def _shortened(name: str) -> str:
    """Long names often differ only in their ends."""
    return name if len(name) <= _LONGEST else f"{name[:10]}…{name[11 - _LONGEST :]}"


def _spots(name: str, mark: Pixel, is_small: bool) -> Iterator[tuple[Label, tuple[float, ...]]]:
    """The nearest first, each with its left, top, right and bottom."""
    text, (letter, height) = _shortened(name), _SMALL_LETTER if is_small else _LETTER
    for distance in _DISTANCES:
        for bearing in _BEARINGS:
            east, south = round(math.cos(math.radians(bearing)), 2), round(math.sin(math.radians(bearing)), 2)
            reach = distance - 4 * is_small
            x, y = round(mark[0] + east * reach), round(mark[1] + south * reach)
            leader = f"M{mark[0]} {mark[1]}L{x} {y}" * (distance > _DISTANCES[0])
            anchor, share = ("start", 0.0) if east > 0 else ("end", 1.0) if east < 0 else ("middle", 0.5)
            left, y = x - share * letter * len(text), round(y + south * height / 2)
            yield (
                Label(x, y, anchor, text, is_small, leader),
                (left, y - height / 2, left + letter * len(text), y + height / 2),
            )


def labels_for(named: Sequence[tuple[str, Pixel, bool]], marks: Sequence[Pixel], size: Pixel) -> list[Label]:
    """Each name, with its mark and whether it is small, gets the nearest spot that covers the least."""
    taken = np.array([(x - _MARK, y - _MARK, x + _MARK, y + _MARK) for x, y in marks], dtype=float).reshape(-1, 4)
    labels = []
    for name, mark, is_small in named:
        spots = list(_spots(name, mark, is_small))
        boxes = np.array([box for _, box in spots])
        shared = np.minimum(boxes[:, None, 2:], taken[:, 2:]) - np.maximum(boxes[:, None, :2], taken[:, :2])
        is_off = (boxes[:, :2] < 0).any(axis=1) | (boxes[:, 2:] > size).any(axis=1)
        best = int(np.argmin(shared.clip(0).prod(axis=2).sum(axis=1) + 1e6 * is_off))
        labels.append(spots[best][0])
        taken = np.vstack([taken, boxes[best]])
    return labels
