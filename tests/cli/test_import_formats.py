import bz2
import datetime
import gzip
import io
import json
import lzma
import struct
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import pytest
from pyproj import Transformer

from ssp_importers.cells.headings import Overrides
from ssp_importers.files import streams
from ssp_importers.settings import Settings
from ssp_importers.spectrum.answers import read_answer
from ssp_importers.spectrum.sweeps import read_sweeps
from ssp_importers.state import import_state
from ssp_importers.surveys.gains import SurveyOptions
from ssp_importers.surveys.uplinks import events
from ssp_importers.tables.formats import read_grid
from ssp_importers.tables.table import ReadOptions
from ssp_solver import InputError
from tests.support.formats import (
    WRITERS,
    csv,
    geojson,
    geopackage,
    objects,
    ods,
    shapefile_parts,
    sites,
    table,
    xlsx,
    zipped,
)

SITES = [("007", 5.012345, 52.012345), ("Café", 5.023456, 52.023456)]
DUTCH = [(name, *Transformer.from_crs(4326, 28992, always_xy=True).transform(*point)) for name, *point in SITES]
LIST = json.dumps(objects(SITES), indent=1)
SWEEP = "2024-01-01, 10:00:00, 100, 300, 100, 1, -50, -60\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import devices from one file's content, or from the first of several files."""
    monkeypatch.chdir(tmp_path)
    Path("nodes.csv").write_text("id,lat,lon,role\ngw1,52.0,5.0,base_station\ngw2,52.01,5.02,router\n")

    def run(content, part="", encoding=None):
        written = content if isinstance(content, dict) else {"list": content}
        for name, data in written.items():
            Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
        paths = Path("nodes.csv"), Path(next(iter(written)) + part)
        options = SurveyOptions(None, None, None), ReadOptions(Overrides(()), encoding), Settings()
        return import_state(*paths, (), (), None, *options)["devices"]

    return run


def places(devices):
    return [(one["id"], round(one["position"]["lon"], 6), round(one["position"]["lat"], 6)) for one in devices]


def peak_mib(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def edited(archive, name, old, new):
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        parts = {part: opened.read(part) for part in opened.namelist()}
    assert old in parts[name]
    return zipped(parts | {name: parts[name].replace(old, new)})


def tar():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("list.csv"))
    return buffer.getvalue()


