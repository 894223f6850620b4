"""Terrain files with known heights."""

import numpy as np
import rasterio
from pyproj import Proj, Transformer
from rasterio.transform import Affine

from ssp_documents.nodes import Position

LAT, LON = 46.5, 7.5


def _local(lat, lon):
    return Proj(proj="aeqd", lat_0=lat, lon_0=lon, ellps="WGS84")


def position(east_m, north_m, lat=LAT, lon=LON):
    """The place that lies so far east and north of `lat` and `lon`."""
    lon, lat = _local(lat, lon)(east_m, north_m, inverse=True)
    return Position(lat=lat, lon=lon)


def ridge(height_m=120, at_east_m=0, width_m=200, base_m=300):
    """A height function: a ridge that runs north and south over a plain."""
    return lambda east_m, north_m: base_m + height_m * np.exp(-(((east_m - at_east_m) / width_m) ** 2))


def write_geotiff(path, height_m, lat=LAT, lon=LON, *, radius_m=3000, pixel_m=30, centre_m=(0, 0), crs=4326, **options):
    """Write `height_m(east_m, north_m)`, whose arguments are arrays measured from `lat` and `lon`.

    The file is a square around `centre_m`. The options are those of `write_raster`.
    """
    to_map = Transformer.from_crs(4326, crs, always_xy=True, force_over=True)
    centre = position(*centre_m, lat, lon)
    x, y = to_map.transform(centre.lon, centre.lat)
    metres_per_degree = 111_200 * np.array([np.cos(np.radians(lat)), 1])
    x_off, y_off = to_map.transform(*np.array([centre.lon, centre.lat]) + pixel_m / metres_per_degree)
    half = round(radius_m / pixel_m)
    dx, dy = x_off - x, y_off - y
    offsets = np.arange(-half, half) + 0.5
    lon_lat = to_map.transform(*np.meshgrid(x + offsets * dx, y - offsets * dy), direction="INVERSE")
    east_m, north_m = _local(lat, lon)(*lon_lat)
    values = height_m(east_m, north_m) + np.zeros_like(east_m)
    return write_raster(path, values, Affine(dx, 0, x - half * dx, 0, -dy, y + half * dy), to_map.target_crs, **options)


def write_raster(path, values, transform, crs, *, dtype="float32", nodata=None, bands=1, **tags):
    """`tags` are rasterio's `units`, `scales` and `offsets`."""
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, bands, crs, transform, dtype, nodata) as raster:
        raster.write(np.stack([values] * bands).astype(dtype))
        for name, value in tags.items():
            setattr(raster, name, value)
    return path


def write_example_valley(path):
    """Make examples/valley.tif: a made-up floor that rises to the north and south, and a ridge west of the farms."""

    def height_m(east_m, north_m):
        sides_m = 40 * (1 - np.exp(-(((north_m - 0.25 * east_m) / 6000) ** 2)))
        knoll_m = 15 * np.exp(-(((east_m - 5000) / 500) ** 2))
        return ridge(20, 2600, 400, base_m=5)(east_m, north_m) + sides_m + knoll_m

    return write_geotiff(path, height_m, 52, 5, radius_m=9500, pixel_m=150, centre_m=(4000, 5000), dtype="int16")
