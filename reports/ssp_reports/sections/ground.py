"""Lay out the terrain under a map, as bands of height."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator

from ssp_documents.provenance import Relief
from ssp_documents.state import Position
from ssp_reports.sections.chart import round_step

_MOST_BANDS = 10


@dataclass(frozen=True)
class Ground:
    bands: list[str]
    """SVG paths. Each covers the ground above one height, so that higher ground lies under more of them."""
    caption: str


def ground_of(relief: Relief, pixel: Callable[[Position], tuple[int, int]]) -> Ground | None:
    heights_m = np.array(relief.heights_m, dtype=float)
    if np.isnan(heights_m).all():
        return None
    low_m, high_m = np.nanmin(heights_m), np.nanmax(heights_m)
    step_m = round_step(max((high_m - low_m) / _MOST_BANDS, 5))
    (left, bottom), (right, top) = pixel(relief.south_west), pixel(relief.north_east)
    rows, columns = heights_m.shape
    contours = contour_generator(np.linspace(left, right, columns), np.linspace(bottom, top, rows), heights_m)
    bands = []
    for level in range(math.floor(low_m / step_m), math.floor(high_m / step_m) + 1):
        rings = [
            ring
            for points, offsets in zip(*contours.filled(level * step_m - 0.5, high_m + 1), strict=True)
            for ring in np.split(points, offsets[1:-1])
        ]
        bands.append("".join("M" + " ".join(f"{x:.0f},{y:.0f}" for x, y in ring) + "z" for ring in rings))
    return Ground(bands, f"Ground from {low_m:,.0f} to {high_m:,.0f} m, darker by each {step_m:g} m")