VARIANTS = {name: lambda write=write: write(SITES) for name, write in WRITERS.items()} | {
    "shapefile": lambda: shapefile_parts(SITES),
    "shapefile with no projection": lambda: shapefile_parts(SITES, epsg=None),
    "shapefile in capitals": lambda: {name.upper(): part for name, part in shapefile_parts(SITES).items()},
    "shapefile by its dbf": lambda: dict(sorted(shapefile_parts(SITES).items())),
    "shapefile, projected, with stale columns": lambda: shapefile_parts(DUTCH, 28992, lat="1", lon="2", zone="3"),
    "shapefile with heights": lambda: shapefile_parts(SITES, draw=lambda w, x, y: w.pointz(x, y, 9)),
    "shapefile of multipoints": lambda: shapefile_parts(SITES, draw=lambda w, x, y: w.multipoint([(x, y)])),
    "shapefile in Windows-1252": lambda: shapefile_parts(SITES, encoding="cp1252"),
    "shapefile with a code page": lambda: shapefile_parts(SITES, encoding="cp850") | {"poles.cpg": "OEM 850"},
    "shapefile zipped on a Mac": lambda: zipped(
        shapefile_parts(DUTCH, 28992, stem="gis/poles") | {"__MACOSX/gis/._poles.shp": "x", "readme.txt": "x"}
    ),
    "GeoPackage, projected": lambda: geopackage({"poles": DUTCH}, 28992, envelope=bytes(32)),
    "GeoPackage, big-endian with heights": lambda: geopackage(
        {"my poles": SITES}, wkb=lambda x, y: struct.pack(">BIddd", 0, 1001, x, y, 9)
    ),
    "GeoPackage of multipoints": lambda: geopackage(
        {"poles": SITES}, wkb=lambda x, y: struct.pack("<BIIBIdd", 1, 4, 1, 1, 1, x, y)
    ),
    "GeoPackage with roads, zipped": lambda: zipped({"a.gpkg": geopackage({"roads": [], "poles": SITES})}),
    "GeoPackage with a write-ahead log": lambda: geopackage({"poles": SITES}).replace(b"\1\1\0@", b"\2\2\0@", 1),
    "ODS with a cover and a title": lambda: ods(Cover=[["Read me"]], Sites=[["Sites"], [], *table(SITES)]),
    "xlsx in a zip": lambda: zipped({"book.xlsx": xlsx(table(SITES))}),
    "xlsx that declares too small a size": lambda: edited(
        xlsx(table(SITES)), "xl/worksheets/sheet1.xml", b"A1:C3", b"A1:A1"
    ),
    "CSV zipped with a readme": lambda: zipped({"README.txt": "Hello", "list.csv": csv(SITES)}),
    "CSV in a fence": lambda: f"```csv\n{csv(SITES).decode()}```\n",
    "JSON in a fence": lambda: f"Here, as asked:\r\n\r\n```json\r\n{LIST}\r\n```\r\nAnything else?",
    "JSON under comments": lambda: f"// exported in May\n# by hand, twice\n/* all\nsites */ {LIST}",
    "a JSON text sequence": lambda: "".join(f"\x1e{json.dumps(one)}\n" for one in objects(SITES)),
    "GeoJSON under a title": lambda: b"Our sites\n\n" + geojson(SITES),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_format_gives_the_same_sites(load, variant):
    assert places(load(VARIANTS[variant]())) == SITES


@pytest.mark.parametrize(
    "write",
    [
        lambda: geopackage({"poles": SITES[:1], "meters": SITES}),
        lambda: ods(poles=table(SITES[:1]), meters=table(SITES)),
        lambda: zipped(shapefile_parts(SITES[:1]) | shapefile_parts(SITES, stem="meters")),
    ],
)
def test_one_of_several_layers_must_be_picked(load, write):
    with pytest.raises(InputError, match=r"poles.*meters.*Pick one, as in 'list#poles"):
        load(write())
    assert places(load(write(), "#meters")) == SITES


def test_a_shapefile_takes_the_encoding_that_is_given(load):
    assert load(shapefile_parts([("水表", 5, 52)], encoding="gbk"), encoding="gbk")[0]["id"] == "水表"


def test_a_deleted_record_of_a_shapefile_does_not_shift_the_others(load):
    parts = shapefile_parts([("gone", 5.5, 52.5), *SITES])
    assert places(load(parts | {"poles.dbf": parts["poles.dbf"].replace(b" gone", b"*gone")})) == SITES


LINE = [[5, 52], [5.1, 52]]
GRID = "+proj=longlat +ellps=GRS80 +nadgrids=shift.gsb"
REFUSED = {
    "its features are lines": [
        lambda: geojson(SITES).replace(b'"Point"', b'"MultiLineString"'),
        lambda: json.dumps({"features": [{"attributes": {"id": "a"}, "geometry": {"paths": [LINE]}}]}),
        lambda: 'id,WKT\na,"LINESTRING (5 52, 5.1 52)"\n',
        lambda: shapefile_parts(SITES, draw=lambda w, x, y: w.line([LINE])),
        lambda: geopackage({"roads": SITES}, wkb=lambda x, y: struct.pack("<BII4d", 1, 2, 2, x, y, x, y)),
    ],
    "its features are areas": [lambda: geojson(SITES).replace(b'"Point"', b'"Polygon"')],
    "holds lines": [lambda: "<kml><Placemark><LineString/></Placemark></kml>"],
    "holds a track": [lambda: '<gpx><trk><trkseg><trkpt lat="52" lon="5"/></trkseg></trk></gpx>'],
    "Broken JSON at line 3": [lambda: '```json\n[{"id": 1},\n{"id"}]\n```'],
    "several Markdown code blocks": [lambda: f"```\n{LIST}\n```\n" * 2],
    "its .shp is missing": [lambda: {"poles.dbf": shapefile_parts(SITES)["poles.dbf"]}],
    "broken shapefile": [
        lambda: (parts := shapefile_parts(SITES)) | {"poles.shp": parts["poles.shp"][:-9]},
        lambda: shapefile_parts(SITES) | {"poles.dbf": shapefile_parts(SITES[:1])["poles.dbf"]},
    ],
    "broken GeoPackage": [lambda: geopackage({"poles": SITES})[:5000]],
    "no known map system": [lambda: shapefile_parts(SITES) | {"poles.prj": "PROJCS[nonsense]"}],
    "refers to other files": [
        lambda: shapefile_parts(SITES) | {"poles.prj": GRID},
        lambda: json.dumps({"crs": GRID, "nodes": objects(SITES)}),
    ],
    "SQLite database that is no GeoPackage": [lambda: geopackage({}).replace(b"gpkg_", b"mine_")],
    r"Excel file \(.xls\)": [lambda: b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"],
    "xlsb": [lambda: zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""})],
    "Word document": [lambda: zipped({"[Content_Types].xml": "", "word/document.xml": ""})],
    "file geodatabase": [lambda: zipped({"a.gdb/a00000001.gdbtable": "", "a.gdb/gdb": ""})],
    "Parquet": [lambda: b"PAR1\x15\x04\x81", lambda: zipped({"a.parquet": b"PAR1\x15\x04\x81"})],
    "PDF": [lambda: b"%PDF-1.7\n%\x81\x8d"],
    "DWG": [lambda: b"AC1032\0\0\0"],
    "DXF": [lambda: "999\r\nmade by hand\r\n  0\r\nSECTION\r\n  2\r\nHEADER\r\n"],
    "PNG": [lambda: b"\x89PNG\r\n"],
    "HTML": [lambda: "<!DOCTYPE html><html><br>"],
    "GML": [lambda: '<?xml version="1.0"?><FeatureCollection/>'],
    "TopoJSON": [lambda: '{"type": "Topology", "objects": {}}'],
    "7z": [lambda: b"7z\xbc\xaf\x27\x1c"],
    "RAR": [lambda: b"Rar!\x1a\x07"],
    "bzip2": [lambda: bz2.compress(b"id")],
    "xz": [lambda: lzma.compress(b"id")],
    "tar archive": [tar],
    "other than Deflate": [lambda: zipped({"a.csv": "id"}, zipfile.ZIP_BZIP2)],
    "binary data": [lambda: bytes(range(1, 256))],
}


