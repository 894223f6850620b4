"""What the plots share."""

import math
from collections.abc import Iterable
from typing import Any

from ssp_documents.nodes import Device, Node

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#999999"


def scatter(axes: Any, label: str, things: Iterable[Node | Device], **style: Any) -> None:
    if points := [thing.position.east_north for thing in things if thing.position]:
        axes.scatter(*zip(*points, strict=True), label=label, **style)


def as_map(axes: Any, latitude: float | None, adjustable: str | None = None) -> None:
    """Name the axes, and give both the same scale. Without a latitude, positions are in metres."""
    axes.set_aspect(1 / max(math.cos(math.radians(latitude or 0)), 0.01), adjustable)
    east, north = ("Metres east", "Metres north") if latitude is None else ("Longitude", "Latitude")
    axes.set(xlabel=east, ylabel=north)
    axes.ticklabel_format(useOffset=False)
