"""Directional antennas and feeders, from a site list to the path-loss laws and to predictions."""

import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_propagation import predict
from ssp_solver import InputError, NetworkState
from ssp_solver.radio.propagation import access_gains, access_table, mesh_gains
from tests.propagation.test_predict import at, true_db
from tests.support.ground import position

SECTOR = {"antenna_dbi": 17, "feeder_loss_db": 2, "azimuth_deg": 350, "beamwidth_deg": 60}
BEARINGS_DEG, SECTOR_DB = (350, 20, 290, 170), [15, 12, 3, -10]
LORAWAN = {"lorawan": {"region": "EU868"}}


def ring(mast, others, access=None, is_geographic=False):
    """A mast, and a device and a router 1 km from it on each bearing."""

    def site(name, east_m, north_m, **more):
        where = {"position": position(east_m, north_m, 60, 180).to_dict()} if is_geographic else {}
        return at(name, east_m, north_m, **more) | where

    places = [(1000 * math.sin(angle), 1000 * math.cos(angle)) for angle in np.radians(BEARINGS_DEG)]
    traffic = {"payload_bytes": 11, "report_interval_s": 3600} if access else {}
    routers = [site(f"r{k}", *xy, role="router", **others) for k, xy in enumerate(places)]
    devices = [site(f"d{k}", *xy, **others, **traffic) for k, xy in enumerate(places)]
    nodes = [site("bs", 0, 0, role="base_station", **mast), *routers]
    return NetworkState.parse({"nodes": nodes, "devices": devices, "access": access or {}})


def by_law(state):
    return access_table(state.devices, state.nodes, state.access).median_db[:, 0]


def by_prediction(state):
    return np.array([device.predicted_gains["bs"].gain_db for device in predict(state).state.devices])


EVERY_WAY = [
    by_law,
    by_prediction,
    lambda state: 10 * np.log10(access_gains(state.devices, state.nodes, state.access)[:, 0]),
    lambda state: 10 * np.log10(mesh_gains(state.nodes, state.mesh)[1:, 0]),
    lambda state: 10 * np.log10(mesh_gains(state.nodes, state.mesh)[0, 1:]),
    lambda state: np.array([link.gain_db for link in predict(state).state.mesh.links[:4]]),
]


@pytest.mark.parametrize("gains_db", EVERY_WAY)
@pytest.mark.parametrize("is_geographic", [False, True])
def test_a_sector_loses_3_db_at_its_edge_and_25_behind_and_so_does_the_far_end(gains_db, is_geographic):
    plain_db = gains_db(ring({}, {}, None, is_geographic))
    assert gains_db(ring(SECTOR, {}, None, is_geographic)) - plain_db == pytest.approx(SECTOR_DB, abs=0.11)
    facing = SECTOR | {"azimuth_deg": 170}
    assert gains_db(ring({}, facing, None, is_geographic)) - plain_db == pytest.approx(SECTOR_DB, abs=0.11)


@pytest.mark.parametrize("gains_db", [by_law, by_prediction])
def test_an_eirp_has_the_devices_peak_gain_and_feeder_in_it_but_not_its_pattern(gains_db):
    plain_db = gains_db(ring({}, {}, LORAWAN))
    assert gains_db(ring(SECTOR, {}, LORAWAN)) - plain_db == pytest.approx(SECTOR_DB, abs=0.11)
    facing = SECTOR | {"azimuth_deg": 170}
    assert gains_db(ring({}, facing, LORAWAN)) - plain_db == pytest.approx([0, -3, -12, -25], abs=0.11)


@pytest.mark.parametrize("mast", [{"beamwidth_deg": 30}, {"azimuth_deg": 90, "beamwidth_deg": 360}])
def test_an_antenna_with_no_azimuth_or_a_full_circle_is_the_same_all_round(mast):
    assert by_law(ring(mast, {})).tolist() == by_law(ring({}, {})).tolist()


def test_a_survey_made_behind_a_sector_predicts_its_front():
    places = np.random.default_rng(1).uniform([-300, -1500], [300, -500], (30, 2)).tolist()
    devices = [at(f"p{i}", *xy, gains_db={"bs": true_db(math.hypot(*xy)) - 10}) for i, xy in enumerate(places)]
    survey = NetworkState.parse({"nodes": [at("bs", 0, role="base_station", antenna_dbi=17)], "devices": devices})
    front = predict(ring(SECTOR, {}), survey).state.devices[0]
    assert front.predicted_gains["bs"].gain_db == pytest.approx(true_db(1000) + 15, abs=1)


def imported(folder, **files):
    flags = []
    for name, text in files.items():
        (folder / name).write_text(text)
        flags += [f"--{name}", str(folder / name)]
    result = CliRunner().invoke(app, ["import", "state", *flags], catch_exceptions=False)
    return json.loads(result.stdout), result.stderr


def test_an_imported_sector_is_25_db_weaker_behind(tmp_path):
    nodes = "id,lat,lon,role,height_m,antenna_gain_dbi,azimuth,beamwidth\nbs,47.3,8.5,base_station,30,17,90,65\n"
    state, _ = imported(tmp_path, nodes=nodes, devices="id,lat,lon\nin-front,47.3,8.54\nbehind,47.3,8.46\n")
    front_db, behind_db = by_prediction(NetworkState.parse(state))
    assert front_db - behind_db == pytest.approx(25, abs=0.11)


@pytest.mark.parametrize(
    ("headings", "cells", "fields", "warning"),
    [
        ("Bearing (°),H Beamwidth (deg),V Beamwidth", "-90°,65 deg,7", {"azimuth_deg": 270, "beamwidth_deg": 65}, ""),
        ("Antenna direction,HPBW", "NE,90", {"azimuth_deg": 45, "beamwidth_deg": 90}, ""),
        ("azimuth,beamwidth", "Omni,omni", {"beamwidth_deg": 360}, ""),
        ("azimuth,beamwidth", "0,0", {"azimuth_deg": 0, "beamwidth_deg": 360}, ""),
        ("Cable loss (dB)", "1.5 dB", {"feeder_loss_db": 1.5}, ""),
        ("direction", "inbound", {}, ""),
        ("azimuth", "120", {"azimuth_deg": 120}, "beamwidth_deg is missing for bs"),
        ("beamwidth", "65", {"beamwidth_deg": 65}, "azimuth_deg is missing for bs"),
    ],
)
def test_a_site_list_gives_directions_and_feeders(tmp_path, headings, cells, fields, warning):
    state, notes = imported(tmp_path, nodes=f"id,lat,lon,role,{headings}\nbs,52,5,bs,{cells}\n")
    assert {name: value for name, value in state["nodes"][0].items() if name in SECTOR} == fields
    assert warning in notes if warning else "is missing" not in notes


def test_an_azimuth_past_a_full_circle_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"row 2.*0 to 360 degrees"):
        imported(tmp_path, nodes="id,lat,lon,role,azimuth\nbs,52,5,bs,400\n")


def test_a_survey_gives_the_receivers_direction_and_not_the_vehicles_course(tmp_path):
    header = "tx_lat,tx_lon,bearing,heading,rx_id,rx_lat,rx_lon,rx_azimuth,rx_beamwidth,path_loss_db"
    state, _ = imported(tmp_path, gains=f"{header}\n52.01,5.01,33,35,a,52,5,120,90,130\n")
    assert (state["nodes"][0]["azimuth_deg"], state["nodes"][0]["beamwidth_deg"]) == (120, 90)
    assert "azimuth_deg" not in state["devices"][0]
