"""The ground under radio paths, level or from terrain files, and the diffraction loss over it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ssp_documents.errors import InputError
from ssp_propagation.diffraction import Profiles, Samples, delta_bullington_db
from ssp_propagation.grid import Grid, interpolate
from ssp_propagation.paths import Ends, Floats, Ints
from ssp_propagation.plane import Plane

Bools = NDArray[np.bool_]

CLUTTER_GAP_M = 30.0
"""From an antenna to the nearest clutter. The loss depends on it, so it must not vary with a map's resolution."""
LOWEST_LAND_M = -440.0
"""The shore of the Dead Sea."""

_POINT_COUNTS = np.unique(np.geomspace(4, 2048, 48).astype(np.int64))
"""A profile has one of these few numbers of points, so that many profiles fit one array."""
_POINTS_AT_ONCE = 100_000


class Ground(Protocol):
    @property
    def notes(self) -> list[str]:
        """Sentences for the user, on what was assumed where the files did not tell."""

    def covers(self, xy_m: Floats) -> Bools:
        """Whether a file gives the height at each place. It does not in a void, or off the map."""

    def ground_m(self, xy_m: Floats) -> Floats:
        """The height above sea level at each place."""

    def diffraction_db(self, a: Ends, b: Ends, frequency_hz: float, clutter_m: float) -> Floats:
        """The median loss beyond free space from a[i] to b[i], for vertical polarisation over land.

        Clutter stands on all the ground that is at least 30 m from both ends. A path shorter than 60 m has no such
        ground: its loss is that of a 60 m path, scaled down in proportion to its length.
        """


