"""What a terrain file says about its values: in its header, in its metadata, and in an .aux.xml beside it."""

import re
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from defusedxml import ElementTree
from pyproj import CRS
from rasterio.transform import Affine

from ssp_propagation.terrain_files import TerrainFile

METRES_PER_UNIT = {
    **dict.fromkeys(["m", "metre", "metres", "meter", "meters"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "internationalfoot", "internationalfeet", "footintl"], 0.3048),
    **dict.fromkeys(["ussurveyfoot", "ussurveyfeet", "usft", "ftus", "footus", "usfoot", "usfeet"], 1200 / 3937),
    **dict.fromkeys(["dm", "decimetre", "decimetres", "decimeter", "decimeters"], 0.1),
    **dict.fromkeys(["cm", "centimetre", "centimetres", "centimeter", "centimeters"], 0.01),
    **dict.fromkeys(["mm", "millimetre", "millimetres", "millimeter", "millimeters"], 0.001),
}
_UNIT_KEYS = ("verticalunits", "verticalunit", "zunits", "zunit", "elevationunits", "elevationunit", "units", "unit")
_VOID_KEYS = ("nodatavalue", "nodata", "nodatavalues", "fillvalue", "missingvalue")
_MOST_AUX_BYTES = 16 << 20


@dataclass(frozen=True)
class Declared:
    """A height is (stored × scale + offset) × metres_per_unit."""

    crs: CRS | None
    transform: Affine
    scale: float
    offset: float
    metres_per_unit: float | None
    voids: list[float]
    """Besides the header's own, which GDAL masks."""

    @classmethod
    def of(cls, file: TerrainFile, raster: Any) -> Self:
        """As in GDAL, the .aux.xml comes before the header."""
        header = {"scale": raster.scales[0], "offset": raster.offsets[0], "unittype": raster.units[0]}
        said = _keyed(raster.tags() | raster.tags(1))
        said |= {key: value for key, value in header.items() if value != (1 if key == "scale" else 0) and value}
        try:
            said |= _aux(file)
            scale = float(said.get("scale", said.get("scalefactor", 1)))
            offset = float(said.get("offset", said.get("addoffset", 0)))
            voids = [
                float(word) for key in _VOID_KEYS for word in re.findall(r"-?\d[\d.e+-]*", said.get(key, ""), re.I)
            ]
            transform = raster.transform
            if "geotransform" in said:
                transform = Affine.from_gdal(*map(float, said["geotransform"].split(",")))
        except (ValueError, TypeError, LookupError, SyntaxError, OSError, zipfile.BadZipFile, zlib.error) as error:
            fix = "Correct it, or export the file again."
            raise file.error(f"has metadata or an .aux.xml that cannot be read ({error}). {fix}") from error
        if not (scale and np.isfinite([scale, offset]).all()):
            raise file.error(f"declares a scale of {scale:g} and an offset of {offset:g}. Correct them.")
        srs = said.get("srs") or (raster.crs and raster.crs.to_wkt())
        crs = CRS.from_user_input(srs) if srs else None
        return cls(crs and crs.to_2d(), transform, scale, offset, _metres_per_unit(file, said, crs), voids)

    @property
    def is_on_grid_in_feet(self) -> bool:
        return self.crs is not None and 0.3 < self.crs.axis_info[0].unit_conversion_factor < 0.31


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text).lower()


def _keyed(items: Mapping[str, Any]) -> dict[str, Any]:
    """Metadata that came from NetCDF has keys such as `elevation#units`, and also those of its axes."""
    return {
        _plain(key.rpartition("#")[2]): value
        for key, value in items.items()
        if value and not re.match("(lat|latitude|lon|longitude|x|y|time|crs)#", key)
    }


def _aux(file: TerrainFile) -> dict[str, Any]:
    if not (aux := file.beside(".aux.xml")) or not (text := aux.read(_MOST_AUX_BYTES).strip()):
        return {}
    root, said = ElementTree.fromstring(text), dict[str, Any]()
    for part in (root, *root.findall("PAMRasterBand[@band='1']")):
        said |= {item.get("key", ""): item.text for item in part.findall("Metadata/MDI")}
        said |= {child.tag: (child.text or "").strip() for child in part}
    return _keyed(said)


def _metres_per_unit(file: TerrainFile, said: Mapping[str, Any], crs: CRS | None) -> float | None:
    def metres(key: str) -> float | None:
        return METRES_PER_UNIT.get(re.sub("(above(mean)?sealevel|am?sl)$", "", _plain(said.get(key, ""))))

    if _plain(said.get("unittype", "")) not in ("", "unknown", "unspecified"):
        if not metres("unittype"):
            raise file.error(f"has values in {said['unittype']!r}. Give an elevation model in metres or feet.")
        return metres("unittype")
    if crs and len(crs.axis_info) > 2:
        return crs.axis_info[2].unit_conversion_factor
    return next(filter(None, map(metres, _UNIT_KEYS)), None)