@pytest.mark.parametrize(("cause", "write"), [(cause, write) for cause in REFUSED for write in REFUSED[cause]])
def test_a_file_that_is_not_read_gets_its_cause_and_no_other_advice(load, cause, write):
    with pytest.raises(InputError, match=cause) as raised:
        load(write())
    assert "--" not in str(raised.value)


def test_a_geodatabase_folder_is_named(tmp_path):
    (tmp_path / "a00000001.gdbtable").touch()
    with pytest.raises(InputError, match="file geodatabase"):
        read_grid(tmp_path, None, set())


def with_traffic(cell):
    return [("id", "lon", "lat", "traffic_bps"), (*SITES[0], cell), (*SITES[1], 7)]


def with_saved_result(result):
    return edited(xlsx(with_traffic("=2*5")), "xl/worksheets/sheet1.xml", b"<f>2*5</f><v />", b"<f>2*5</f>" + result)


@pytest.mark.parametrize(
    ("write", "traffic_bps"),
    [
        (lambda: xlsx(with_traffic("=2*5")), None),
        (lambda: with_saved_result(b"<v>0</v>"), None),
        (lambda: with_saved_result(b"<v>10</v>"), 10),
        (lambda: ods(Sites=with_traffic('<table:table-cell table:formula="of:=2*5"/>')), None),
        (lambda: ods(Sites=with_traffic('<table:table-cell table:formula="of:=2*5" office:value="10"/>')), 10),
    ],
)
def test_a_formula_with_no_saved_value_gets_a_warning(load, capsys, write, traffic_bps):
    assert [device.get("traffic_bps") for device in load(write())] == [traffic_bps, 7]
    assert ("1 formula with no saved value, read as empty: D2" in capsys.readouterr().err) == (traffic_bps is None)


def test_an_interval_may_be_a_cell_that_shows_a_time(load):
    header = ("id", "lon", "lat", "report_interval_s")
    in_ods = '<table:table-cell office:time-value="PT00H15M00S"/>'
    for book in (xlsx([header, (*SITES[0], datetime.time(0, 15))]), ods(Sites=[header, (*SITES[0], in_ods)])):
        assert load(book)[0]["report_interval_s"] == 900


def test_keys_that_differ_in_every_row_do_not_widen_the_table(tmp_path):
    (path := tmp_path / "list").write_bytes(WRITERS["JSON, a new key in each row"](sites(1000)))
    grid = read_grid(path, None, {"gw998"})
    assert len(grid.rows) == 1000
    assert len(grid.header) < 110
    assert {"id", "lat", "lon", "gw998"} < {*grid.header}


