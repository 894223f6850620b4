"""Positions: reading them, and doubting them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssp_cli.importing.formats import Row
from ssp_cli.importing.notes import say
from ssp_cli.importing.table import Table
from ssp_solver.documents.state import Position
from ssp_solver.radio.propagation import distances_m
from ssp_solver.units import counted, some

POSITION_FIELDS = ("lat", "lon", "x", "y", "x_km", "y_km")
_PAIRS = {("lat", "lon"): 1.0, ("x", "y"): 1.0, ("x_km", "y_km"): 1e3}
_FAR = 20
"""Times the median distance from the middle."""


def choose_pair(table: Table, geographic: bool | None = None) -> bool | None:
    """Keep one pair of position columns, if possible of the given kind. Returns whether it is geographic, if any."""
    pairs = [pair for pair in _PAIRS if all(field in table.columns for field in pair)]
    pairs.sort(key=lambda pair: (pair[0] not in table.named, geographic not in (None, pair[0] == "lat")))
    table.drop(*(field for field in POSITION_FIELDS if not pairs or field not in pairs[0]))
    return pairs[0][0] == "lat" if pairs else None


def position_of(table: Table, row: Row) -> dict[str, float] | None:
    for (first, second), factor in _PAIRS.items():
        a, b = table.number(row, first), table.number(row, second)
        if a is None or b is None:
            continue
        for field, value, most in ((first, a, 90), (second, b, 180)):
            if first == "lat" and abs(value) > most:
                swapped = field == "lat" and abs(b) <= 90
                mend = (
                    "Latitude and longitude look swapped: name them with --column"
                    if swapped
                    else "Write decimal degrees"
                )
                raise table.error(row, field, f"is beyond ±{most}°. {mend}")
            if not abs(value * factor) <= 1e9:
                raise table.error(row, field, "is no place on Earth. Correct it")
        return {"lat": a, "lon": b} if first == "lat" else {"x_m": a * factor, "y_m": b * factor}
    return None


def warn_of_odd_places(nodes: Sequence[dict[str, Any]], devices: Sequence[dict[str, Any]]) -> None:
    placed = [(entry["id"], Position(**entry["position"])) for entry in (*nodes, *devices) if "position" in entry]
    if not placed:
        return
    points, geographic = np.array([position.east_north for _, position in placed]), placed[0][1].lat is not None

    def at(east: float, north: float) -> Position:
        return Position.model_construct(lon=east, lat=north) if geographic else Position(x_m=east, y_m=north)

    middle = np.quantile(points, 0.5, axis=0, method="lower")
    away_m = distances_m([position for _, position in placed], [at(*middle)])[:, 0]
    mirrored_m = distances_m([at(north, east) for east, north in points], [at(*middle)])[:, 0]
    usual_m = max(_FAR * float(np.quantile(away_m, 0.5, method="lower")), 5000.0)
    far = away_m > usual_m
    swapped = far & geographic & (mirrored_m < np.maximum(usual_m, away_m / 20))
    for odd, finding in ((swapped, "latitude and longitude look swapped"), (far & ~swapped, "far from all the others")):
        if names := [f"{placed[i][0]} ({away_m[i] / 1e3:,.0f} km off)" for i in np.flatnonzero(odd)]:
            say(f"Warning: {finding} at {counted(len(names), 'site')}: {some(names)}.")
    if geographic and not -60 < middle[1] < 72 and abs(middle[0]) < 72:
        say(f"Warning: the sites lie near a pole, at latitude {middle[1]:.1f}. Latitude and longitude look swapped.")
    if not geographic and len(points) > 1 and 0 < np.ptp(points, axis=0).max() < 1 and np.abs(points).max() <= 180:
        say("Warning: all sites lie within a metre. If x and y are degrees, give --column lon=x --column lat=y.")
