"""Find and open terrain files: GeoTIFF and .hgt, alone, gzipped, zipped or in a folder. This module loads rasterio.

Only local files are read. URLs, GDAL's virtual paths, VRT and every other format are refused. GDAL is kept from side
files and overviews, because any of them could make it download something.
"""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import rasterio
from pyproj.exceptions import ProjError
from rasterio.errors import CRSError, NotGeoreferencedWarning, RasterioError

from ssp_documents.errors import InputError

_RASTER = re.compile(r"[^.].*\.(hgt|tiff?)(\.gz)?", re.IGNORECASE)
_COMPANION = re.compile(r"[_.-](num|msk|stk|wbm|hem|edm|flm)\.tif|hillshade|land_?cover", re.IGNORECASE)
"""Masks and quality layers that ASTER, ALOS and Copernicus tiles come with, and maps often kept beside them."""
_GDAL = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
    "GDAL_CACHEMAX": 32 << 20,
}


@dataclass(frozen=True)
class TerrainFile:
    path: Path
    member: str = ""
    """Its name inside `path`, if that is a zip archive."""
    is_named: bool = True
    """Whether the user named it, rather than its folder."""

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        return Path(self.member or self.path).name

    def error(self, problem: str) -> InputError:
        return InputError.at("terrain", f"The terrain file {self} {problem}")

    def beside(self, ending: str) -> "TerrainFile | None":
        """The side file whose name is this one's and the `ending`, if there is one."""
        if self.member:
            with zipfile.ZipFile(self.path) as archive:
                return TerrainFile(self.path, name) if (name := self.member + ending) in archive.namelist() else None
        paths = (Path(f"{stem}{ending}") for stem in (self.path, str(self.path).removesuffix(".gz")))
        return next((TerrainFile(path) for path in paths if path.is_file()), None)

    def read(self, most_bytes: int) -> bytes:
        if not self.member:
            with self.path.open("rb") as file:
                return file.read(most_bytes)
        with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as member:
            return member.read(most_bytes)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        name, path = self.name.lower(), self.path.absolute()
        is_hgt = name.removesuffix(".gz").endswith(".hgt")
        source = f"/vsizip/{{{path}}}/{self.member}" if self.member else path
        source = f"/vsigzip/{source}" if name.endswith(".gz") else source
        try:
            with (
                rasterio.Env(**_GDAL),
                warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
                rasterio.open(source, driver="SRTMHGT" if is_hgt else "GTiff", OVERVIEW_LEVEL="NONE") as raster,
            ):
                yield raster
        except (ProjError, CRSError) as error:
            raise self.error("has a projection that PROJ cannot use. Convert it with gdalwarp.") from error
        except (RasterioError, UnicodeError) as error:
            raise self.error(
                "is not a whole .hgt tile. It must be named for its south-west corner, as in N33E035.hgt, and hold "
                "1201 or 3601 heights a side."
                if is_hgt
                else "is not a GeoTIFF, or is damaged. Unpack a .tar, and convert other formats with gdal_translate."
            ) from error


def files_in(given: Path | str) -> list[TerrainFile]:
    path = Path(given)
    if path.is_dir():
        inside = sorted(one for one in path.rglob("[!.]*") if _is_heights(one.name) or one.suffix.lower() == ".zip")
        found = [file for one in inside if one.is_file() for file in _unpacked(one, is_named=False)]
    else:
        found = _unpacked(path, is_named=True)
    if not found:
        raise InputError.at("terrain", f"{given} holds no .hgt or GeoTIFF file of heights. Name the files themselves.")
    return found


def _is_heights(name: str) -> bool:
    return bool(_RASTER.fullmatch(name)) and not _COMPANION.search(name)


def _unpacked(path: Path, is_named: bool) -> list[TerrainFile]:
    file = TerrainFile(path, "", is_named)
    try:
        file.read(0)
        if path.suffix.lower() != ".zip":
            return [file]
        with zipfile.ZipFile(path) as archive:
            return [TerrainFile(path, name, is_named) for name in archive.namelist() if _is_heights(Path(name).name)]
    except zipfile.BadZipFile as error:
        raise file.error("is not a whole zip archive. Download it again.") from error
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        fix = "Name a .hgt or GeoTIFF file on this machine: nothing is downloaded."
        raise file.error(f"cannot be opened ({reason}). {fix}") from error
