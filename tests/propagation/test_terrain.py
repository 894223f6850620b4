import subprocess
import sys

import numpy as np
import pytest
from rasterio.transform import Affine

from ssp_documents.errors import InputError
from ssp_documents.prediction import TerrainOptions
from ssp_propagation.ground import Flat
from ssp_propagation.paths import Ends
from ssp_propagation.plane import Plane
from ssp_propagation.terrain import Terrain
from tests.support.ground import LAT, LON, ridge, write_geotiff, write_raster

PLANE = Plane((LON, LAT))
SITES = np.array([[-1500.0, -900], [1500, 900], [0, 0], [-700, 400], [10, -800]])


def slope(east_m, north_m):
    return 500 + 0.1 * east_m - 0.05 * north_m


def ends(xy_m, height_m):
    return Ends(np.array(xy_m, float), np.full(len(xy_m), float(height_m)))


@pytest.fixture
def read(tmp_path):
    def read(height_m, sites=SITES, told=None, **options):
        return Terrain.read(
            [write_geotiff(tmp_path / "ground.tif", height_m, **options)],
            PLANE,
            sites,
            0,
            TerrainOptions.parse(told or {}),
        )

    return read


def test_a_link_over_a_120_m_ridge_is_over_20_db_weaker_than_on_flat_ground(read):
    a, b = ends([[-1500, 0], [-1500, -900]], 10), ends([[1500, 0], [-1500, 900]], 10)
    across_db, beside_db = read(ridge(120)).diffraction_db(a, b, 600e6, 0) - Flat().diffraction_db(a, b, 600e6, 0)
    assert across_db > 20
    assert beside_db == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(("pixel_m", "clutter_m"), [(100, 0), (100, 12), (400, 12)])
def test_flat_ground_is_level_terrain_at_any_resolution(read, pixel_m, clutter_m):
    a = ends([[-15e3, 0]] * 40, 1.5)
    b = ends(a.xy_m + np.geomspace(5, 30e3, 40)[:, None] * [1, 0], 25)
    level = read(lambda east, north: 800, b.xy_m, radius_m=16e3, pixel_m=pixel_m)
    flat_db = Flat().diffraction_db(a, b, 868e6, clutter_m)
    assert level.diffraction_db(a, b, 868e6, clutter_m) == pytest.approx(flat_db, abs=0.1)


def test_the_loss_falls_smoothly_to_nothing_on_short_paths_even_at_ground_level():
    b = ends(np.arange(200)[:, None] * [1, 0], 0)
    loss_db = Flat().diffraction_db(ends(np.zeros((200, 2)), 0), b, 868e6, 10)
    assert loss_db[0] == 0
    assert np.abs(np.diff(loss_db)).max() < 2
    assert Flat().diffraction_db(b[:0], b[:0], 868e6, 10).shape == (0,)


def test_a_paths_loss_does_not_depend_on_the_other_paths(read):
    terrain, random = read(ridge()), np.random.default_rng(1)
    a, b = (ends(random.uniform(-1, 1, (30_000, 2)) * [1500, 900], height_m) for height_m in (1.5, 10))
    few = random.choice(30_000, 20)
    together_db = terrain.diffraction_db(a, b, 868e6, 8)
    assert together_db[few] == pytest.approx(terrain.diffraction_db(b[few], a[few], 868e6, 8), abs=0.02)


@pytest.mark.parametrize("crs", [4326, 32632, 3857, 2056, "+proj=tmerc +lon_0=20 +datum=WGS84 +units=us-ft"])
def test_any_projection_gives_the_same_ground(read, crs):
    terrain = read(slope, told={"terrain_unit": "m"}, crs=crs, pixel_m=60)
    assert terrain.ground_m(SITES) == pytest.approx(slope(*SITES.T), abs=0.05)
    assert terrain.covers(SITES).all()
    assert terrain.notes == []


@pytest.mark.parametrize(
    ("stored", "options"),
    [
        (lambda m: m / 0.3048, {"units": ["ft"]}),
        (lambda m: m * 3937 / 1200, {"crs": "EPSG:32632+6360"}),
        (lambda m: (m - 100) * 10, {"scales": [0.1], "offsets": [100], "dtype": "uint16"}),
    ],
    ids=["feet", "a vertical datum in feet", "scale and offset"],
)
def test_heights_are_converted_to_metres(read, stored, options):
    terrain = read(lambda east, north: stored(slope(east, north)), pixel_m=60, **options)
    assert terrain.ground_m(SITES) == pytest.approx(slope(*SITES.T), abs=0.15)


