"""Files that are easily misread: each sample in misread/, and others of its kind."""

import contextlib
import datetime
import io
import json
import math
import os
import socket
import sqlite3
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest
from pyproj import CRS

from ssp_importers.cells.headings import Overrides
from ssp_importers.settings import Settings
from ssp_importers.state import import_state
from ssp_importers.surveys.gains import SurveyOptions
from ssp_importers.tables.table import ReadOptions
from ssp_solver import InputError
from tests.support.formats import ods, shapefile_parts, xlsx, zipped

SAMPLES = Path(__file__).parent / "misread"
PLANE = "id,x_m,y_m,role\nbs,0,0,bs\n"


@pytest.fixture
def load(tmp_path):
    """Import files, each given by its content or a sample's name. Returns the sites by id."""

    def path_of(file, given):
        if isinstance(given, str) and "\n" not in given:
            return SAMPLES / given
        (tmp_path / file).write_bytes(given if isinstance(given, bytes) else given.encode())
        return tmp_path / file

    def run(devices=None, nodes="nodes.csv", candidates=None, gains=None, columns=(), stations=()):
        files = {"nodes": nodes, "devices": devices, "candidates": candidates, "gains": gains}
        nodes, devices, candidates, gains = (given and path_of(file, given) for file, given in files.items())
        options = SurveyOptions(14, None, 10), ReadOptions(Overrides(columns)), Settings()
        state = import_state(nodes, devices, stations, [str(gains)] if gains else (), None, *options, candidates)
        return {site["id"]: site for site in state["nodes"] + state["devices"] if site["id"] != "mast"}

    return run


def listed(header, *rows):
    return f"lat,lon,{header}\n" + "".join(f"47.3{i},8.5,{row}\n" for i, row in enumerate(rows, 1))


def values(sites, field):
    return [site[field] for site in sites.values() if field in site]


@pytest.mark.parametrize(
    ("devices", "ids"),
    [
        ("meter-serial.csv", "020400001 020400002 020400003"),
        (listed("Account No,S/N", "A1,07", "A2,08"), "07 08"),
        (listed("OBJECTID,SerialNumber", "1,x7", "2,x8"), "x7 x8"),
        (listed("Serial No,Meter No", "1,07", "2,08"), "07 08"),
        (listed("Serial,Meter ID", "x7,a", "x8,b"), "a b"),
        (listed("Serial", "x7", "x7", "x8"), "x7 x7-2 x8"),
        (listed("Address,Zählernummer", "1 High St,07", "2 High St,08"), "07 08"),
        (listed("Size (mm),Colour,Asset Tag", "15,red,t1", "25,blue,t2"), "t1 t2"),
        (listed("Elevation,Installed,Depth,Kind", "410,2024-03-01,1.5,a", "420,2024-03-02,2.5,a"), "device-2 device-3"),
    ],
)
def test_rows_are_numbered_only_if_no_column_names_them(load, devices, ids):
    assert [*load(devices)] == ids.split()


def test_a_survey_names_listed_meters_by_their_serials(load):
    sites = load("meter-serial.csv", gains="Serial Number,rssi\n20400002,-100\n")
    assert sites["020400002"]["gains_db"] == {"mast": -114}


def test_a_charge_with_no_voltage_is_taken_at_a_stated_one(load, capsys):
    assert values(load("battery-mah.csv"), "battery_j") == [110_160, 246_240, 110_160]
    assert "taken at 3.6 V" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("header", "row", "volts", "is_assumed"),
    [
        ("battery_ah", "8.5", 3.6, True),
        ("mAh", "8500", 3.6, True),
        ("Battery", '"8,500 mAh"', 3.6, True),
        ("Capacity", "8.5Ah", 3.6, True),
        ("Battery capacity [Ah],Voltage", "8.5,230", 3.6, True),
        ("Battery (mAh),Battery voltage (V)", "8500,3.0", 3, False),
        ("Battery (mAh),battery_mv", "8500,3000", 3, False),
        ("Battery (mAh @ 7.2 V)", "8500", 7.2, False),
        ("Battery", "3.7V 8500mAh", 3.7, False),
        ("Battery (kJ)", "110.16", 3.6, False),
    ],
)
def test_a_battery_is_read_in_its_own_unit(load, capsys, header, row, volts, is_assumed):
    assert values(load(listed(header, row)), "battery_j") == [pytest.approx(8.5 * 3600 * volts)]
    assert ("taken at 3.6 V" in capsys.readouterr().err) == is_assumed


