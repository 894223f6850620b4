"""The ground from terrain files, with its gaps filled and its water marked."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from ssp_documents.errors import InputError
from ssp_documents.prediction import BelowSeaLevel, TerrainOptions
from ssp_documents.units import some
from ssp_propagation.diffraction import Samples
from ssp_propagation.grid import Grid, interpolate
from ssp_propagation.ground import CLUTTER_GAP_M, Profiled
from ssp_propagation.paths import Bools, Floats, Ints
from ssp_propagation.plane import Plane
from ssp_propagation.sea import flood

_IF_SEA = "If that is sea, give --voids sea."


@dataclass(frozen=True)
class Terrain(Profiled):
    """Heights from the user's files, on a grid that spans the sites."""

    grid: Grid
    heights_m: Samples
    is_known: Bools
    """For each cell, whether its height came from a file."""
    is_water: Bools
    notes: list[str]
    ranges: list[str]
    """The heights that were read from each file, in words."""

    @classmethod
    def read(
        cls,
        files: Sequence[Path | str],
        plane: Plane,
        xy_m: Floats,
        margin_m: float = 0,
        options: TerrainOptions | None = None,
    ) -> Self:
        """Read the rectangle that holds the sites `xy_m`, and a margin, from GeoTIFF and .hgt files in any projections.

        - Where files overlap, the finest one that has a height other than 0 wins.
        - `x_m` and `y_m` are taken as the easting and northing, in metres, of the files' own projection.
        - Voids are interpolated from their edges. Off the map, the ground has the height of the nearest mapped place.
        - It is an error if the files have no height at any site.
        """
        from ssp_propagation.rasters import Painting, read_tiles

        if not files or not len(xy_m):
            raise InputError.at("terrain", "Terrain needs at least one file, and one site with a position.")
        options = options or TerrainOptions()
        tiles = read_tiles(files, plane, options)
        low_m, high_m = xy_m.min(axis=0), xy_m.max(axis=0)
        near = [tile for tile in tiles if np.all(tile.low_m <= high_m + 100) and np.all(tile.high_m >= low_m - 100)]
        if not near:
            raise _no_site_covered(files, plane, xy_m)
        # A site far off the map must not make the grid coarser.
        bounds_m = np.min([tile.low_m for tile in near], axis=0), np.max([tile.high_m for tile in near], axis=0)
        cell_m = float(np.clip(near[0].pixel_m / 2, 5, 50))
        grid = Grid.over(np.clip(low_m - margin_m, *bounds_m), np.clip(high_m + margin_m, *bounds_m), cell_m)
        painting = Painting(grid)
        for tile in near:
            tile.paint(painting)
        is_zero = np.isnan(painting.heights_m) & ~np.isnan(painting.with_zeros_m)
        heights_m = np.where(is_zero, painting.with_zeros_m, painting.heights_m)

        notes = [doubt for tile in near for doubt in tile.doubts]
        notes += [
            f"{t.file} lies away from the sites, and is unused." for t in tiles if t.file.is_named and t not in near
        ]
        ranges = [f"{round(t.range_m[0]):,} to {round(t.range_m[1]):,} m in {t.file.name}" for t in near if t.range_m]
        terrain = cls(grid, heights_m, ~np.isnan(heights_m), np.zeros(grid.shape, dtype=bool), notes, ranges)
        if not terrain.covers(xy_m).any():
            raise _no_site_covered(files, plane, xy_m)
        if is_zero.any() and not options.below_sea_level and (odd := [t.file.name for t in near if t.has_odd_zeros]):
            notes.append(
                f"A border or a hole of zeros, with no shore, covers {_share(is_zero)} of the area in {some(odd)}. "
                "It is read as 0 m. If it is missing data, give --nodata 0, and if it is sea, --below-sea-level sea."
            )
        if grid.cell_m > max(2 * near[0].pixel_m, CLUTTER_GAP_M):
            notes.append(
                f"The sites span so much ground that heights are read every {grid.cell_m:.0f} m, though the terrain "
                f"has one every {near[0].pixel_m:.0f} m. Narrow ridges may be missed."
            )
        if options.voids == "sea":
            terrain._flood_gaps(xy_m)
        else:
            terrain._fill_gaps(painting.is_mapped, xy_m)
        terrain._find_sea(xy_m, options.below_sea_level, int(np.ceil(near[0].pixel_m / grid.cell_m)))
        return terrain

    def covers(self, xy_m: Floats) -> Bools:
        return self._touches(self.is_known, xy_m)

    def ground_m(self, xy_m: Floats) -> Floats:
        return interpolate(self.heights_m, *self.grid.rows_columns(xy_m)).astype(float)

    def _nearest(self, rows: Samples, columns: Samples) -> tuple[Ints, Ints]:
        height, width = self.grid.shape
        return np.clip(rows + 0.5, 0, height - 1).astype(int), np.clip(columns + 0.5, 0, width - 1).astype(int)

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
                f"{np.sum(is_on_map & ~self.covers(xy_m)):,} of {len(xy_m):,} sites. They were filled from their "
                f"edges. {_IF_SEA}"
            )
        if (is_missing := np.isnan(self.heights_m)).any():
            rows, columns = distance_transform_edt(is_missing, return_distances=False, return_indices=True)
            self.heights_m[:] = self.heights_m[rows, columns]
        rule = f"The ground there is given the height of the nearest mapped place. Add the missing tiles. {_IF_SEA}"
        # The grid's margin may pass the edge of a map that holds every path.
        rows, columns = self._nearest(*self.grid.rows_columns(xy_m))
        is_off_map = ~is_mapped[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        if not is_on_map.all():
            self.notes.append(f"The terrain files leave out {np.sum(~is_on_map):,} of {len(xy_m):,} sites. {rule}")
        elif is_off_map.mean() > 0.01:
            self.notes.append(f"The terrain files leave out {_share(is_off_map)} of the area between the sites. {rule}")

    def _flood_gaps(self, xy_m: Floats) -> None:
        if at_sea := np.sum(~self.covers(xy_m)):
            self.notes.append(f"The terrain has no height at {at_sea:,} of {len(xy_m):,} sites, so they are at sea.")
        self.is_water[:] = ~self.is_known
        self.heights_m[self.is_water] = 0

    def _find_sea(self, xy_m: Floats, told: BelowSeaLevel | None, shore_cells: int) -> None:
        if told == "land":
            return
        sites = self._nearest(*self.grid.rows_columns(xy_m[self.covers(xy_m)]))
        # Voids that were taken as sea must not join it to a basin on land.
        is_low = (self.heights_m <= 0) & ~self.is_water
        on_land = np.zeros((2, 0), int) if told else np.array(sites)
        is_sea = flood(self.heights_m, is_low, on_land, shore_cells)
        self.is_water[is_sea] = True
        if is_sea.any() and not told:
            self.notes.append(
                f"Ground at or below sea level is taken as sea, level and with no clutter, in {_share(is_sea)} of "
                f"the area and under {is_sea[sites].sum():,} of {len(xy_m):,} sites. If it is dry, give "
                "--below-sea-level land."
            )
        if (is_dry := is_low & ~is_sea).any():
            self.notes.append(
                f"Sites stand at or below sea level, so the ground around them is taken as dry land down to "
                f"{round(self.heights_m[is_dry].min()):,} m. If they are afloat, give --below-sea-level sea."
            )

    def _points_needed(self, length_m: Floats) -> Floats:
        return length_m / max(self.grid.cell_m, CLUTTER_GAP_M) + 2

    def _spacing(self, count: int) -> Floats:
        return np.linspace(0, 1, count)

    def _profiles_m(self, a_m: Floats, b_m: Floats, along: Samples) -> tuple[Samples, Bools | None]:
        rows, columns = (
            start.astype(np.float32) + along * (end - start).astype(np.float32)
            for start, end in zip(self.grid.rows_columns(a_m), self.grid.rows_columns(b_m), strict=True)
        )
        is_water = self.is_water[self._nearest(rows, columns)] if self._has_water else None
        return interpolate(self.heights_m, rows, columns), is_water

    @cached_property
    def _has_water(self) -> bool:
        return bool(self.is_water.any())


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
