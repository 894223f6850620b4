"""Read heights from terrain files onto a grid. This module loads rasterio, so import it only when needed."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from pyproj import Transformer
from pyproj.network import set_network_enabled  # type: ignore[attr-defined]

from ssp_documents.prediction import TerrainOptions
from ssp_propagation.declarations import METRES_PER_UNIT, Declared
from ssp_propagation.diffraction import Samples
from ssp_propagation.grid import MOST_CELLS, Grid, interpolate
from ssp_propagation.paths import Bools, Floats
from ssp_propagation.plane import Plane
from ssp_propagation.symptoms import looks_like, zeros_are_no_sea
from ssp_propagation.terrain_files import TerrainFile, files_in

_LOWEST_M, _HIGHEST_M = -11_000, 9000
_VOIDS, _HIGH_VOIDS = (-9999, -32767, -32768, 32767, 65535), (9999, 99999)
"""Many files use these values for voids without declaring them. The high ones may also be heights, in feet or cm."""
_KNOTS = 65
"""Projections are computed at this many points a side, and interpolated between them."""


def read_tiles(given: Sequence[Path | str], plane: Plane, options: TerrainOptions) -> list["Tile"]:
    """Read the files' headers. The finest tile comes first."""
    # PROJ would otherwise fetch datum grids, if the user's environment allows it.
    set_network_enabled(False)
    tiles = [Tile(file, plane, options) for one in given for file in files_in(one)]
    for tile in tiles:
        if not plane.is_geographic and tile.crs != tiles[0].crs:
            raise tile.file.error(
                f"has another projection than {tiles[0].file}, so x_m and y_m cannot be coordinates in both. "
                "Give the sites lat and lon.",
            )
    if options.terrain_unit:
        unitless = [tile for tile in tiles if not tile.metres_per_unit]
        # A survey in feet is often filled out with a global model, which is in metres without saying so.
        for tile in [tile for tile in unitless if tile.declared.is_on_grid_in_feet] or unitless:
            tile.metres_per_unit = METRES_PER_UNIT[options.terrain_unit]
    return sorted(tiles, key=lambda tile: tile.pixel_m)


class Painting:
    """The heights on a grid, as the tiles fill them in. They are NaN until then."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.heights_m: Samples = np.full(grid.shape, np.nan, np.float32)
        self.with_zeros_m: Samples = self.heights_m.copy()
        """A stored 0 is often a border around the data, so it waits here for any other file's height."""
        self.is_mapped: Bools = np.zeros(grid.shape, dtype=bool)
        """Whether each cell lies on a tile, voids included."""


