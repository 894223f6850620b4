"""Read heights from GeoTIFF and .hgt files onto a grid. This module loads rasterio, so import it only when needed.

Only the named local file is read. URLs, GDAL's virtual paths, VRT and every other format are refused, and side files
(.ovr, .msk, .tfw, .aux.xml) and overviews are ignored, because any of them could make GDAL download something.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError
from pyproj.network import set_network_enabled  # type: ignore[attr-defined]
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

from ssp_documents.errors import InputError
from ssp_propagation.diffraction import Samples
from ssp_propagation.grid import MOST_CELLS, Grid, interpolate
from ssp_propagation.paths import Floats
from ssp_propagation.plane import Plane

_METRES_PER_UNIT = {
    **dict.fromkeys(["", "m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "international foot"], 0.3048),
    **dict.fromkeys(["us survey foot", "us survey feet", "us-ft", "ftus", "foot_us"], 1200 / 3937),
    **dict.fromkeys(["dm", "decimetre", "decimeter"], 0.1),
    **dict.fromkeys(["cm", "centimetre", "centimeter"], 0.01),
}
_KNOTS = 65
"""Projections are computed at this many points a side, and interpolated between them."""


def read_tiles(files: Sequence[Path | str], plane: Plane) -> list["Tile"]:
    """Read the files' headers. The finest tile comes first."""
    # PROJ would otherwise fetch datum grids, if the user's environment allows it.
    set_network_enabled(False)
    tiles = [Tile(file, plane) for file in files]
    for tile in tiles:
        if not plane.is_geographic and tile.crs != tiles[0].crs:
            raise _error(
                tile.file,
                f"has another projection than {tiles[0].file}, so x_m and y_m cannot be coordinates in both. "
                "Give the sites lat and lon.",
            )
    return sorted(tiles, key=lambda tile: tile.pixel_m)