def test_hgt_tiles_join_across_the_date_line(tmp_path):
    south, east = np.mgrid[:1201, :1201]
    (east + south).astype(">i2").tofile(tmp_path / "S17E179.hgt")
    (east + south + 1200).astype(">i2").tofile(tmp_path / "s17w180.HGT")
    plane = Plane((180, -16.5))
    sites = plane.from_lon_lat(np.array([[179.98, -16.5], [180, -16.51], [-179.97, -16.49]]))
    terrain = Terrain.read(list(tmp_path.iterdir()), plane, sites)
    assert terrain.ground_m(sites) == pytest.approx([1776, 1812, 1824], abs=0.2)
    assert terrain.notes == []


@pytest.mark.parametrize("crs", [4326, 32760, 3857])
def test_one_file_may_cross_the_date_line(tmp_path, crs):
    file = write_geotiff(tmp_path / "fiji.tif", slope, -17, 179.999, crs=crs, pixel_m=60)
    terrain = Terrain.read([file], Plane((179.999, -17)), SITES)
    assert terrain.ground_m(SITES) == pytest.approx(slope(*SITES.T), abs=0.05)


def test_the_finest_tile_that_has_a_height_wins_and_a_far_one_is_named(tmp_path):
    files = [
        write_geotiff(tmp_path / "coarse.tif", lambda east, north: 100, pixel_m=90),
        write_geotiff(tmp_path / "fine #1!.tif", lambda east, north: np.where(east < -300, np.nan, 200), crs=32632),
        write_geotiff(tmp_path / "far.tif", slope, lat=-30, lon=120, radius_m=300),
    ]
    terrain = Terrain.read(files, PLANE, SITES)
    assert terrain.ground_m(SITES) == pytest.approx([100, 200, 200, 100, 200])
    assert terrain.notes == [f"{files[2]} lies away from the sites, and is unused."]


@pytest.mark.parametrize(
    ("void", "nodata"), [(0, 0), (np.nan, None), (-32768, None), (-9999, None), (-999, None), (-3e38, None)]
)
def test_voids_are_filled_from_their_edges(read, void, nodata):
    terrain = read(lambda e, n: np.where(np.hypot(e, n) < 200, void, slope(e, n)), nodata=nodata, pixel_m=60)
    assert terrain.ground_m(SITES) == pytest.approx(slope(*SITES.T), abs=8)
    assert terrain.covers(SITES).tolist() == [True, True, False, True, True]
    (note,) = terrain.notes
    assert "voids" in note
    assert "1 of 5 sites" in note


def test_sea_depths_are_raised_to_sea_level(read):
    terrain = read(lambda east, north: np.where(east > 800, -900, 20))
    assert terrain.ground_m(SITES) == pytest.approx([20, 0, 20, 20, 20])
    assert "taken as sea" in terrain.notes[0]


def test_sites_afloat_do_not_make_the_sea_bed_land_once_that_is_said(read):
    coast = lambda east, north: np.where(east > 800, -200, 20)  # noqa: E731
    assert "If they are afloat, give --below-sea-level sea" in read(coast, SITES[:2]).notes[0]
    assert read(coast, SITES[:2], {"below_sea_level": "sea"}).ground_m(SITES[:2]) == pytest.approx([20, 0])


def test_a_site_on_a_quay_does_not_make_the_harbour_land(read):
    sites = np.array([[-1500.0, -900], [820, 0], [-1500, 900]])
    terrain = read(lambda east, north: np.where(east > 800, -8, 2), sites)
    assert terrain.ground_m(sites) == pytest.approx([2, 0, 2])


def test_a_deep_lake_in_a_rift_rises_to_the_lowest_site(read):
    terrain = read(lambda east, north: np.where(np.hypot(east - 700, north) < 300, -700, -400))
    assert terrain.ground_m(np.array([[0, 0], [700, 0]])) == pytest.approx([-400, -400])


def test_a_town_below_sea_level_keeps_its_hills(read):
    terrain = read(ridge(base_m=-300))
    assert terrain.ground_m(SITES[:3]) == pytest.approx([-300, -300, -180], abs=2)
    assert "dry land down to -300 m" in terrain.notes[0]


