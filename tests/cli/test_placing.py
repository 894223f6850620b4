import csv
import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from ssp_solver import NetworkState, solve

NAME = '=<b>"pole" & 1'
METER = {"radio": "lte-m", "traffic_bps": 1, "battery_j": 18_000}
STATE = {
    "nodes": [
        {"id": "bs", "role": "base_station", "position": {"lat": 52, "lon": 5}},
        {"id": NAME, "role": "candidate", "position": {"lat": 52.012, "lon": 5}, "cost": 2},
    ],
    "devices": [METER | {"id": "m", "position": {"lat": 52.013, "lon": 5}, "gains_db": {"bs": -160}}],
    "band": {"bandwidth": {"kind": "fixed", "hz": 2e6}},
    "policy": {"objective": "battery"},
}


def ssp_place(folder, *arguments, state=STATE):
    command = [sys.executable, "-m", "ssp_cli", "place", "-", *arguments]
    return subprocess.run(command, cwd=folder, input=json.dumps(state), capture_output=True, text=True)


@pytest.mark.slow
def test_a_placement_is_written_in_every_form_with_its_text_as_text(tmp_path):
    outputs = [word for name in ("s.json", "s.csv", "s.geojson", "s.kml") for word in ("-o", name)]
    found = json.loads(ssp_place(tmp_path, "--budget", "2", "--json", "--plot", "s.svg", *outputs).stdout)
    assert (found["chosen"], found["served"], [step["cost"] for step in found["curve"]]) == ([NAME], 1, [0, 2])
    assert solve(NetworkState.parse((tmp_path / "s.json").read_text())).objective.value == pytest.approx(found["value"])
    (row,) = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert (row["id"], row["lat"], row["devices"]) == (f"'{NAME}", "52.012", "1")
    assert json.loads((tmp_path / "s.geojson").read_text())["features"][0]["geometry"]["coordinates"] == [5, 52.012]
    kml = ElementTree.parse(tmp_path / "s.kml")
    assert (kml.findtext(".//{*}name"), kml.findtext(".//{*}coordinates")) == (NAME, "5.0,52.012")
    assert "Devices served" in (tmp_path / "s.svg").read_text()


@pytest.mark.slow
def test_a_grid_stands_in_for_a_list_of_sites(tmp_path):
    printed = ssp_place(tmp_path, "--grid", "500", "--budget", "1", state=STATE | {"nodes": STATE["nodes"][:1]}).stdout
    assert "grid-0-2 serves 1 device" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "--serve-all"),
        (["--budget", "1"], "cheapest site costs 2"),
        (["--visit-cost", "1"], "--years is missing"),
    ],
)
def test_a_hopeless_request_gets_its_mend(tmp_path, arguments, words):
    result = ssp_place(tmp_path, *arguments)
    assert (result.returncode, words in result.stderr) == (2, True)


@pytest.mark.slow
def test_candidates_are_imported_with_their_costs_and_never_replace_a_node(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,lat,lon,role\nbs,52,5,base_station\n")
    (tmp_path / "poles.csv").write_text("name,lat,lon,cost\np1,52.01,5,2.5\np2,52.02,5,\nbs,52.03,5,1\n")
    command = [sys.executable, "-m", "ssp_cli", "import", "state", "--nodes", "nodes.csv", "--candidates", "poles.csv"]
    nodes = NetworkState.parse(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout).nodes
    assert [(n.id, n.role, n.cost) for n in nodes] == [
        ("bs", "base_station", 1),
        ("p1", "candidate", 2.5),
        ("p2", "candidate", 1),
        ("bs-2", "candidate", 1),
    ]


@pytest.mark.slow
def test_costs_are_marked_and_only_devices_with_batteries_count_in_their_changes(tmp_path):
    camera = {"id": "camera", "gains_db": {"bs": -100}}
    arguments = ["--visit-cost", "2", "--years", "10", "--survive-failure", "--plot", "s.svg"]
    printed = ssp_place(tmp_path, *arguments, state=STATE | {"devices": [*STATE["devices"], camera]}).stdout
    assert "changes a year for 1 device, against" in printed
    assert [line.split()[:4] for line in printed.splitlines() if "<- chosen" in line] == [
        ["1", "built:", "2", "served,"]
    ]
    assert "2 still served, whichever router fails" in printed
    assert "Chosen: " in (tmp_path / "s.svg").read_text()