class Tile:
    """One file of heights, and where it lies on the plane."""

    def __init__(self, file: Path | str, plane: Plane) -> None:
        self.file, self._plane = file, plane
        with _opened(file) as raster:
            if raster.count > 2 or raster.colorinterp[0].name == "palette" or "complex" in raster.dtypes[0]:
                raise _error(file, "is a picture, not heights. Give an elevation model, which has one band.")
            if raster.transform.is_identity or raster.transform.is_degenerate:
                raise _error(file, "does not say where it lies. Export it as a GeoTIFF with its coordinates inside.")
            self.crs = CRS.from_wkt(raster.crs.to_wkt()).to_2d() if raster.crs else None
            self._size = np.array([raster.width, raster.height])
            self._from_pixels = np.reshape(raster.transform[:6], (2, 3))
            metres_per_unit = _metres_per_unit(file, raster)
            self._scale_m, self._offset_m = raster.scales[0] * metres_per_unit, raster.offsets[0] * metres_per_unit
            self._from_lon_lat = self._transformer()
        knots = np.linspace(0, 1, _KNOTS)
        xy_m = self._to_plane(np.stack(np.meshgrid(knots, knots), axis=-1).reshape(-1, 2) * self._size)
        xy_m[~np.isfinite(xy_m)] = np.nan
        gaps_m = np.linalg.norm(np.diff(xy_m.reshape(_KNOTS, _KNOTS, 2), axis=0), axis=-1)
        if not np.any(gaps_m > 0):
            raise _error(file, "has coordinates that are not on the Earth. Check its projection with gdalinfo.")
        self.low_m, self.high_m = np.nanmin(xy_m, axis=0), np.nanmax(xy_m, axis=0)
        self.pixel_m = float(np.nanmedian(gaps_m) * (_KNOTS - 1) / self._size[1])

    def paint(self, grid: Grid, heights_m: Samples, is_mapped: np.ndarray[Any, np.dtype[np.bool_]]) -> None:
        """Fill in the heights that are still NaN, and mark the cells that lie on this tile, voids included."""
        rows, columns = grid.shape
        knots = np.linspace(0, 1, _KNOTS)
        cells = np.stack(np.meshgrid(knots * (columns - 1), knots * (rows - 1)), axis=-1).reshape(-1, 2)
        spread_rows, spread_columns = _spreading(rows), _spreading(columns).T
        for pixels in self._to_pixels(grid.south_west_m + cells * grid.cell_m):
            low = np.maximum(np.floor(pixels.min(axis=0)) - 2, 0)
            high = np.minimum(np.ceil(pixels.max(axis=0)) + 2, self._size)
            if not np.isfinite(pixels).all() or np.any(low >= high):
                continue
            window_m = self._read_m(low, high)
            size = np.array(window_m.shape[::-1])
            in_window = ((pixels - low) * size / (high - low)).T.reshape(2, _KNOTS, _KNOTS) @ spread_columns
            for start in range(0, rows, 64):
                block = slice(start, start + 64)
                x, y = spread_rows[block] @ in_window
                # The tolerance leaves no crack between tiles that abut.
                is_inside = (x > -0.01) & (x < size[0] + 0.01) & (y > -0.01) & (y < size[1] + 0.01)
                is_mapped[block] |= is_inside
                wanted = is_inside & np.isnan(heights_m[block])
                # A pixel's height is that of its centre.
                heights_m[block][wanted] = interpolate(window_m, y[wanted] - 0.5, x[wanted] - 0.5)

    def _read_m(self, low: Floats, high: Floats) -> Samples:
        """Read a window, skipping pixels if it is too large. Voids are NaN."""
        stride = max(1, np.sqrt((high - low).prod() / (2 * MOST_CELLS)))
        width, height = np.maximum(np.round((high - low) / stride), 2).astype(int)
        window = ((int(low[1]), int(high[1])), (int(low[0]), int(high[0])))
        with _opened(self.file) as raster, np.errstate(over="ignore", invalid="ignore"):
            stored = raster.read(1, window=window, out_shape=(height, width), masked=True)
            heights_m: Samples = stored.data.astype(np.float32) * self._scale_m + self._offset_m
        # Many files use these values for voids without declaring them.
        is_void = np.ma.getmaskarray(stored) | (stored.data == -9999) | (stored.data == -32768)
        heights_m[is_void | (heights_m < -11_000) | (heights_m > 9000)] = np.nan
        return heights_m

    def _transformer(self) -> Transformer | None:
        if not self._plane.is_geographic:
            if self.crs and self.crs.is_geographic:
                raise _error(
                    self.file,
                    "is in degrees, but the sites have x_m and y_m. Give the sites lat and lon, or give a projected "
                    "GeoTIFF in which x_m and y_m are the easting and northing.",
                )
            return None
        if not self.crs:
            raise _error(self.file, "names no projection. Assign one, as in `gdal_translate -a_srs EPSG:32633`.")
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


def _metres_per_unit(file: Path | str, raster: Any) -> float:
    """Heights are in the band's unit, which GDAL also takes from a vertical datum. Without one they are in metres."""
    unit = (raster.units[0] or "").strip()
    if unit.lower() not in _METRES_PER_UNIT:
        raise _error(file, f"has values in {unit!r}. Give an elevation model in metres or feet.")
    return _METRES_PER_UNIT[unit.lower()]


@contextmanager
def _opened(file: Path | str) -> Iterator[Any]:
    path = Path(file).absolute()
    try:
        path.open("rb").close()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise _error(
            file, f"cannot be opened ({reason}). Name a .hgt or GeoTIFF file on this machine: nothing is downloaded."
        ) from error
    is_hgt = path.suffix.lower() == ".hgt"
    try:
        with (
            rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO", GDAL_CACHEMAX=32 << 20),
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.open(path, driver="SRTMHGT" if is_hgt else "GTiff", OVERVIEW_LEVEL="NONE") as raster,
        ):
            yield raster
    except (ProjError, CRSError) as error:
        raise _error(file, "has a projection that PROJ cannot use. Convert it with gdalwarp.") from error
    except (RasterioError, UnicodeError) as error:
        problem = (
            "is not a whole .hgt tile. It must be named for its south-west corner, as in N33E035.hgt, and hold "
            "1201 or 3601 heights a side."
            if is_hgt
            else "is not a GeoTIFF, or is damaged. Unpack an archive, and convert other formats with gdal_translate."
        )
        raise _error(file, problem) from error


def _error(file: Path | str, problem: str) -> InputError:
    return InputError.at("terrain", f"The terrain file {file} {problem}")
