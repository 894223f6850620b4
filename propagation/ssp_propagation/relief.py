"""Sample the terrain coarsely, for the maps in reports."""

import numpy as np

from ssp_documents.nodes import Position
from ssp_documents.provenance import Relief
from ssp_propagation.plane import Plane
from ssp_propagation.terrain import Terrain

_CELLS_A_SIDE = 64


def relief_of(terrain: Terrain, plane: Plane) -> Relief:
    """The samples are evenly spaced in the state's own coordinates, as a map's pixels are."""
    grid = terrain.grid
    # The grid has a margin of two cells or more, which may lie off the files.
    low_m, span_m = grid.south_west_m + 2 * grid.cell_m, grid.cell_m * np.maximum(np.array(grid.shape[::-1]) - 6.0, 1)
    columns, rows = np.maximum(np.round(_CELLS_A_SIDE * span_m / span_m.max()), 2).astype(int)
    corners = np.array([low_m, low_m + span_m])
    names = ("lon", "lat") if plane.is_geographic else ("x_m", "y_m")
    (west, south), (east, north) = corners = (plane.lon_lat(corners) if plane.is_geographic else corners).round(6)
    # Across the date line, the eastern edge has the lower longitude.
    eastings = np.linspace(west, east + 360 * (east < west), columns)
    points = np.stack(np.meshgrid(eastings, np.linspace(south, north, rows)), axis=-1).reshape(-1, 2)
    xy_m = plane.from_lon_lat(points) if plane.is_geographic else points
    heights_m = terrain.ground_m(xy_m).round().astype(int).astype(object)
    heights_m[~terrain.covers(xy_m)] = None
    south_west, north_east = (Position.parse(dict(zip(names, one, strict=True))) for one in corners.tolist())
    return Relief(south_west=south_west, north_east=north_east, heights_m=heights_m.reshape(rows, columns).tolist())
