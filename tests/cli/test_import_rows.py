"""No site is lost for its id, no empty cell becomes a number unannounced, and each file's rows add up."""

import csv
import io
import json
import random
import re
from pathlib import Path

import pytest

from ssp_importers.association import import_association
from ssp_importers.cells.headings import Overrides
from ssp_importers.notes import AmbiguousError
from ssp_importers.settings import Settings
from ssp_importers.spectrum.sweeps import read_sweeps
from ssp_importers.state import import_state
from ssp_importers.surveys.gains import SurveyOptions
from ssp_importers.tables.table import ReadOptions
from ssp_solver import InputError, NetworkState
from tests.support.networks import relay

LISTS = Path(__file__).parent / "site_lists"
NODES = "id,lat,lon,role\ngw,52,5,bs\n"


@pytest.fixture
def load(tmp_path, capsys):
    """Import lists, given as text or by a sample's name. Returns the nodes and the devices by id, and the notes."""

    def path_of(file, given):
        if "\n" not in given:
            return LISTS / given
        (tmp_path / file).write_text(given, "utf-8")
        return tmp_path / file

    def run(devices=None, nodes=NODES, candidates=None, columns=()):
        lists = {"nodes": nodes, "devices": devices, "candidates": candidates}
        nodes, devices, candidates = (given and path_of(file, given) for file, given in lists.items())
        options = SurveyOptions(None, None, 10), ReadOptions(Overrides(columns)), Settings()
        state = import_state(nodes, devices, (), (), None, *options, candidates)
        return *({site["id"]: site for site in state[kind]} for kind in ("nodes", "devices")), capsys.readouterr().err

    return run


def totals(said):
    """The last file's rows: read, kept, merged and skipped."""
    return tuple(map(int, re.findall(r"read (\d+) rows?: kept (\d+), merged (\d+), skipped (\d+)\.", said)[-1]))


def test_blank_and_repeated_names_lose_no_site(load):
    _, devices, said = load("blank-names.geojson")
    assert [device["position"]["lat"] for device in devices.values()] == [round(52 + i / 1e3, 3) for i in range(1, 9)]
    assert [*devices][:4] == ["1 Mill Lane", "unnamed-device-1", "1 Mill Lane-2", "unnamed-device-2"]
    assert totals(said) == (8, 8, 0, 0)
    assert [*load("repeated-name.csv")[1]] == [*(f"Hydrant {i}" for i in range(1, 5)), "Hydrant 4-2"]


def test_the_ids_stay_when_one_repeats_and_the_repeat_is_named(load):
    _, devices, said = load("ids-repeat.csv")
    assert [*devices] == [*(f"L{i}" for i in range(1, 30)), "L29-2"]
    assert 'share 1 id: "L29". The first keeps the id. The repeats became L29-2 (row 31).' in said
    assert load("Lamps\n\n" + (LISTS / "ids-repeat.csv").read_text())[1] == devices


@pytest.mark.parametrize("heading", ["id", "device_id", "external_id"])
def test_ids_with_one_repeat_are_preferred_to_a_maps_row_numbers(load, heading):
    rows = "".join(f"{i},{name},52.0{i},5\n" for i, name in enumerate("abcc"))
    assert [*load(f"OBJECTID,{heading},lat,lon\n{rows}")[1]] == ["a", "b", "c", "c-2"]


@pytest.mark.parametrize("columns", [(), ["id=id"]])
def test_nodes_are_kept_too_and_a_made_up_id_never_takes_a_written_one(load, columns):
    table = "id,lat,lon,role\na,52,5,bs\na,52,5.1,\n,52,5.2,\na-2,52,5.3,\nunnamed-node-1,52,5.4,\n"
    assert [*load(nodes=table, columns=columns)[0]] == ["a", "a-3", "unnamed-node-2", "a-2", "unnamed-node-1"]


def test_a_candidate_with_a_nodes_id_is_dropped_only_at_the_same_position(load):
    nodes, _, said = load(candidates="id,lat,lon\ngw,52,5\ngw,52,5.1\n")
    assert ([*nodes], totals(said)) == (["gw", "gw-2"], (2, 1, 1, 0))
    assert [*load(nodes="id,lat,lon,role\na,52,5.1,candidate\na,52,5,bs\n")[0]] == ["a", "a-2"]


