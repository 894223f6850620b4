"""Terrain files as they come: their units, voids, packing and seas, and files that are not heights."""

import gzip
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_documents.errors import InputError
from ssp_propagation import TerrainOptions, predict
from ssp_propagation.terrain import Terrain
from ssp_solver import NetworkState
from tests.propagation.test_terrain import PLANE, SITES, slope
from tests.support.ground import position, ridge, write_geotiff

GROUND = Path(__file__).with_name("ground")
TILE = "N45W074.SRTMGL3.hgt.zip"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    shutil.copytree(GROUND, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def predicted(name, terrain):
    """The weakest gain, and all that the command said of it."""
    flags = f"predict {name}.json --clutter-m 0 --terrain {terrain}".split()
    result = CliRunner().invoke(app, flags, catch_exceptions=False)
    state = json.loads(result.stdout)
    gains = [device["predicted_gains"]["mast"] for device in state["devices"]] or state["mesh"]["links"]
    return min(one["gain_db"] for one in gains), " ".join(result.stderr.split())


def read(*files, **told):
    return Terrain.read(files, PLANE, SITES, 0, TerrainOptions.parse(told))


@pytest.mark.parametrize(
    ("name", "terrain", "gain_db", "said"),
    [
        ("feet", "feet.tif --terrain-unit ft", -122.6, "1,524 to 1,554 m in feet.tif"),
        ("scaled", "scaled.tif", -117.2, "200 to 225 m"),
        ("collar", "collar.tif collar-whole.tif", -108.6, ""),
        ("collar", "collar.tif --nodata 0", -108.6, ""),
        ("rift", "rift.tif", -139.5, "dry land down to -250 m"),
        ("harbour", "harbour.tif --clutter-m 10", -103.3, "taken as sea"),
        ("harbour", "harbour.tif --clutter-m 10 --below-sea-level sea", -103.3, ""),
        ("strait", "strait.tif --voids sea", -105.2, ""),
        ("cliff", "cliff.tif", -91.7, ""),
        ("tile", TILE, -146.3, "100 to 250 m"),
    ],
)
def test_awkward_ground_gives_the_right_gain(name, terrain, gain_db, said):
    found_db, text = predicted(name, terrain)
    assert found_db == pytest.approx(gain_db, abs=0.15)
    assert said in text


@pytest.mark.parametrize(
    ("name", "warning"),
    [("collar", "border or a hole of zeros"), ("landcover", "land cover map"), ("strait", "give --voids sea")],
)
def test_doubtful_ground_gets_a_warning(name, warning):
    assert warning in predicted(name, f"{name}.tif")[1]


def test_low_ground_that_is_said_to_be_land_has_clutter():
    assert predicted("harbour", "harbour.tif --clutter-m 20 --below-sea-level land")[0] < -115


def test_heights_that_may_be_in_feet_are_asked_about():
    with pytest.raises(InputError, match=r"grid in feet.*--terrain-unit ft"):
        predicted("feet", "feet.tif")
    high = write_geotiff("high.tif", ridge(2000, base_m=8000), pixel_m=90)
    with pytest.raises(InputError, match=r"above any mountain.*--terrain-unit ft"):
        read(high)
    assert read(high, terrain_unit="ft").ground_m(SITES)[0] == pytest.approx(8000 * 0.3048)


def test_the_unit_is_for_the_grid_in_feet_and_not_the_global_model_beside_it():
    in_feet = "+proj=tmerc +lon_0=7.5 +datum=WGS84 +units=us-ft"
    files = (
        write_geotiff("a.tif", ridge(0, base_m=1000), radius_m=300, crs=in_feet),
        write_geotiff("b.tif", ridge(0), pixel_m=90),
    )
    assert read(*files, terrain_unit="ft").ground_m(SITES)[1:3] == pytest.approx([300, 304.8])


@pytest.mark.parametrize(
    ("stored", "void", "aux", "tags"),
    [
        (4000, 7, "<NoDataValue>7.0E+00</NoDataValue><Scale>0.1</Scale><Offset>100</Offset>", {}),
        (500 / 0.3048, -9999, "<UnitType>ft</UnitType>", {}),
        (50_000, 65535, '<Metadata><MDI key="UNITS">cm</MDI></Metadata>', {}),
        (500 / 0.3048, 32767, "", {"VERTICAL_UNITS": "Feet"}),
        (1000, 1, "", {"z#scale_factor": "0.5", "z#_FillValue": "1", "z#units": "m", "x#units": "ft"}),
    ],
)
def test_units_scales_and_voids_count_wherever_they_are_declared(stored, void, aux, tags):
    write_geotiff("a.tif", lambda east, north: np.where(np.hypot(east, north) < 200, void, stored), pixel_m=90)
    with rasterio.open("a.tif", "r+") as raster:
        raster.update_tags(**tags)
    Path("a.tif.aux.xml").write_text(f'<PAMDataset><PAMRasterBand band="1">{aux}</PAMRasterBand></PAMDataset>')
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in ("a.tif", "a.tif.aux.xml"):
            archive.write(name, f"inside/{name}")
    for name in ("a.tif", "a.zip"):
        assert read(name).ground_m(SITES) == pytest.approx([500] * 5, abs=0.01)


def test_a_mask_beside_the_file_marks_voids():
    write_geotiff("a.tif", lambda east, north: np.where(np.hypot(east, north) < 200, 7, 500), pixel_m=90)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open("a.tif", "r+") as raster:
        raster.write_mask(raster.read(1) != 7)
    assert read("a.tif").ground_m(SITES) == pytest.approx([500] * 5)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("scaled.tif.aux.xml", b"<PAMDataset>", "aux.xml that cannot be read"),
        ("scaled.zip", b"PK", "not a whole zip archive"),
        ("scaled.zip", b"PK\5\6" + bytes(18), "holds no .hgt or GeoTIFF"),
        ("N45W074.hgt.gz", gzip.compress(bytes(100)), "not a whole .hgt tile"),
    ],
)
def test_a_damaged_file_is_named(name, content, message):
    Path(name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        predicted("scaled", name.removesuffix(".aux.xml"))


def test_tiles_may_be_gzipped_or_in_a_folder_with_their_companions():
    (folder := Path("tiles/N45")).mkdir(parents=True)
    with zipfile.ZipFile(TILE) as archive:
        (folder / "N45W074.hgt.gz").write_bytes(gzip.compress(archive.read("N45W074.hgt"), 1))
    write_geotiff(folder / "ASTGTMV003_N45W074_num.tif", ridge(0, base_m=3), 45.5, -73.5)
    shutil.copy("cliff.tif", folder)
    for terrain in ("tiles", "tiles/N45/N45W074.hgt.gz"):
        gain_db, said = predicted("tile", terrain)
        assert (gain_db, "unused" in said) == (-146.3, False)
    assert len(list(folder.iterdir())) == 3


def test_a_missing_tile_may_be_sea():
    sites = [{"id": name, "position": position(east_m, 0).to_dict()} for name, east_m in (("a", -2000), ("b", 2000))]
    state = NetworkState.parse({"nodes": [sites[0] | {"role": "base_station"}], "devices": sites[1:]})
    files = [write_geotiff(f"{x}.tif", ridge(0, base_m=60), radius_m=600, centre_m=(x, 0)) for x in (-2560, 2560)]
    filled, sea = (predict(state, None, files, terrain_options=TerrainOptions(voids=way)) for way in ("fill", "sea"))
    assert "--voids sea" in filled.warnings[0]
    filled_db, sea_db = (found.state.devices[0].predicted_gains["a"].gain_db for found in (filled, sea))
    assert sea_db > filled_db + 5


def shade(east_m, north_m):
    return np.round(180 + 70 * np.sin(east_m / 200) * np.cos(north_m / 300))


@pytest.mark.parametrize(
    ("values", "dtype"), [(shade, "uint8"), (shade, "float32"), (lambda *xy: shade(*xy) / 255, "float32")]
)
def test_a_hillshade_gets_a_warning_until_it_is_said_to_be_heights(values, dtype):
    write_geotiff("a.tif", values, dtype=dtype)
    assert "a hillshade" in read("a.tif").notes[0]
    assert read("a.tif", terrain_unit="m").notes == []


@pytest.mark.parametrize("height_m", [slope, ridge(), lambda e, n: np.random.default_rng(1).normal(20, 2, e.shape)])
def test_whole_metres_of_real_relief_get_no_warning(height_m):
    assert read(write_geotiff("a.tif", height_m, dtype="int16")).notes == []