def test_a_charge_and_its_voltage_can_be_named(load):
    assert values(load(listed("Akku,U", "1000,3"), columns=["battery_mah=Akku", "battery_v=U"]), "battery_j") == [10800]
    assert not values(load(listed("Used (mAh),Capacity", "1000,3")), "battery_j")


def test_costs_have_a_currency(load):
    assert values(load(candidates="cost-currency.csv"), "cost") == [12500, 9800, 15000]


@pytest.mark.parametrize(
    ("cell", "cost"),
    {
        "€12.500": 12500,
        "12.500,50 €": 12500.5,
        "12\u202f500 zł": 12500,
        "USD 1,012,500.50": 1012500.5,
        "CHF 12'500.–": 12500,
        "12.500,-": 12500,
        "R$ 12.500": 12500,
        "Rs. 1,25,000": 125000,
        "£12.50": 12.5,
        "KWD 12.500": 12.5,
    }.items(),
)
def test_a_cost_has_its_currencys_separators(load, cell, cost):
    site = load(candidates=listed("id,Cost,Rent", f'a,"{cell}","{cell}"'))["a"]
    assert site["cost"] == site["yearly_cost"] == cost


@pytest.mark.parametrize(
    ("cells", "cause"), [(("$5", "5 €"), "several currencies"), (("5 M€",), "plain number"), (("$-5",), "below zero")]
)
def test_costs_that_cannot_be_added_up_are_refused(load, cells, cause):
    with pytest.raises(InputError, match=cause):
        load(candidates=listed("cost", *cells))


def test_a_base_station_with_no_position_is_named(load, capsys):
    for nodes, stations in (("base-no-position.csv", ()), ("id,lat,lon\na,,\nb,47,8\n", ["a"])):
        with pytest.raises(InputError, match="the base station in row 2 has no position"):
            load(nodes=nodes, stations=stations)
    assert [*load(nodes="id,lat,lon,role\na,47,,bs\nb,47,8,bs\n")] == ["b"]
    assert "the base station in row 2 has no position" in capsys.readouterr().err


def test_ids_that_differ_only_in_case_get_a_warning(load, capsys):
    load(nodes=None, gains="receiver-case.csv")
    assert 'count as different sites: "barn" and "BARN"' in capsys.readouterr().err
    load(listed("id", "m-1", "1-11", "11-1"), gains="device,rssi\nM1,-100\n")
    assert 'count as different sites: "m-1" and "M1". ' in capsys.readouterr().err


def test_a_helium_event_with_no_type_is_an_uplink(load, capsys):
    assert values(load(nodes=None, gains="helium-type-null.ndjson"), "gains_db") == [{"hs-1": -117}]
    assert "3 uplinks" in capsys.readouterr().err


def apart_m(sites):
    return math.dist(*(sites[name]["position"].values() for name in ("bs", "r1")))


def test_a_sites_own_grid_has_its_unit(load):
    assert load(nodes="local-feet.gpkg") == load(
        nodes=with_system('ENGCRS["a",CS[Cartesian,2],LENGTHUNIT["ft",0.3048]]')
    )
    assert apart_m(load(nodes="local-feet.gpkg")) == pytest.approx(4318 * 0.3048, rel=1e-3)
    assert apart_m(load(nodes=with_system('LOCAL_CS["Undefined SRS",UNIT["unknown",0]]'))) == pytest.approx(
        4318, rel=1e-3
    )
    parts = shapefile_parts([("bs", 5.1, 52.1), ("r1", 5.1, 53.1)]) | {"poles.prj": 'LOCAL_CS["a",UNIT["km",1000]]'}
    assert apart_m(load(nodes=zipped(parts), stations=["bs"])) == pytest.approx(1000)


def with_system(wkt):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.deserialize((SAMPLES / "wkt2-only.gpkg").read_bytes())
        database.execute("UPDATE gpkg_spatial_ref_sys SET definition_12_063 = ?", (wkt,))
        database.commit()
        return database.serialize()