def test_a_repeated_site_fills_the_first_rows_gaps_but_meters_at_one_address_stay_apart(load):
    rows = "lat,lon,weight,traffic\na,52,5,2,\na,52,5,3,9\na,52,5,3,9\n"
    _, devices, said = load(f"id,{rows}")
    assert [(device["weight"], device["traffic_bps"]) for device in devices.values()] == [(2, 9)]
    assert "merged 2 rows (3, 4): it repeats the site of an earlier row, whose weight counts" in said
    assert [*load(f"name,{rows}")[1]] == ["a", "a-2"]


def test_a_label_that_is_no_valid_id_is_tidied(load):
    _, devices, said = load(f'name,lat,lon\n"1 Mill Lane\nEly",52,5\n{"x" * 200},52,5.1\n{"x" * 200},52,5.2\n')
    assert [*devices] == ["1 Mill Lane Ely", "x" * 128, "x" * 126 + "-2"]
    assert "made the id one line" in said


def test_labels_that_start_like_comments_are_kept(load):
    assert [*load("name,lat,lon\n# 1,52,5\n# 2,52,5.1\n")[1]] == ["# 1", "# 2"]
    assert [*load("name,lat,lon\n# old,52,5\nnew,52,5.1\n")[1]] == ["new"]


def test_a_quote_that_swallows_rows_is_not_taken_for_a_label(load):
    with pytest.raises(InputError, match="quote"):
        load('lat,lon,name\n52,5,"a\n52,5.1,b\n52,5.2,c\n')


def test_ids_that_a_spreadsheet_rounded_are_reported_and_their_sites_kept(load):
    _, devices, said = load("excel-ids.csv")
    assert (len(devices), [*devices][2:4]) == (6, ["unnamed-device-1", "unnamed-device-2"])
    assert "a spreadsheet has rounded the ids in 2 rows (4, 5)" in said


@pytest.mark.parametrize(
    ("name", "is_rounded"),
    [
        ("7,07E+15", True),
        ("1e+16", True),
        ("8944501234567890000", True),
        ("8944501234567890120", False),
        ("7E15", False),
    ],
)
def test_rounded_twins_at_one_position_are_two_devices(load, name, is_rounded):
    _, devices, said = load("id;lat;lon\n" + f"{name};52;5\n" * 2)
    assert (len(devices), "has rounded" in said) == (1 + is_rounded, is_rounded)


def test_a_missing_cost_is_reported_with_the_value_that_it_gets(load):
    nodes, _, said = load(nodes="poles-cost.csv")
    assert [name for name, node in nodes.items() if "cost" in node] == ["bridge", "silo"]
    assert "cost is missing for 2 candidates: barn, lock. Each counts as 1, where the rest have 9,000 to 12,000" in said
    assert "cost is missing for 1 candidate: c." in load(candidates="id,lat,lon\nc,52,5.1\n", nodes=PRICED)[2]


PRICED = "id,lat,lon,role,cost\ngw,52,5,bs,\npole,52,5.2,candidate,900\n"


@pytest.mark.parametrize(
    "heading", ["weight", "height_m", "antenna_dbi", "extra_loss_db", "min_rate_bps", "traffic_bps"]
)
def test_any_empty_cell_among_numbers_is_reported(load, heading):
    table = f"id,lat,lon,{heading}\na,52,5,3\n"
    assert "is missing" not in load(table)[2]
    assert f"Warning: {heading} is missing for 1 device: b." in load(f"{table}b,52,5.1,n/a\n")[2]


def test_missing_minutes_are_not_zero_minutes(load):
    _, devices, said = load("id,lat,lat_min,lon,lon_min\na,52,1,5,0\nb,52,2,5,1\nc,52,,5,1\n")
    assert ([*devices], "Write 0 for no minutes" in said) == (["a", "b"], True)


@pytest.mark.parametrize("headings", ["x,y", "y,x"])
@pytest.mark.parametrize(("lat", "lon"), [(52.01, 5.02), (35.6, 139.7), (10.1, 10.9), (52, 5)])
def test_the_other_list_tells_which_of_x_and_y_is_latitude(load, headings, lat, lon):
    unclear, clear = (f"id,{names},role\na,{lat},{lon},bs\n" for names in (headings, "lat,lon"))
    for nodes, devices, _ in (load(unclear, clear), load(clear, unclear)):
        assert nodes["a"]["position"] == devices["a"]["position"] == {"lat": lat, "lon": lon}


def test_the_nodes_tell_which_of_a_surveys_x_and_y_is_latitude(tmp_path):
    (nodes := tmp_path / "nodes").write_text(NODES)
    (survey := tmp_path / "survey").write_text("x,y,gain\n52.01,5.02,-100\n")
    options = SurveyOptions(None, None, 10), ReadOptions(Overrides(())), Settings()
    state = import_state(nodes, None, (), [str(survey)], None, *options)
    assert state["devices"][0]["position"] == {"lat": 52.01, "lon": 5.02}


