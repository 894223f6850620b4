import gzip
import json

import openpyxl
import pytest

from ssp_importers.cells.headings import Overrides
from ssp_importers.settings import Settings
from ssp_importers.state import import_state
from ssp_importers.surveys.gains import SurveyOptions
from ssp_importers.tables.table import ReadOptions
from ssp_solver import InputError

CLEAN = "id,lat,lon,role\n007,52.125,5.5,base_station\nCafé,52.13,5.51,router\n"
NODES = [
    {"id": "007", "role": "base_station", "position": {"lat": 52.125, "lon": 5.5}},
    {"id": "Café", "role": "router", "position": {"lat": 52.13, "lon": 5.51}},
]
PLANE = "id,x,y,role\nbs,0,0,bs\nr1,900,0,router\n"


@pytest.fixture
def load(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    def run(nodes, devices=None, gains=None, hubs=(), columns=(), decimal=None, tx_dbm=None, quantity=None):
        surveys = [str(write(name, content)) for name, content in (gains or {}).items()]
        files = write("nodes", nodes), devices and write("devices", devices)
        reading = ReadOptions(Overrides(columns), decimal=decimal)
        return import_state(*files, hubs, surveys, None, SurveyOptions(tx_dbm, quantity, 10), reading, Settings())

    return run


def features():
    return [
        {
            "type": "Feature",
            "id": n["id"],
            "properties": {"role": n["role"]},
            "geometry": {"type": "Point", "coordinates": [n["position"]["lon"], n["position"]["lat"], 3]},
        }
        for n in NODES
    ]


SAVED = {
    "clean": CLEAN,
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "semicolons without a hint": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "a title and empty rows": "Site list, May\n,,,\n\n" + CLEAN.replace("\n", "\n,,,\n"),
    "letter case and stray spaces": " ID , Latitude ,LNG,Role\n 007 ,52.125 , 5.5,Base Station\nCafé,52.13°N,5.51,\n",
    "rows that are left out": CLEAN + "x,NA,NA,router\n007,52.125,5.5,bs\nid,lat,lon,role\nTotal,104.3,11,\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "a JSON list": json.dumps(NODES),
    "GeoJSON": json.dumps({"type": "FeatureCollection", "features": features()}),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_site_list_reads_the_same_however_it_was_saved(load, form):
    assert load(SAVED[form])["nodes"] == NODES


def test_a_workbook_keeps_the_zeros_that_it_shows(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Sites")
    for row in (["Sites"], [], ["id", "lat", "lon", "role"], [7, 52.125, 5.5, "bs"], ["Café", "52,13", 5.51, None]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    assert load((tmp_path / "book.xlsx").read_bytes())["nodes"] == NODES


def test_columns_can_be_named_or_numbered(load):
    named = load(
        "Kennung;Breite;Länge\n007;52,125;5,5\n", hubs=["007"], columns=["id=Kennung", "lat=Breite", "lon=Länge"]
    )
    assert (
        named["nodes"]
        == load("007 52.125 5.5\n", hubs=["007"], columns=["id=1", "lat=2", "lon=3"])["nodes"]
        == NODES[:1]
    )


def test_it_says_what_it_took_and_what_it_left_out(load, capsys):
    load("name,lng,lat,height\na,5.5,52.1,3\nb,NA,52.1,4\n", hubs=["a"])
    said = capsys.readouterr().err
    assert 'took id from "name", lat from "lat", lon from "lng", height_m from "height".' in said
    assert "left out 1 row (3): it has no position" in said


@pytest.mark.parametrize(
    ("heading", "cell", "field", "value"),
    [
        ("Power (dBm)", "20", "max_power_w", 0.1),
        ("power_mW", "25", "max_power_w", 0.025),
        ("power", "0.5 W", "max_power_w", 0.5),
        ("traffic", '"1,200.5"', "traffic_bps", 1200.5),
        ("traffic (kbps)", "1.250", "traffic_bps", 1250),
        ("battery Wh", "2", "battery_j", 7200),
    ],
)
def test_units_come_from_the_heading_or_the_cell(load, heading, cell, field, value):
    assert load(PLANE, f"id,x,y,{heading}\nd,1,1,{cell}\n")["devices"][0][field] == value


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ("id,x,y,power\nd,1,1,14\n", r'row 2, column "power": "14" could be W, mW or dBm'),
        ("id;x;y;traffic\nd;1;1;1.200\n", r'row 2, column "traffic": "1.200" may have .* --decimal'),
        ("id,x,y\n\nd,1,north\n", r'row 3, column "y": "north" is not a number'),
        ("id,x,y,battery\nd,1,1,80%\n", r'row 2, column "battery": "80%" is not a plain number'),
        ("id,x,y,traffic\nd,1,1,-5\n", r'row 2, column "traffic": "-5" will not do'),
        ("id,x,y\nd,1,5,2,5\n", "row 2 has 5 cells under 3 headings"),
        ("id,x,x_m,y\nd,1,2,1\n", r"x could be column 2 \(x\) or 3"),
        ("id,lat,lon\nd,1,1\n", "but the nodes have x and y"),
        ("id,street\nd,High Street\n", "no position among its columns"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(load, devices, words):
    with pytest.raises(InputError, match=f"devices.*{words}"):
        load(PLANE, devices)


def test_the_decimal_mark_comes_from_other_cells_or_from_a_flag(load):
    assert load(PLANE, "id;x;y;traffic\nd;1,5;1;1.200\n")["devices"][0]["traffic_bps"] == 1200
    assert load(PLANE, "id;x;y;traffic\nd;1;1;1.200\n", decimal=".")["devices"][0]["traffic_bps"] == 1.2


def test_a_far_site_and_a_swapped_one_bring_warnings(load, capsys):
    load(CLEAN + "c,52.12,5.52,\nd,52.11,5.5,\ne,52.1,5.5,\nswapped,5.5,52.1,\nfar,48.1,5.5,\n")
    said = capsys.readouterr().err
    assert "look swapped at 1 site: swapped" in said
    assert "far from all the others at 1 site: far" in said


SURVEYS = {
    "a row for each reception": {
        "gains": {"s": "device,gateway,rssi,tx_dbm\nd,r1,-70,14\nd,r1,-80,14\nd,bs,-100,20\nd,x,-1,20\n"}
    },
    "a column for each receiver": {"gains": {"s": "device,rssi_bs,rssi_r1\nd,-106,NA\nd,,-80\n"}, "tx_dbm": 14},
    "path loss": {"gains": {"s": "device,bs,r1\nd,120,94\n"}, "quantity": "path_loss"},
    "a file for each receiver": {"gains": {"may-bs.csv": "id,gain_db\nd,-120\n", "may-r1.csv": "id,path loss\nd,94\n"}},
}


@pytest.mark.parametrize("layout", SURVEYS)
def test_each_layout_of_a_survey_gives_the_cautious_gain(load, layout):
    assert load(PLANE, **SURVEYS[layout])["devices"] == [{"id": "d", "gains_db": {"bs": -120, "r1": -94}}]


def test_a_drive_test_is_joined_on_position_and_nodes_may_measure_each_other(load):
    files = {
        "bs.csv": "gain,x,y\n-120,1.50,2\n",
        "r1.csv": "gain,x,y\n-94,1.5,2.0\n",
        "m": "from,to,gain\nr1,bs,-101\n",
    }
    state = load(PLANE, gains=files)
    assert state["devices"] == [
        {"id": "1.5,2.0", "position": {"x_m": 1.5, "y_m": 2}, "gains_db": {"bs": -120, "r1": -94}}
    ]
    assert state["mesh"]["links"] == [{"from": "r1", "to": "bs", "gain_db": -101}]


@pytest.mark.parametrize(
    ("survey", "words"),
    [
        ("device,gateway,rssi\nd,bs,-90\n", "Give --tx-power-dbm"),
        ("device,bs\nd,-90\n", "its unit is not stated"),
        ("device,gain\nd,-90\n", "does not say which node"),
        ("device,gateway,path_loss\nd,bs,-90\n", "Check its sign"),
    ],
)
def test_a_survey_is_never_guessed_at(load, survey, words):
    with pytest.raises(InputError, match=words):
        load(PLANE, gains={"survey": survey})