class _Profiled(ABC):
    """Computes the loss from profiles of the ground, a few hundred at a time."""

    def diffraction_db(self, a: Ends, b: Ends, frequency_hz: float, clutter_m: float) -> Floats:
        distance_m = np.hypot(*(b.xy_m - a.xy_m).T)
        length_m = np.maximum(distance_m, 2 * CLUTTER_GAP_M)
        sizes = np.searchsorted(_POINT_COUNTS[:-1], self._points_needed(length_m))
        loss_db = np.empty(len(a))
        for size in np.unique(sizes):
            count, alike = int(_POINT_COUNTS[size]), np.flatnonzero(sizes == size)
            between = self._spacing(count - 2).astype(np.float32)[:, None]
            for rows in np.array_split(alike, len(alike) * count // _POINTS_AT_ONCE + 1):
                start, end = a[rows], b[rows]
                gap = np.maximum(CLUTTER_GAP_M / length_m[rows], 1e-6).astype(np.float32)
                along = np.empty((count, len(rows)), np.float32)
                along[0], along[1:-1], along[-1] = 0, gap + between * (1 - 2 * gap), 1
                ground_m = self._profiles_m(start.xy_m, end.xy_m, along)
                profiles = Profiles(length_m[rows], along, ground_m, float(clutter_m))
                loss_db[rows] = delta_bullington_db(profiles, start.height_m, end.height_m, frequency_hz)
        return np.asarray(loss_db * distance_m / length_m)

    @abstractmethod
    def _points_needed(self, length_m: Floats) -> Floats | Ints: ...

    @abstractmethod
    def _spacing(self, count: int) -> Floats:
        """Where the points between the ends lie, from 0 to 1."""

    @abstractmethod
    def _profiles_m(self, a_m: Floats, b_m: Floats, along: Samples) -> Samples: ...


class Flat(_Profiled):
    """A smooth Earth at sea level, for when there are no terrain files."""

    def __init__(self) -> None:
        self.notes: list[str] = []

    def covers(self, xy_m: Floats) -> Bools:
        return np.zeros(len(xy_m), dtype=bool)

    def ground_m(self, xy_m: Floats) -> Floats:
        return np.zeros(len(xy_m))

    def _points_needed(self, length_m: Floats) -> Ints:
        return np.full(len(length_m), 24)

    def _spacing(self, count: int) -> Floats:
        # Closer near the ends, where a low antenna has its horizon.
        return np.sin(np.linspace(0, np.pi / 2, count)) ** 2

    def _profiles_m(self, a_m: Floats, b_m: Floats, along: Samples) -> Samples:
        return np.zeros_like(along)


@dataclass(frozen=True)
class Terrain(_Profiled):
    """Heights from the user's files, on a grid that spans the sites."""

    grid: Grid
    heights_m: Samples
    is_known: Bools
    """For each cell, whether its height came from a file."""
    notes: list[str]

    @classmethod
    def read(cls, files: Sequence[Path | str], plane: Plane, xy_m: Floats, margin_m: float = 0) -> Self:
        """Read the rectangle that holds the sites `xy_m`, and a margin, from GeoTIFF and .hgt files in any projections.

        - Where files overlap, the finest one that has a height wins.
        - `x_m` and `y_m` are taken as the easting and northing, in metres, of the files' own projection.
        - Voids are interpolated from their edges. Off the map, the ground has the height of the nearest mapped place.
        - Ground below 0 m is sea, and is raised to 0 m. But if most sites stand on such ground, and none below
          -440 m, it is land, and is raised only to the lowest site.
        - It is an error if the files have no height at any site.
        """
        from ssp_propagation.rasters import read_tiles

        if not files or not len(xy_m):
            raise InputError.at("terrain", "Terrain needs at least one file, and one site with a position.")
        tiles = read_tiles(files, plane)
        low_m, high_m = xy_m.min(axis=0), xy_m.max(axis=0)
        near = [tile for tile in tiles if np.all(tile.low_m <= high_m + 100) and np.all(tile.high_m >= low_m - 100)]
        if not near:
            raise _no_site_covered(files, plane, xy_m)
        # A site far off the map must not make the grid coarser.
        bounds_m = np.min([tile.low_m for tile in near], axis=0), np.max([tile.high_m for tile in near], axis=0)
        cell_m = float(np.clip(near[0].pixel_m / 2, 5, 50))
        grid = Grid.over(np.clip(low_m - margin_m, *bounds_m), np.clip(high_m + margin_m, *bounds_m), cell_m)
        heights_m, is_mapped = np.full(grid.shape, np.nan, np.float32), np.zeros(grid.shape, dtype=bool)
        for tile in near:
            tile.paint(grid, heights_m, is_mapped)

        terrain = cls(grid, heights_m, ~np.isnan(heights_m), [])
        if not terrain.covers(xy_m).any():
            raise _no_site_covered(files, plane, xy_m)
        terrain.notes.extend(
            f"{tile.file} lies away from the sites, and is unused." for tile in tiles if tile not in near
        )
        if grid.cell_m > max(2 * near[0].pixel_m, CLUTTER_GAP_M):
            terrain.notes.append(
                f"The sites span so much ground that heights are read every {grid.cell_m:.0f} m, though the terrain "
                f"has one every {near[0].pixel_m:.0f} m. Narrow ridges may be missed."
            )
        terrain._fill_gaps(is_mapped, xy_m)
        terrain._raise_sea(xy_m)
        return terrain

    def covers(self, xy_m: Floats) -> Bools:
        return self._touches(self.is_known, xy_m)

    def ground_m(self, xy_m: Floats) -> Floats:
        return interpolate(self.heights_m, *self.grid.rows_columns(xy_m)).astype(float)

    def _touches(self, cells: Bools, xy_m: Floats) -> Bools:
        """Whether each place is on the grid, and one of the four cells around it is marked."""
        places = np.array(self.grid.rows_columns(xy_m))
        last = np.array(cells.shape)[:, None] - 1
        row, column = np.clip(places, 0, last - 1).astype(int)
        is_marked = cells[row, column] | cells[row + 1, column] | cells[row, column + 1] | cells[row + 1, column + 1]
        return np.asarray(is_marked & np.all((places >= 0) & (places <= last), axis=0))

    def _fill_gaps(self, is_mapped: Bools, xy_m: Floats) -> None:
        from rasterio.fill import fillnodata
        from scipy.ndimage import distance_transform_edt

        is_on_map = self._touches(is_mapped, xy_m)
        is_void = is_mapped & ~self.is_known
        if is_void.any():
            filled_m = fillnodata(
                np.nan_to_num(self.heights_m), self.is_known.astype(np.uint8), max_search_distance=100
            )
            # Beyond its search distance, fillnodata leaves the zeros that it was given.
            is_filled = is_void & (filled_m != 0)
            self.heights_m[is_filled] = filled_m[is_filled]
            self.notes.append(
                f"The terrain has voids in {_share(is_void)} of the area, and under "
                f"{np.sum(is_on_map & ~self.covers(xy_m)):,} of {len(xy_m):,} sites. They were filled from their edges."
            )
        if (is_missing := np.isnan(self.heights_m)).any():
            rows, columns = distance_transform_edt(is_missing, return_distances=False, return_indices=True)
            self.heights_m[:] = self.heights_m[rows, columns]
        rule = "The ground there is given the height of the nearest mapped place. Add the missing tiles."
        # The grid's margin may pass the edge of a map that holds every path.
        is_off_map = ~is_mapped[2:-2, 2:-2]
        if not is_on_map.all():
            self.notes.append(f"The terrain files leave out {np.sum(~is_on_map):,} of {len(xy_m):,} sites. {rule}")
        elif is_off_map.mean() > 0.05:
            self.notes.append(f"The terrain files leave out {_share(is_off_map)} of the area between the sites. {rule}")

    def _raise_sea(self, xy_m: Floats) -> None:
        sites_m = self.ground_m(xy_m[self.covers(xy_m)])
        is_land = np.mean(sites_m < 0) > 0.5 and sites_m.min() >= LOWEST_LAND_M
        if is_land:
            self.notes.append(
                f"Most sites are below sea level, so the ground is taken as dry land down to {sites_m.min():.0f} m, "
                "the lowest site's height."
            )
        elif (is_sea := self.heights_m < 0).any():
            self.notes.append(
                f"The terrain is below sea level in {_share(is_sea)} of the area, and under {np.sum(sites_m < 0):,} of "
                f"{len(xy_m):,} sites. This is taken as sea, and raised to 0 m."
            )
        np.maximum(self.heights_m, sites_m.min() if is_land else 0, out=self.heights_m)

    def _points_needed(self, length_m: Floats) -> Floats:
        return length_m / max(self.grid.cell_m, CLUTTER_GAP_M) + 2

    def _spacing(self, count: int) -> Floats:
        return np.linspace(0, 1, count)

    def _profiles_m(self, a_m: Floats, b_m: Floats, along: Samples) -> Samples:
        rows, columns = (
            start.astype(np.float32) + along * (end - start).astype(np.float32)
            for start, end in zip(self.grid.rows_columns(a_m), self.grid.rows_columns(b_m), strict=True)
        )
        return interpolate(self.heights_m, rows, columns)


def _share(cells: Bools) -> str:
    return f"{cells.mean():.1%}" if cells.mean() >= 0.001 else "under 0.1%"


def _no_site_covered(files: Sequence[Path | str], plane: Plane, xy_m: Floats) -> InputError:
    if plane.centre_lon_lat:
        lon, lat = plane.centre_lon_lat
        advice = (
            f"lat {lat:.3f}, lon {lon:.3f}. Give the tiles of that place, or check that lat and lon are not swapped."
        )
    else:
        x_m, y_m = np.median(xy_m, axis=0)
        advice = (
            f"x_m {x_m:.0f}, y_m {y_m:.0f}. These must be the files' easting and northing, or else give lat and lon."
        )
    names = ", ".join(map(str, files))
    return InputError.at("terrain", f"The terrain in {names} has no height at any site. The sites are around {advice}")
