"""Projected coordinates and UTM zones, through pyproj, which is loaded only when they occur."""

import functools
import re
from typing import TYPE_CHECKING

from ssp_documents.errors import InputError
from ssp_importers.cells.numbers import UnclearNumberError

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

WGS84 = "EPSG:4326"
ZONE = re.compile(r"(?:utm|zone|\s)*(0?[1-9]|[1-5]\d|60)\s*(north|south|[c-hj-np-x])?", re.I)
_BAND_S_M = (3.5e6, 4.5e6)
"""The northings of latitude band S, which lies north of the equator."""
_LOCAL = re.compile(r"\s*(LOCAL_CS|ENG(INEERING)?CRS|undefined|$)", re.I)
_NAMES_A_FILE = re.compile(
    r"(grids?|file|model|\binit)\s*=(?!\s*(@null|epsg:\d+)([\s\"]|$))|PARAMETERFILE|PROJ4_GRIDS|GEOIDMODEL|^\s*\{", re.I
)


def checked(definition: str, source: str) -> str:
    """Pass a system that a file declares, unless it would make PROJ open another file or an address."""
    if _NAMES_A_FILE.search(definition):
        finding = "declares a map system that is in PROJJSON or refers to other files, which are not read"
        raise InputError.at("crs", f"{source} {finding}. Export it in a system with an EPSG code.")
    return definition


def local_unit_m(wkt: str) -> float:
    """The unit of a site's own plane, in metres. 1 for any other system, and where the unit is unknown."""
    unit = _LOCAL.match(wkt) and re.search(r'UNIT\s*\[\s*"[^"]*"\s*,\s*(\d*\.?\d+(e[-+]?\d+)?)', wkt, re.I)
    return (unit and float(unit[1])) or 1.0


def from_wkt(wkt: str, source: str) -> str | None:
    """The EPSG code of a file's system, or its definition if it has no code. None for a site's own plane."""
    if _LOCAL.match(wkt):
        return None
    definition = checked(" ".join(wkt.split()), source)
    try:
        crs = system(definition)
    except InputError:
        raise InputError.at("crs", f"{source} declares no known map system. Export it in EPSG:4326.") from None
    code = (crs.sub_crs_list[0] if crs.is_compound else crs).to_epsg()
    return f"EPSG:{code}" if code else definition


@functools.cache
def system(name: str) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(name)
    except CRSError:
        crs = None
    if crs is None or not (crs.is_projected or crs.is_geographic):
        raise InputError.at("crs", f"{name} is no known map system. Give its code, as in --crs EPSG:27700.")
    return crs


@functools.cache
def _transformer(source: str, target: str) -> "Transformer":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError
    from pyproj.network import set_network_enabled  # type: ignore[attr-defined]

    # With PROJ_NETWORK=ON, PROJ would download the grids of a datum shift.
    set_network_enabled(False)
    try:
        return Transformer.from_crs(system(source), system(target), always_xy=True)
    except ProjError:
        raise InputError.at("crs", f"{source} cannot be turned into {target}. Give another --crs.") from None


def transform(east: float, north: float, source: str, target: str = WGS84) -> tuple[float, float]:
    """In each system's own unit. Infinite where there is no such place."""
    east, north = _transformer(source, target).transform(east, north)
    return round(east, 9), round(north, 9)


def is_within(name: str, lon: float, lat: float, margin_deg: float = 5) -> bool:
    """Whether the place lies about where the system is meant to be used."""
    area = system(name).area_of_use
    if area is None:
        return True
    width = (area.east - area.west) % 360 or 360
    inside = (lon - area.west + margin_deg) % 360 <= width + 2 * margin_deg
    return inside and area.south - margin_deg <= lat <= area.north + margin_deg


def utm_system(zone: str, northing_m: float, side: str) -> str:
    """`side` is n or s, for a zone that does not say which side of the equator it is on."""
    if not (found := ZONE.fullmatch(zone)):
        raise UnclearNumberError("is not a UTM zone. Write one such as 31U")
    number, letter = int(found[1]), (found[2] or "").lower()
    if letter in ("north", "south"):
        side = letter[0]
    elif letter == "s":
        side = side or ("" if _BAND_S_M[0] < northing_m < _BAND_S_M[1] else "s")
    elif letter:
        side = "n" if letter >= "n" else "s"
    if not side:
        fix = f"Give --crs EPSG:{32600 + number} for north, or --crs EPSG:{32700 + number} for south"
        fix += ". If this is not a UTM zone, hide its column with --column ignore=NAME"
        raise UnclearNumberError(f"could lie on either side of the equator. {fix}", ambiguous=True)
    return f"EPSG:{(32600 if side == 'n' else 32700) + number}"