class Tile:
    """One file of heights, and where it lies on the plane."""

    def __init__(self, file: TerrainFile, plane: Plane, options: TerrainOptions) -> None:
        self.file, self._plane = file, plane
        self.doubts: list[str] = []
        self.range_m: tuple[float, float] | None = None
        """Of the heights that were read."""
        self.has_odd_zeros = False
        with file.opened() as raster:
            if raster.count > 2 or raster.colorinterp[0].name == "palette" or "complex" in raster.dtypes[0]:
                raise file.error("is a picture, not heights. Give an elevation model, which has one band.")
            self.declared = declared = Declared.of(file, raster)
            if declared.transform.is_identity or declared.transform.is_degenerate:
                raise file.error("does not say where it lies. Export it as a GeoTIFF with its coordinates inside.")
            self.crs, self.metres_per_unit = declared.crs, declared.metres_per_unit
            self._voids = [*_VOIDS, *declared.voids, *([] if options.nodata is None else [options.nodata])]
            self._size = np.array([raster.width, raster.height])
            self._from_pixels = np.reshape(declared.transform[:6], (2, 3))
            self._from_lon_lat = self._transformer()
        knots = np.linspace(0, 1, _KNOTS)
        xy_m = self._to_plane(np.stack(np.meshgrid(knots, knots), axis=-1).reshape(-1, 2) * self._size)
        xy_m[~np.isfinite(xy_m)] = np.nan
        gaps_m = np.linalg.norm(np.diff(xy_m.reshape(_KNOTS, _KNOTS, 2), axis=0), axis=-1)
        if not np.any(gaps_m > 0):
            raise file.error("has coordinates that are not on the Earth. Check its projection with gdalinfo.")
        self.low_m, self.high_m = np.nanmin(xy_m, axis=0), np.nanmax(xy_m, axis=0)
        self.pixel_m = float(np.nanmedian(gaps_m) * (_KNOTS - 1) / self._size[1])

    def paint(self, painting: Painting) -> None:
        """Fill in the heights that no earlier tile gave."""
        grid = painting.grid
        rows, columns = grid.shape
        knots = np.linspace(0, 1, _KNOTS)
        cells = np.stack(np.meshgrid(knots * (columns - 1), knots * (rows - 1)), axis=-1).reshape(-1, 2)
        spread_rows, spread_columns = _spreading(rows), _spreading(columns).T
        for pixels in self._to_pixels(grid.south_west_m + cells * grid.cell_m):
            low = np.maximum(np.floor(pixels.min(axis=0)) - 2, 0)
            high = np.minimum(np.ceil(pixels.max(axis=0)) + 2, self._size)
            if not np.isfinite(pixels).all() or np.any(low >= high):
                continue
            window_m, is_zero = self._read_m(low, high)
            layers = [(painting.heights_m, np.where(is_zero, np.nan, window_m))]
            layers += [(painting.with_zeros_m, window_m)] * bool(is_zero.any())
            size = np.array(window_m.shape[::-1])
            in_window = ((pixels - low) * size / (high - low)).T.reshape(2, _KNOTS, _KNOTS) @ spread_columns
            for start in range(0, rows, 64):
                block = slice(start, start + 64)
                x, y = spread_rows[block] @ in_window
                # The tolerance leaves no crack between tiles that abut.
                is_inside = (x > -0.01) & (x < size[0] + 0.01) & (y > -0.01) & (y < size[1] + 0.01)
                painting.is_mapped[block] |= is_inside
                for heights_m, source_m in layers:
                    wanted = is_inside & np.isnan(heights_m[block])
                    # A pixel's height is that of its centre.
                    heights_m[block][wanted] = interpolate(source_m, y[wanted] - 0.5, x[wanted] - 0.5)

    def _read_m(self, low: Floats, high: Floats) -> tuple[Samples, Bools]:
        """Read a window, skipping pixels if it is too large, and mark its stored zeros. Voids are NaN."""
        stride = max(1, np.sqrt((high - low).prod() / (2 * MOST_CELLS)))
        width, height = np.maximum(np.round((high - low) / stride), 2).astype(int)
        part = {"window": ((int(low[1]), int(high[1])), (int(low[0]), int(high[0]))), "out_shape": (height, width)}
        with self.file.opened() as raster, np.errstate(over="ignore", invalid="ignore"):
            stored = raster.read(1, masked=True, **part)
            values = stored.data.astype(np.float32)
            is_void = np.ma.getmaskarray(stored) | np.isin(values, np.array(self._voids, np.float32))
            heights_m: Samples = (values * self.declared.scale + self.declared.offset) * (self.metres_per_unit or 1)
        if not np.any((values > -999) & (values < -900)):
            is_void |= values == -999  # Among depths like it, this is a depth.
        if mask := self.file.beside(".msk"):
            with mask.opened() as raster:
                is_void |= raster.read(1, **part) == 0
        is_too_high = heights_m > _HIGHEST_M
        suspects_m = heights_m[is_too_high & ~is_void & (heights_m < 1e7) & ~np.isin(values, _HIGH_VOIDS)]
        heights_m[is_void | is_too_high | (heights_m < _LOWEST_M)] = np.nan
        is_empty = np.isnan(heights_m).all()
        if len(suspects_m) and (is_empty or not self.metres_per_unit):
            fix = "Give their unit, as in --terrain-unit ft, or --nodata VALUE if that marks a void."
            fix = "Check its unit and its scale with gdalinfo." if self.metres_per_unit else fix
            raise self.file.error(f"would have heights of up to {suspects_m.max():,.0f} m, above any mountain. {fix}")
        if not is_empty:
            self._examine(heights_m, self.pixel_m * stride, stored.itemsize == 1)
        return heights_m, (values == 0) & ~is_void

    def _examine(self, heights_m: Samples, pixel_m: float, is_one_byte: bool) -> None:
        self.range_m = float(np.nanmin(heights_m)), float(np.nanmax(heights_m))
        self.has_odd_zeros |= zeros_are_no_sea(heights_m)
        if self.metres_per_unit:
            return
        is_scaled = self.declared.scale != 1
        if self.declared.is_on_grid_in_feet:
            finding = "is on a grid in feet, and does not say in what unit its heights are."
            if not is_scaled:
                raise self.file.error(f"{finding} Give --terrain-unit ft or --terrain-unit m.")
            fix = "Its scale is taken to give metres. If it gives feet, add --terrain-unit ft."
            self.doubts.append(f"{self.file} {finding} {fix}")
        if not is_scaled and (other := looks_like(heights_m, pixel_m, is_one_byte)):
            fix = "Give an elevation model, or --terrain-unit m if they are heights."
            self.doubts.append(f"The values in {self.file} may not be heights: they look like {other}. {fix}")

    def _transformer(self) -> Transformer | None:
        if not self._plane.is_geographic:
            if self.crs and self.crs.is_geographic:
                raise self.file.error(
                    "is in degrees, but the sites have x_m and y_m. Give the sites lat and lon, or give a projected "
                    "GeoTIFF in which x_m and y_m are the easting and northing.",
                )
            return None
        if not self.crs:
            raise self.file.error("names no projection. Assign one, as in `gdal_translate -a_srs EPSG:32633`.")
        return Transformer.from_crs("EPSG:4326", self.crs, always_xy=True, force_over=True)

    @property
    def _metres_per_map_unit(self) -> float:
        return self.crs.axis_info[0].unit_conversion_factor if self.crs else 1.0

    def _to_plane(self, pixels: Floats) -> Floats:
        on_map: Floats = pixels @ self._from_pixels[:, :2].T + self._from_pixels[:, 2]
        if self._from_lon_lat is None:
            return on_map * self._metres_per_map_unit
        lon_lat = self._from_lon_lat.transform(on_map[:, 0], on_map[:, 1], direction="INVERSE")
        return self._plane.from_lon_lat(np.column_stack(lon_lat))

    def _to_pixels(self, xy_m: Floats) -> Iterator[Floats]:
        """Each way in which the points may fall on the file: its longitudes may be a whole turn from the plane's."""
        if self._from_lon_lat is None:
            ways = [xy_m / self._metres_per_map_unit]
        else:
            lon, lat = self._plane.lon_lat(xy_m).T
            lon = lon[0] + (lon - lon[0] + 180) % 360 - 180
            ways = [np.column_stack(self._from_lon_lat.transform(lon + turn, lat)) for turn in (0, -360, 360)]
        for index, on_map in enumerate(ways):
            if np.isfinite(on_map).all() and not (index and np.allclose(on_map, ways[0])):
                yield (on_map - self._from_pixels[:, 2]) @ np.linalg.inv(self._from_pixels[:, :2]).T


def _spreading(cells: int) -> Floats:
    """The matrix, of shape (cells, knots), that interpolates linearly between the knots."""
    return np.asarray(np.maximum(1 - np.abs(np.linspace(0, _KNOTS - 1, cells)[:, None] - np.arange(_KNOTS)), 0))
