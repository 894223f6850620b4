"""Generate candidate sites on a grid."""

import math

import numpy as np

from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState, Node, Position
from ssp_solver.radio.propagation import EARTH_RADIUS_M

MOST_CANDIDATES = 5000
GRID_PREFIX = "grid-"


def with_grid(state: NetworkState, spacing_m: float) -> NetworkState:
    """Add a candidate every `spacing_m`, over the bounding box of the devices and the base stations."""
    if not 0 < spacing_m < math.inf:
        raise InputError.at("grid", f"The grid's spacing is {spacing_m:g}. Write metres above 0, such as 500.")
    if not (spots := [device.position for device in state.devices if device.position]):
        raise InputError.at("grid", "No device has a position to lay a grid over. Give positions, or list candidates.")
    spots += [node.position for node in state.nodes if node.position and node.role == "base_station"]
    points, geographic = np.array([spot.east_north for spot in spots]), spots[0].lat is not None
    step = np.full(2, spacing_m)
    if geographic:
        # Longitudes are counted from the first, so that a town may straddle the date line.
        points[:, 0] = (points[:, 0] - points[0, 0] + 180) % 360 - 180 + points[0, 0]
        step = np.degrees(step / EARTH_RADIUS_M) / [max(math.cos(math.radians(points[:, 1].mean())), 0.01), 1]
    low, high = points.min(axis=0), points.max(axis=0)
    counts = np.floor((high - low) / step) + 1
    if counts.prod() > MOST_CANDIDATES:
        wider = (
            f"{1.05 * spacing_m * max(math.sqrt(counts.prod() / MOST_CANDIDATES), counts.max() / MOST_CANDIDATES):,.0f}"
        )
        finding = f"A grid of {spacing_m:g} m has {counts.prod():,.0f} sites, and the most is {MOST_CANDIDATES:,}."
        raise InputError.at("grid", f"{finding} Try {wider} m.")
    origin, taken, nodes = (low + high - (counts - 1) * step) / 2, {node.id for node in state.nodes}, list(state.nodes)
    for column, row in np.ndindex(*counts.astype(np.int64).tolist()):
        east, north = (origin + step * (column, row)).tolist()
        where = (
            Position(lon=round((east + 180) % 360 - 180, 6), lat=round(north, 6))
            if geographic
            else Position(x_m=round(east, 1), y_m=round(north, 1))
        )
        if (name := f"{GRID_PREFIX}{column}-{row}") not in taken:
            nodes.append(Node(id=name, role="candidate", position=where))
    return state.model_copy(update={"nodes": nodes})