def test_a_site_off_the_map_gets_the_nearest_height_and_does_not_coarsen_the_grid(read):
    sites = np.vstack([SITES, [[4000, 0], [5e6, 0]]])
    terrain = read(ridge(), sites)
    assert terrain.covers(sites).tolist() == [True] * 5 + [False] * 2
    assert terrain.ground_m(sites)[[2, 5, 6]] == pytest.approx([420, 300, 300], abs=2)
    assert "leave out 2 of 7 sites" in terrain.notes[0]
    assert np.isfinite(terrain.diffraction_db(ends(sites, 10), ends(sites[::-1], 10), 868e6, 10)).all()


def test_a_missing_tile_between_the_sites_is_reported(tmp_path):
    files = [write_geotiff(tmp_path / f"{x}.tif", slope, radius_m=600, centre_m=(x, 0)) for x in (-1500, 1500)]
    (note,) = Terrain.read(files, PLANE, np.array([[-1500.0, 0], [1500, 0]])).notes
    assert "of the area between the sites" in note


def test_a_wide_area_is_read_coarsely_and_says_so(read, monkeypatch):
    monkeypatch.setattr("ssp_propagation.grid.MOST_CELLS", 500)
    monkeypatch.setattr("ssp_propagation.rasters.MOST_CELLS", 500)
    terrain = read(slope)
    assert terrain.heights_m.size < 1000
    assert terrain.ground_m(SITES) == pytest.approx(slope(*SITES.T), abs=3)
    assert "heights are read every 104 m" in terrain.notes[0]


def test_x_and_y_are_the_files_own_easting_and_northing(tmp_path):
    file = write_raster(tmp_path / "utm.tif", np.arange(100).reshape(10, 10), Affine(50, 0, 4e5, 0, -50, 5e6), 32632)
    site = np.array([[4e5 + 175, 5e6 - 125]])
    assert Terrain.read([file], Plane(), site).ground_m(site) == pytest.approx([23])
    with pytest.raises(InputError, match=r"utm\.tif has no height at any site.*easting and northing"):
        Terrain.read([file], Plane(), SITES)
    with pytest.raises(InputError, match=r"other\.tif has another projection"):
        Terrain.read([file, write_geotiff(tmp_path / "other.tif", slope, crs=2056)], Plane(), site)
    with pytest.raises(InputError, match=r"degrees\.tif is in degrees"):
        Terrain.read([write_geotiff(tmp_path / "degrees.tif", slope)], Plane(), site)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lat": LON, "lon": LAT}, "no height at any site.*swapped"),
        ({"nodata": 7}, "no height at any site"),
        ({"bands": 3}, "is a picture"),
        ({"units": ["degC"]}, "has values in 'degC'"),
    ],
)
def test_a_file_without_the_sites_heights_is_refused(read, options, message):
    with pytest.raises(InputError, match=rf"ground\.tif.*{message}"):
        read(lambda east, north: 7, pixel_m=300, **options)


@pytest.mark.parametrize(("crs", "message"), [(None, "names no projection"), (4326, "not on the Earth")])
def test_a_missing_or_wrong_projection_is_refused(tmp_path, crs, message):
    file = write_raster(tmp_path / "utm.tif", np.ones((9, 9)), Affine(50, 0, 4e5, 0, -50, 5e6), crs)
    with pytest.raises(InputError, match=message):
        Terrain.read([file], PLANE, SITES)


def test_a_file_cut_short_is_refused(tmp_path):
    whole = write_geotiff(tmp_path / "whole.tif", slope).read_bytes()
    for name, message in (("cut.tif", "is damaged"), ("N46E007.hgt", "is not a whole .hgt tile")):
        (tmp_path / name).write_bytes(whole[:5000])
        with pytest.raises(InputError, match=f"{name} .*{message}"):
            Terrain.read([tmp_path / name], PLANE, SITES)


def test_only_the_named_local_file_is_read(tmp_path):
    file = write_geotiff(tmp_path / "ground.tif", slope)
    for name in (file.as_uri(), f"/vsisubfile/0,{file}", f"GTIFF_DIR:1:{file}"):
        with pytest.raises(InputError, match="nothing is downloaded"):
            Terrain.read([name], PLANE, SITES)
    (tmp_path / "virtual.tif").write_text(
        '<VRTDataset rasterXSize="200" rasterYSize="200"><VRTRasterBand dataType="Float32" band="1"><SimpleSource>'
        f"<SourceFilename>{file}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    with pytest.raises(InputError, match="is not a GeoTIFF"):
        Terrain.read([tmp_path / "virtual.tif"], PLANE, SITES)


@pytest.mark.slow
def test_rasterio_is_loaded_only_for_terrain_files():
    code = "import sys, ssp_propagation.terrain; sys.exit('rasterio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