def test_empty_lines_take_no_memory_beyond_their_text(load):
    content = gzip.compress(csv(SITES) + b"\n" * 2**21 + b",,\r\n" * 2**18 + b"last,5,52\n")
    assert places(load(content)) == [*SITES, ("last", 5, 52)]
    assert peak_mib(lambda: read_grid(Path("list"), None, set())) < 20
    assert read_grid(Path("list"), None, set()).rows[-1][0] == 4 + 2**21 + 2**18


def test_a_stray_cell_far_out_does_not_fill_the_sheet(load):
    assert places(load(xlsx(table(SITES), XFD50000="note"))) == SITES
    assert sum(len(cells) for _, cells in read_grid(Path("list"), None, set()).rows) < 200


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda content: zipped({"doc.kml": content}),
        lambda content: zipped({"[Content_Types].xml": "", "xl/sharedStrings.xml": content}),
        lambda content: zipped({"a.ods": zipped({"mimetype": "spreadsheet", "content.xml": content})}),
    ],
)
def test_a_file_that_unpacks_too_far_is_refused_in_bounded_memory(load, pack):
    content = pack(b"\n" * 2**25)

    def refuse():
        with pytest.raises(InputError, match="more than 16 MiB and more than 100 times"):
            load(content)

    assert peak_mib(refuse) < 24


def test_repeated_cells_of_an_ods_are_counted_before_they_are_made(load):
    cell = '<table:table-cell office:value="1" table:number-columns-repeated="9999"/>'
    with pytest.raises(InputError, match="more than 10,000,000 cells"):
        load(ods(Sites=[f'<table:table-row table:number-rows-repeated="99999">{cell}</table:table-row>']))


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"sweep.csv": content})])
def test_a_compressed_sweep_streams_up_to_a_limit(tmp_path, monkeypatch, pack):
    (path := tmp_path / "sweep").write_bytes(pack((SWEEP + "\n" * 2**23 + SWEEP).encode()))
    found = []
    assert peak_mib(lambda: found.extend(read_sweeps(path, summarises=False))) < 2
    assert len(found) == 2
    monkeypatch.setattr(streams, "LARGEST_STREAM_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than 1 MiB"):
        next(read_sweeps(path, summarises=False))


@pytest.mark.parametrize(
    ("content", "cause"),
    [("%PDF-1.7", "PDF"), (SWEEP + "x" * 2**18, "a line of more than"), (SWEEP + "x\n" * 50_000, "10001 of 10002")],
    ids=["another format", "an endless line", "endless bad rows"],
)
def test_what_is_no_sweep_is_refused_early(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(streams, "LONGEST_LINE", 2**16)
    (path := tmp_path / "sweep").write_text(content)
    with pytest.raises(InputError, match=cause):
        list(read_sweeps(path, summarises=False))


def test_lines_among_points_are_left_out_as_lines(load, capsys):
    content = geojson([("road", 5, 52), *SITES]).replace(b'"Point"', b'"LineString"', 1)
    assert places(load(content)) == SITES
    assert "lines are not single points" in capsys.readouterr().err


EVENT = '{"rxInfo": [{"gatewayId": "gw1", "rssi": -90}]}\n'


def test_a_zipped_log_streams_past_empty_lines(tmp_path):
    (path := tmp_path / "log").write_bytes(zipped({"log.jsonl": EVENT + "\n" * 2**23 + EVENT}))
    assert [number for number, _ in events.read_events(path)] == [1, 2**23 + 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('```json\n[{\n"rxInfo": []}]\n```', "Markdown fence"),
        ('[{"rxInfo": [' + "1," * 2**17, "an event of more than"),
        (EVENT + "x\n" * 300, "200 lines in a row"),
    ],
    ids=["fenced", "an endless event", "endless other lines"],
)
def test_a_log_that_cannot_be_streamed_gets_its_cause(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(events, "LONGEST_LINE", 2**16)
    monkeypatch.setattr(events, "_MOST_LINES_WITHOUT_EVENT", 200)
    (path := tmp_path / "log").write_text(content)
    with pytest.raises(InputError, match=cause):
        list(events.read_events(path))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b'```json\n{"hello": 1}\n```'), "no answer of PAWS or AFC"),
        (gzip.compress(b" " * 2**25, 1), "unpacks to more than"),
        (b"%PDF-1.7", "PDF"),
    ],
    ids=["its JSON is found", "too large", "another format"],
)
def test_a_database_answer_is_unpacked_like_a_table(tmp_path, content, cause):
    (path := tmp_path / "answer").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_answer(path, datetime.datetime.now(datetime.UTC))
