import json
import os
import re
from html import unescape
from pathlib import Path

import pytest

from ssp_cli.project.example import NAMES, project_text, write_project
from ssp_cli.project.importing import import_lists, import_survey
from ssp_cli.project.planning import make_plan
from ssp_cli.project.reading import read_project, sources_of
from ssp_cli.project.steps import Steps
from ssp_documents.errors import InputError
from tests.support.service import ssp

PROJECT = """\
[files]
nodes = "masts.csv"
candidates = "poles.csv"
devices = "meters.csv"
[devices]
radio = "lte-m"
battery_full_wh = 10
report_interval_s = 3600
payload_bytes = 90
[devices.by.Location]
Wall = {}
Pit = { extra_loss_db = 20, report_interval_s = 7200 }
[candidates]
yearly_cost = 150
[band]
bandwidth = { kind = "fixed", hz = 6e6 }
[placement]
years = 10
visit_cost = 60
[forecast]
days = 1
"""
FILES = {
    "project.toml": PROJECT,
    "masts.csv": "id,x_m,y_m,role,height_m\nmast,0,0,base_station,30\n",
    "poles.csv": "id,x_m,y_m,Cost,Yearly cost,Base station cost\np1,1500,0,3000,90,9000\np2,0,1500,2000,,\n",
    "meters.csv": "id,x_m,y_m,Location,battery_wh,extra_loss_db\n"
    "a,100,0,Wall,,\nb,1600,0, pit ,1,\nc,1550,60,PIT,,25\nd,0,200,,,\n",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


def project():
    return read_project(Path("project.toml"))


def plan():
    return make_plan(project(), sources_of(project()), Steps(Path("cache")))


def test_a_cell_comes_before_its_columns_settings_and_those_before_the_defaults():
    imported = import_lists(project())
    found = [(one.extra_loss_db, one.battery_j, one.battery_full_j, one.traffic_bps) for one in imported.state.devices]
    assert found == [
        (0, 36_000, 36_000, 0.2),
        (20, 3600, 36_000, 0.1),
        (25, 36_000, 36_000, 0.1),
        (0, 36_000, 36_000, 0.2),
    ]
    costs = [(one.cost, one.yearly_cost, one.base_station_cost) for one in imported.state.nodes[1:]]
    assert costs == [(3000, 90, 9000), (2000, 150, None)]
    assert ("devices", "Location", "Pit", 2) in imported.rows
    assert '"Location" is empty in 1 row of devices, so the defaults apply.' in imported.warnings
    assert not any("battery" in warning for warning in imported.warnings)
    assert imported.state.mesh.power_control


def test_a_star_stands_for_any_other_value_and_none_may_be_a_value():
    edit("project.toml", "Wall = {}", '"*" = { weight = 2 }\nNone = { weight = 3 }')
    edit("meters.csv", "d,0,200,", "d,0,200,none")
    assert [one.weight for one in import_lists(project()).state.devices] == [2, 1, 1, 3]


def test_a_survey_without_its_receivers_positions_was_received_at_the_projects_sites():
    Path("drive.csv").write_text("x_m,y_m,receiver,path_loss_db\n10,10,mast,90\n500,0,p1,110\n")
    edit("project.toml", "[devices]", 'survey = "drive.csv"\n[devices]')
    assert [one.gains_db for one in import_survey(project()).state.devices] == [{"mast": -90}, {"p1": -110}]


def test_a_project_saved_on_windows_reads_the_same():
    expected = project()
    for encoding in ("utf-8-sig", "utf-16"):
        Path("project.toml").write_text(PROJECT, encoding=encoding, newline="\r\n")
        assert project() == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("visit_cost", "visit_cots", "placement.visit_cots is not a known field. Did you mean visit_cost?"),
        ("days = 1", "budget = 1", "forecast.budget is in the wrong place. Move it under [placement]."),
        ("days = 1", 'currency = "EUR"', "forecast.currency is in the wrong place. Move it to the top."),
        ("_db = 20", "_db = -20", "devices.by.Location.Pit.extra_loss_db is -20, which is out of range"),
        ('"lte-m"', '"sx1262"', 'devices.radio is "sx1262", which is for access.lorawan'),
        ("cost = 60", "cost = 1,200", "Line 19, `visit_cost = 1,200`, is not TOML"),
        ("cost = 60", "cost = 60\ndiscount = 4%", "Write a share, such as 0.04 for 4%."),
        ("cost = 60", "cost = 60\ndiscount = 4", "placement.discount is 4."),
        ('"masts.csv"', '"C:\\Users\\masts.csv"', "Write a path with forward slashes"),
        ('"meters.csv"', '"meter.csv"', 'files.devices is "meter.csv", which does not exist. Did you mean meters.csv?'),
        ("by.Location", "by.Place", "devices.by.Place names a column that no row of devices has"),
        ("Wall = {}", "", 'devices.by.Location has no settings for "Wall", in meters.csv, row 2.'),
        ("years = 10\n", "", "placement.years is missing."),
        ("years = 10", "years = 10\nbudget = 5", "placement.budget: The budget is 5,"),
        ('candidates = "poles.csv"\n', "", "files.candidates gives no site to choose."),
        ("[devices]", 'base_stations = "tower"\n[devices]', 'files.base_stations "tower" is not in masts.csv'),
        ("report_interval_s = 3600\n", "", "Add devices.report_interval_s."),
    ],
)
def test_a_mistake_names_its_key_and_the_mend(old, new, message):
    edit("project.toml", old, new)
    with pytest.raises(InputError, match=re.escape(message)):
        plan()


