"""`ssp solve`, `verify`, `explain` and `radios` for LoRaWAN, and the files that they write."""

import csv
import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_solver import InputError, NetworkState, solve
from tests.support.lorawan import meter, random_lorawan, two_gateways
from tests.support.networks import ROOT, relay
from tests.support.quick import few_quick

MARKUP = "=<img src=x>"


def run(*arguments):
    # The time limit counts from the start of the process, which here is pytest's.
    arguments += ("--time-limit=1e5",) * (arguments[0] == "solve")
    return " ".join(CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).stdout.split())


def saved(folder, state):
    (path := folder / "state.json").write_text(json.dumps(state))
    return path


@pytest.fixture
def state(tmp_path):
    data = two_gateways()
    data["devices"].append(meter(MARKUP, bs=-155))
    for i, entry in enumerate([*data["nodes"], *data["devices"]]):
        entry["position"] = {"lat": 52 + i % 2 / 200, "lon": 5 + i / 200}
    return saved(tmp_path, data)


def test_the_summary_has_delivery_orders_batteries_and_what_is_assumed(state, tmp_path):
    summary = run("solve", state, "-o", plan := tmp_path / "plan.json")
    for words in (
        "3 of 4 devices",
        "95% of readings promised",
        "3 at SF7",
        "with base stations alone",
        "hold for a statistical model",
        "the radio sx1262, on a battery of 25 kJ",
    ):
        assert words in summary
    assert "sub-channel" not in summary
    verdict = run("verify", state, plan)
    assert verdict.startswith("Valid")
    assert "statistical model" in verdict
    assert "prices" not in verdict
    explained = run("explain", state, MARKUP, "--allocation", plan)
    assert all(words in explained for words in ("It still sends, on SF12", "dB more", "the floor of -20 dB"))

    checked = subprocess.run(
        [sys.executable, ROOT / "checker/check_allocation.py", state, plan], capture_output=True, text=True, check=False
    )
    assert (checked.returncode, checked.stderr.startswith("Not covered: the state has access.lorawan")) == (2, True)
    with pytest.raises(InputError, match="another kind of access"):
        run("explain", saved(tmp_path, relay()), "--allocation", plan)


def test_every_export_has_the_orders_and_keeps_text_as_text(state, tmp_path):
    paths = {ending: tmp_path / f"plan.{ending}" for ending in ("csv", "geojson", "kml", "html")}
    run("solve", state, *(f"--output={path}" for path in paths.values()))
    rows = {row["id"]: row for row in csv.DictReader(paths["csv"].read_text().splitlines())}
    assert (rows["far"]["node"], rows["between"]["heard_by"].split(" | ")[0]) == ("r1", "r1")
    assert (rows[f"'{MARKUP}"]["served"], rows[f"'{MARKUP}"]["spreading_factor"]) == ("False", "12")
    features = [one["properties"] for one in json.loads(paths["geojson"].read_text())["features"]]
    lines = {one["id"]: (one["node"], one["spreading_factor"]) for one in features if one["kind"] == "association"}
    assert lines == {"far": ("r1", 7), "between": ("r1", 7), "near": ("bs", 7), MARKUP: ("bs", 12)}
    kml = ElementTree.parse(paths["kml"])
    assert len(kml.findall(".//{*}LineString")) == 5
    assert MARKUP in [name.text for name in kml.findall(".//{*}name")]
    page = paths["html"].read_text()
    assert 'class="served sf7"' in page
    assert "&lt;img src=x&gt;" in page
    assert "<img" not in page


@pytest.mark.parametrize(
    "flag", ["--gap=0.01", "--method=parametric", "--option=inner=joint", "--association=nodes.csv"]
)
def test_flags_for_slots_are_refused_by_name(state, flag):
    with pytest.raises(InputError, match=f"^{flag.split('=')[0]} is for slotted access"):
        run("solve", state, flag)


def test_kml_is_refused_for_a_state_in_metres(tmp_path):
    with pytest.raises(InputError, match="KML needs latitudes"):
        run("solve", saved(tmp_path, two_gateways()), "-o", tmp_path / "plan.kml")


@pytest.mark.parametrize("seed", few_quick(range(60), 6))
def test_any_state_is_summarised_and_exported(tmp_path, seed):
    outputs = (f"--output={tmp_path}/plan.{ending}" for ending in ("csv", "geojson", "html"))
    summary = run("solve", saved(tmp_path, random_lorawan(seed)), *outputs)
    assert "Verified" in summary
    assert "nan" not in summary.split()


def test_a_printed_radio_plans_as_the_built_in_one():
    assert "Radio sx1276 Access LoRaWAN" in run("radios")
    own = two_gateways() | {"radios": {"mine": json.loads(run("radios", "sx1262"))}}
    own["access"]["radio"] = "mine"
    assert solve(NetworkState.parse(own)).devices == solve(NetworkState.parse(two_gateways())).devices