def xy(points):
    return "id,x,y,role\n" + "".join(f"s{i},{point},bs\n" for i, point in enumerate(points.split()))


@pytest.mark.parametrize(
    "points", ["52.01,5.02", "6.96,50.94 13.4,52.52", "35.6,139.7 35.7,139.8", "-0.2,5.6 -1.6,6.7", "5,52 6,53"]
)
def test_x_and_y_that_fit_both_degrees_and_metres_are_asked_about(load, points):
    with pytest.raises(AmbiguousError, match="could be degrees or metres"):
        load(nodes=xy(points))


def test_each_answer_that_is_offered_settles_x_and_y(load):
    with pytest.raises(AmbiguousError) as question:
        load(xy("52.001,5.001"), xy("52,5"))
    answers = re.findall(r"--column '(\S+)' --column '(\S+)'", str(question.value))
    found = [load(xy("52.001,5.001"), xy("52,5"), columns=answer)[0]["s0"]["position"] for answer in answers]
    assert found == [{"lon": 52, "lat": 5}, {"lat": 52, "lon": 5}, {"x_m": 52, "y_m": 5}]


@pytest.mark.parametrize(
    ("nodes", "devices"),
    [
        ("0,0", "12.5,30.2"),
        ("0,0 52.5,5.5", None),
        ("100,50 120,60", None),
        ("3.25,24.5 9.75,31.25 16.5,39.75", None),
        ("1.5,2.5 21.5,23.5 40.5,31", None),
        ("52.5,5.5", "300.5,410 800,20"),
        ("20.5,15.5", "1.5,2.5 3.5,28 40.5,31"),
    ],
)
def test_plain_metres_are_not_asked_about(load, nodes, devices):
    assert "x_m" in load(devices and xy(devices), xy(nodes))[0]["s0"]["position"]


def as_text(rows, form):
    if form == "JSON":
        return json.dumps(rows, indent=0)
    writer = csv.DictWriter(text := io.StringIO(), rows[0], delimiter=form, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize("seed", range(40))
def test_the_rows_always_add_up_and_every_position_is_kept(load, seed):
    rng = random.Random(seed)
    heading, names = (
        rng.choice(["id", "name", "asset_id"]),
        ["", "NA", "7.07E+15", "a-2", "unnamed-device-1", *"abcdef"],
    )
    rows = [
        {heading: rng.choice(names), "lat": rng.choice(["", *range(50, 56)]), "lon": 5, "weight": rng.choice(["", 2])}
        for _ in range(rng.randint(10, 40))
    ]
    rows += [
        {heading: name, "lat": 57, "lon": 5, "weight": weight} for name, weight in (("y", 1), ("z", 1), ("bad", -1))
    ]
    _, devices, said = load(as_text(rows, rng.choice([",", ";", "\t", "JSON"])))
    read, kept, merged, skipped = totals(said)
    assert len(rows) == read == kept + merged + skipped
    assert (kept, skipped) == (len(devices), 1 + sum(row["lat"] == "" for row in rows))
    assert {device["position"]["lat"] for device in devices.values()} == {row["lat"] for row in rows} - {""}
    for verb, count in (("merged", merged), ("left out", skipped)):
        assert sum(map(int, re.findall(rf"{verb} (\d+) row", said))) == count


@pytest.mark.parametrize(
    "text",
    [
        "device,node\nfar,bs\nnear,\nfar,bs\n",
        '{"unserved": [], "devices": [{"id": "far", "node": "bs"}, {}, {"id": "far", "node": "bs"}]}',
    ],
)
def test_an_association_accounts_for_its_rows(tmp_path, capsys, text):
    (tmp_path / "mine").write_text(text)
    assert import_association(tmp_path / "mine", NetworkState.parse(relay())) == {"far": "bs"}
    assert totals(capsys.readouterr().err) == (3, 1, 1, 1)


def test_a_sweep_accounts_for_its_rows(tmp_path, capsys):
    row = "2026-01-01, 10:00:00, 470000000, 472000000, 1000000, 9, -90, -91\n"
    (tmp_path / "sweep").write_text(f"My capture\n\n{row * 3}{row[:25]}")
    assert len([*read_sweeps(tmp_path / "sweep", summarises=True)]) == 3
    assert totals(capsys.readouterr().err) == (5, 3, 0, 2)
