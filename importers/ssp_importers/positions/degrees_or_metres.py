"""Tell whether columns called x and y hold metres or degrees, and if degrees, which of them is the latitude."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from ssp_importers.notes import AmbiguousError
from ssp_importers.positions.columns import NEAR_DEG
from ssp_importers.tables.table import Table

Point = tuple[float, float]
Axes = tuple[str, str]
"""What x and y hold."""

_ORDERS = {("lon", "lat"): 1, ("lat", "lon"): -1}
"""Each with the step that puts a point's longitude first."""
_SMALL_NETWORK = 5
"""Sites that span less than this are too close together to be likely in metres."""


@dataclass
class OtherSites:
    """What an import's other lists show about its positions."""

    near: Point | None = None
    """A site's longitude and latitude."""
    are_in_metres: bool = False
    undecided: list[Point] = field(default_factory=list)
    """Their x and y, where those could be degrees too."""


def points_of(table: Table, pair: tuple[str, str]) -> list[Point]:
    pairs = ((table.unitless(row, pair[0]), table.unitless(row, pair[1])) for row in table.rows)
    return [(x, y) for x, y in pairs if x is not None and y is not None]


def possible_orders(points: Sequence[Point]) -> list[Axes]:
    """The orders in which the points, apart from a few strays, lie on the globe."""
    if not points:
        return []
    sizes = np.quantile(np.abs(points), 0.8, axis=0, method="lower")
    return [axes for axes, step in _ORDERS.items() if (sizes[::step] <= (180, 90)).all()]


def axes_in_degrees(table: Table, pair: tuple[str, str], points: Sequence[Point], others: OtherSites) -> Axes | None:
    """What x and y hold, or None for metres. Raises `AmbiguousError` if only the user can tell."""
    orders, placed = possible_orders(points), [point for point in points if any(point)]
    if others.near and placed:
        middle = [median(values) for values in zip(*placed, strict=True)]
        away_deg, axes = min((math.dist(middle[:: _ORDERS[axes]], others.near), axes) for axes in orders)
        if away_deg < NEAR_DEG:
            return axes
    if others.are_in_metres or not placed:
        return None
    placed += [point for point in others.undecided if any(point)]
    if not _look_like_degrees(placed, is_on_an_axis=not all(map(all, points))):
        return None
    x, y = map(table.heading, pair)
    meanings = {("lon", "lat"): f"if {x} is longitude", ("lat", "lon"): f"if {x} is latitude", ("x", "y"): "for metres"}
    flags = [f"--column '{a}={x}' --column '{b}={y}' {meanings[a, b]}" for a, b in (*orders, ("x", "y"))]
    raise AmbiguousError.at("", f"{table.source}: {x} and {y} could be degrees or metres. Give {', or '.join(flags)}.")


def _look_like_degrees(points: Sequence[Point], is_on_an_axis: bool) -> bool:
    """A site's own grid starts near its origin. Degrees lie far from theirs, compared with how far they spread."""
    lows, highs = np.quantile(points, (0.1, 0.9), axis=0, method="nearest")
    width = float(max(highs - lows))
    offset = math.hypot(*(max(low, -high, 0) for low, high in zip(lows, highs, strict=True)))
    values = [value for point in points for value in point]
    is_tight = 0 < width < min(_SMALL_NETWORK, offset / 5)
    if 2 * sum(round(value, 3) != value for value in values) >= len(values):
        return offset > width / 2
    if all(value.is_integer() for value in values):
        return is_tight and not is_on_an_axis
    if is_on_an_axis:
        return is_tight
    is_far_west = max(x for x, _ in points) < -30
    # A building's plan may start some way from its origin, so a wide spread has to lie further out.
    return is_far_west or offset > (width / 2 if width < _SMALL_NETWORK else 3 * width)