def test_a_system_in_the_second_version_of_wkt_is_read(load):
    assert load(nodes="wkt2-only.gpkg")["bs"]["position"] == pytest.approx({"lat": 52.52, "lon": 13.405})
    with pytest.raises(InputError, match="refers to other files"):
        load(nodes=with_system('BOUNDCRS[PARAMETERFILE["shift","shift.gsb"]]'))


def test_esri_json_may_give_its_system_as_wkt(load):
    features = [{"attributes": {"id": "a"}, "geometry": {"x": 155000, "y": 463000}}]
    layer = {"spatialReference": {"wkt": CRS(28992).to_wkt("WKT1_ESRI")}, "features": features}
    position = load(json.dumps(layer, indent=1))["a"]["position"]
    assert position == pytest.approx({"lat": 52.1552, "lon": 5.3872}, abs=1e-4)


@pytest.mark.parametrize("kind", [b"MULTISURFACE", b"CURVEPOLYGON", b"TIN         "])
def test_a_layer_of_any_other_shape_is_passed_over(load, kind):
    assert [*load(nodes=(SAMPLES / "multisurface.gpkg").read_bytes().replace(b"MULTISURFACE", kind))] == [
        "bs",
        "r1",
        "r2",
    ]


def test_a_code_page_may_have_windows_number(load):
    assert [*load(nodes="cpg-28592.shp")][:2] == ["Łódź", "Żary"]
    for page, codec in {"28595": "iso8859-5", "20866": "koi8-r", "ISO 88595": "iso8859-5", "65001": "utf-8"}.items():
        assert [*load(zipped(shapefile_parts([("Омск", 8, 47)], encoding=codec) | {"poles.cpg": page}))] == ["Омск"]
    with pytest.raises(InputError, match="Give its --encoding"):
        load(zipped(shapefile_parts([("Омск", 8, 47)], encoding="koi8-r") | {"poles.cpg": "99999"}))


def test_an_interval_may_be_any_length_of_time(load):
    assert values(load("durations.ods", PLANE), "report_interval_s") == [900, 900, 86400, 3600]
    book = xlsx([("lat", "lon", "report_interval_s"), (47, 8, datetime.timedelta(hours=36))])
    for devices in (book, listed("report_interval_s", "36:00:00")):
        assert values(load(devices), "report_interval_s") == [129600]


def test_each_row_of_a_merged_cell_gets_the_value_shown(load):
    book = openpyxl.Workbook()
    for row in (["Meters"], ["id", "x", "y", "report_interval_s"], ["a", 1, 9, 900], ["b", 2, 9], ["c", 3, 9, 5]):
        book.active.append(row)
    for cells in ("A1:D1", "D3:D9"):
        book.active.merged_cells.add(cells)
    book.save(buffer := io.BytesIO())
    for devices in ("merged.ods", buffer.getvalue()):
        sites = load(devices, PLANE)
        assert ([*sites], values(sites, "report_interval_s")) == (["bs", "a", "b", "c"], [900] * 3)


def test_a_value_hidden_beside_a_merged_cell_is_not_read(load):
    hidden = '<table:covered-table-cell office:value="5"/>'
    assert not values(load(ods(S=[("lat", "lon", "note", "weight"), (47, 8, "wide", hidden)])), "weight")


@pytest.mark.slow
def test_a_datum_shift_never_asks_the_network_for_its_grid(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,x,y,role\nbs,530000,180000,bs\n")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        proj = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": address, "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path)}
        environment = os.environ | proj | {"http_proxy": address, "https_proxy": address, "no_proxy": ""}
        command = [sys.executable, "-c", "from ssp_cli.main import main; main()", "import", "state"]
        command += ["--nodes", tmp_path / "nodes.csv", "--crs", "EPSG:27700"]
        # The listener never answers, so a request would run into the timeout.
        done = subprocess.run(command, env=environment, capture_output=True, check=True, timeout=30)
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert json.loads(done.stdout)["nodes"][0]["position"] == pytest.approx({"lat": 51.504, "lon": -0.128}, abs=1e-3)