def test_the_example_overwrites_nothing():
    with pytest.raises(InputError, match=r"masts\.csv exists already"):
        write_project(Path(), "project")
    assert Path("project.toml").read_text() == PROJECT


@pytest.mark.slow
def test_only_the_steps_whose_inputs_changed_are_rerun(capsys):
    def rerun():
        found = plan()
        return found, re.findall(r"(\w+) +done in", capsys.readouterr().err)

    first, steps = rerun()
    assert steps == ["Import", "Prediction", "Placement", "Allocation", "Coverage", "Assessment", "Forecast"]
    os.utime("meters.csv")
    assert rerun() == (first, [])
    edit("poles.csv", "3000", "3001")
    assert rerun()[1] == ["Import", "Placement"]
    edit("project.toml", "days = 1", "days = 2")
    assert rerun()[1] == ["Forecast"]
    next(Path("cache").glob("assessment-*")).write_text('{"baseline":')
    assert rerun()[1] == ["Assessment"]
    edit("project.toml", "extra_loss_db = 20", "extra_loss_db = 21")
    found, steps = rerun()
    assert "Prediction" in steps
    before_db, after_db = (one.built.devices[1].predicted_gains["mast"].gain_db for one in (first, found))
    assert after_db == pytest.approx(before_db - 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_an_example_goes_from_its_files_to_a_report_and_says_what_changed(name):
    path = write_project(Path("valley").absolute(), name, meters=36, poles=4)
    assert ssp("example", name).stdout == project_text(name) == path.read_text()
    edit(path, "days = 30", "days = 1")
    assert "first plan" in ssp("plan", path).stdout
    text = " ".join(unescape(re.sub(r"<[^>]*>", " ", path.with_suffix(".html").read_text())).split())
    for part in (
        "Costs are in EUR",
        "meters.csv",
        "Build nothing",
        "Total if those are served",
        "Best mix",
        "Cost by year",
        "20 dB for",
        "Ground from",
    ):
        assert part in text
    edit(path, "visit_cost = 60", "visit_cost = 75")
    edit("valley/meters.csv", "M0002", "new")
    printed = ssp("plan", path, "-o", built := Path("built.json").absolute()).stdout
    for part in ("placement.visit_cost: 60 → 75", "1 device added: new", "1 device removed: M0002", "Total cost: "):
        assert part in printed
    state = json.loads(built.read_text())
    assert (state["mesh"]["power_control"], state["provenance"]["terrain"]) == (True, ["terrain.tif"])
