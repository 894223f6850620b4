"""Antenna heights, antenna gains and extra loss in site lists, and drive surveys with positions."""

import json
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_solver import InputError

MAST = "id,lat,lon,role\nbs,52,5,bs\n"
DRIVE = """tx_lat,tx_lon,rx_id,rx_lat,rx_lon,path_loss_db,tx_height_m,rx_height_m,freq_mhz
52.01,5.01,a,52,5,120,1.5,12,868.1
52.01,5.01,b,52,5.05,130,1.5,30,868.3
52.01,5.01,a,52,5,110,3,12,868.3
52.02,5.01,a,52,5,125,1.5,12,868.5
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(flags="", **files):
    for name, text in files.items():
        Path(name).write_text(text)
        flags += f" --{name} {name}"
    result = CliRunner().invoke(app, shlex.split(f"import state {flags}"), catch_exceptions=False)
    return json.loads(result.stdout), result.stderr


def antenna(entry):
    return {field: entry[field] for field in ("height_m", "antenna_dbi", "extra_loss_db") if field in entry}


def mast(headings, cells, flags=""):
    state, notes = imported(flags, nodes=f"id,lat,lon,role,{headings}\nbs,52,5,bs,{cells}\n")
    return antenna(state["nodes"][0]), notes


@pytest.mark.parametrize(
    ("headings", "cells", "height_m"),
    [
        ("height_m", "150", 150),
        ("Height", "25", 25),
        ("Antenna Height (ft)", "100", 30.48),
        ("ANT_HT_FT", "100", 30.48),
        ("Height (')", "100", 30.48),
        ("heightft", "100", 30.48),
        ("Height in feet", "100", 30.48),
        ("Height (ft AGL)", "100", 30.48),
        ("antennaHeight", "100'", 30.48),
        ("height_m", "100 ft AGL", 30.48),
        ("Height above ground level [m]", "140", 140),
        ("altitude,altitude_agl", "451,25", 25),
        ("gateway_height", "25", 25),
        ("Tower height,Antenna height", "40,25", 25),
        ("height_ft,height_m", "82,25", 25),
        ("height,height_unit", "100,feet", 30.48),
        ("Antennenhöhe", "25", 25),
    ],
)
def test_a_height_is_read_in_the_unit_that_the_file_names(headings, cells, height_m):
    assert mast(headings, cells)[0] == {"height_m": height_m}


@pytest.mark.parametrize(
    "heading",
    ["altitude", "Elevation (m)", "ele", "z", "ground_height", "Height ASL", "antenna_height_amsl", "site_height"],
)
def test_an_elevation_is_not_an_antennas_height(heading):
    assert mast(heading, "25")[0] == {}


@pytest.mark.parametrize(("heading", "cell"), [("height", "451"), ("height", "tall"), ("gain", "-110")])
def test_a_vague_heading_with_unusual_values_is_left_out_with_a_warning(heading, cell):
    found, notes = mast(heading, cell)
    assert found == {}
    assert f'column "{heading}" is not used' in notes


@pytest.mark.parametrize(
    ("heading", "cell", "dbi"),
    [
        ("Antenna gain", "6", 6),
        ("Gain (dBd)", "3", 5.15),
        ("gain_dbd", "0", 2.15),
        ("antenna_gain", "3 dBd", 5.15),
        ("Antenna", "5.8dBi", 5.8),
        ("gain", "3 dB", 3),
        ("antenna", "2", None),
    ],
)
def test_an_antennas_gain_becomes_dbi(heading, cell, dbi):
    assert mast(heading, cell)[0].get("antenna_dbi") == dbi


def test_other_headings_are_mapped_by_hand():
    flags = "--column height_ft=A --column antenna_dbd=B"
    assert mast("A,B", "100,3", flags)[0] == {"height_m": 30.48, "antenna_dbi": 5.15}
    assert mast("Mât (ft)", "100", "--column 'height_m=Mât (ft)'")[0] == {"height_m": 30.48}


def test_only_a_device_has_an_extra_loss():
    state, _ = imported(nodes="id,lat,lon,role,Penetration loss (dB)\nbs,52,5,bs,0\nm,52,5.01,meter,15\n")
    assert [antenna(entry) for entry in (*state["nodes"], *state["devices"])] == [{}, {"extra_loss_db": 15}]


def test_geojson_and_kml_give_their_properties_but_not_their_altitude():
    point = {"type": "Point", "coordinates": [5.01, 52, 80]}
    feature = {"type": "Feature", "geometry": point, "properties": {"id": "m", "antenna": {"height": 2, "gain": -3}}}
    kml = """<kml><Placemark><name>pole</name><ExtendedData><Data name="height_ft"><value>50</value></Data>
        </ExtendedData><Point><coordinates>5.02,52,80</coordinates></Point></Placemark></kml>"""
    state, _ = imported(nodes=MAST, devices=json.dumps(feature), candidates=kml)
    assert antenna(state["devices"][0]) == {"height_m": 2, "antenna_dbi": -3}
    assert antenna(state["nodes"][1]) == {"height_m": 15.24}


@pytest.mark.parametrize(
    ("headings", "cells", "fix"),
    [
        ("antenna_height", "-3", "Write 0 to 1,000 m"),
        ("antenna_height", "120 m ASL", "not the height above sea level"),
        ("height,heightType", "20,AMSL", "Write the height above the ground"),
        ("antenna_dbi", "90", "Write -50 to 60 dBi"),
        ("extra_loss_db", "-15", "with no minus sign"),
    ],
)
def test_a_bad_value_names_its_row_column_and_fix(headings, cells, fix):
    with pytest.raises(InputError, match=f'row 2, column "{headings.split(",")[0]}".*{fix}'):
        imported(nodes=MAST, devices=f"id,lat,lon,{headings}\nm,52,5.01,{cells}\n")


def test_a_drive_survey_alone_gives_nodes_places_and_the_frequency():
    state, notes = imported(gains=DRIVE)
    assert state["nodes"] == [
        {"id": "a", "role": "base_station", "position": {"lat": 52, "lon": 5}, "height_m": 12},
        {"id": "b", "role": "base_station", "position": {"lat": 52, "lon": 5.05}, "height_m": 30},
    ]
    assert [(d["position"]["lat"], d["height_m"], d["gains_db"]) for d in state["devices"]] == [
        (52.01, 1.5, {"a": -120, "b": -130}),
        (52.01, 3, {"a": -110}),
        (52.02, 1.5, {"a": -125}),
    ]
    assert state["access"] == {"frequency_hz": 868.3e6}
    assert "4 readings of 4 pairs" in notes


@pytest.mark.parametrize(
    ("header", "flags"),
    [
        ("Latitude,Longitude,Gateway,GW Latitude,GW Longitude,PL,Antenna height,GW height,Frequency", ""),
        ("lat_tx,lon_tx,receiver,lat_rx,lon_rx,path_loss,height_tx_m,height_rx_m,f_MHz", ""),
        ("lat,lon,rx,A,B,path_loss,C,D,E", "rx_lat=A rx_lon=B height_m=C rx_height_m=D frequency=E"),
    ],
)
def test_other_headings_give_the_same_survey(header, flags):
    flags = " ".join(f"--column {flag}" for flag in flags.split())
    assert imported(flags, gains=header + DRIVE[DRIVE.index("\n") :])[0] == imported(gains=DRIVE)[0]


def test_a_site_list_comes_before_the_surveys_rows_which_fill_its_gaps():
    state, notes = imported(nodes="id,lat,lon,role,height_m\na,52.1,5,bs,20\nb,,,router,\n", gains=DRIVE)
    assert [(n["position"], n["height_m"]) for n in state["nodes"]] == [
        ({"lat": 52.1, "lon": 5}, 20),
        ({"lat": 52, "lon": 5.05}, 30),
    ]
    assert "another position or antenna for a than the list" in notes


def test_a_loggers_height_is_its_altitude():
    state, _ = imported(nodes=MAST, gains="lat,lon,height,path_loss\n52.01,5,14,120\n")
    assert state["devices"] == [{"id": "52.01,5.0", "position": {"lat": 52.01, "lon": 5}, "gains_db": {"bs": -120}}]


def test_a_named_device_that_stays_keeps_its_position():
    state, _ = imported(gains="device,tx_x,tx_y,rx_x,rx_y,path_loss\nm,300,400,0,0,100\nm,300,400,900,0,110\n")
    assert state["devices"] == [
        {"id": "m", "position": {"x_m": 300, "y_m": 400}, "gains_db": {"rx@0.0,0.0": -100, "rx@900.0,0.0": -110}}
    ]


@pytest.mark.parametrize("place", ["rx_lat,rx_lon", "lat,lon"])
def test_in_a_downlink_survey_the_sender_is_the_node(place):
    rows = "".join(f"mast,52,5,30,52.{i + 10},5,2,{100 + i}\n" for i in range(25))
    state, _ = imported(gains=f"tx_id,tx_lat,tx_lon,tx_height,{place},rx_height,path_loss\n{rows}")
    assert [(node["id"], node["height_m"]) for node in state["nodes"]] == [("mast", 30)]
    assert [(d["height_m"], d["gains_db"]) for d in state["devices"]] == [(2, {"mast": -100 - i}) for i in range(25)]


def test_a_receiver_at_two_positions_is_reported():
    _, notes = imported(gains=DRIVE + "52.03,5.01,a,52.2,5,125,1.5,12,868.5\n")
    assert 'row 6, column "rx_lat": "52.2" gives "a" another position than row 2 does' in notes


def test_a_bad_frequency_loses_no_reading_and_two_bands_get_a_warning():
    state, notes = imported(gains=DRIVE.replace("868.1", "ch3").replace("868.5", "433"))
    assert len(state["devices"]) == 3
    assert 'row 2, column "freq_mhz"' in notes
    assert "from 433 to 868.3 MHz" in notes


@pytest.mark.parametrize(
    ("survey", "message"),
    [(DRIVE.splitlines()[0], "no usable reading"), ("lat,lon,path_loss\n52,5,120\n", "Give --nodes FILE.*rx_lat")],
)
def test_a_survey_that_gives_no_node_says_what_it_lacks(survey, message):
    with pytest.raises(InputError, match=message):
        imported(gains=survey)


def test_a_drive_survey_alone_takes_the_median_of_repeated_readings():
    survey = "lat,lon,rx,rx_lat,rx_lon,path_loss\n" + "".join(f"52.01,5,bs,52,5,{db}\n" for db in (110, 120, 130))
    runs = imported(gains=survey), imported("--percentile 10", gains=survey), imported(nodes=MAST, gains=survey)
    assert [state["devices"][0]["gains_db"]["bs"] for state, _ in runs] == [-120, -130, -130]
