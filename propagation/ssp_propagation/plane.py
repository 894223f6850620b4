"""Convert positions to metres on one local plane, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ssp_documents.errors import InputError
from ssp_documents.nodes import Position
from ssp_propagation.paths import Floats


@dataclass(frozen=True)
class Plane:
    """Positions in `x_m` and `y_m` stay as they are. Those in `lat` and `lon` get an azimuthal equidistant projection.

    Within 300 km of its centre, that projection keeps every distance to 0.04%.
    """

    centre_lon_lat: tuple[float, float] | None = None

    @classmethod
    def around(cls, positions: Sequence[Position]) -> Self:
        """Centre the plane on the median position, so that one mistyped site does not distort the rest."""
        if not positions or positions[0].lat is None:
            return cls()
        lon, lat = np.radians(_east_north(positions, is_geographic=True)).T
        # Unit vectors have no jump at the date line.
        x, y, z = np.median([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
        return cls((float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))))

    @property
    def is_geographic(self) -> bool:
        return self.centre_lon_lat is not None

    def xy_m(self, positions: Sequence[Position]) -> Floats:
        """Metres east and north, shape (n, 2)."""
        east_north = _east_north(positions, self.is_geographic)
        return self.from_lon_lat(east_north) if self.is_geographic else east_north

    def lon_lat(self, xy_m: Floats) -> Floats:
        """Degrees east and north, shape (n, 2). Only a geographic plane has them."""
        return self._project(xy_m, inverse=True)

    def from_lon_lat(self, lon_lat: Floats) -> Floats:
        return self._project(lon_lat, inverse=False)

    def _project(self, points: Floats, inverse: bool) -> Floats:
        if self.centre_lon_lat is None:
            raise InputError.at("position", "Positions in x_m and y_m have no place on the Earth. Give lat and lon.")
        from pyproj import Proj

        lon, lat = self.centre_lon_lat
        projection = Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84")
        # As lists, because pyproj mistakes an array of one element for a scalar.
        return np.column_stack(projection(points[:, 0].tolist(), points[:, 1].tolist(), inverse=inverse))


def _east_north(positions: Sequence[Position], is_geographic: bool) -> Floats:
    if any((position.lat is not None) != is_geographic for position in positions):
        raise InputError.at(
            "position", "Some positions have lat and lon, and others x_m and y_m. Give them all in the same way."
        )
    return np.array([position.east_north for position in positions], dtype=float).reshape(-1, 2)
