import csv

import pytest

from tests.support.networks import CASES
from tests.support.service import ssp

pytestmark = pytest.mark.slow


def test_the_quick_study_writes_a_plot_and_a_table_for_each_experiment(tmp_path):
    assert ssp("study", "--quick", "--jobs", 1, "-o", tmp_path).returncode == 0
    names = {"topology", "inner", "outer", "devices", "association", "subchannels", "power"}
    assert {path.name for path in tmp_path.iterdir()} == {f"{name}.{kind}" for name in names for kind in ("png", "csv")}
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in tmp_path.glob("*.png"))
    rows = csv.DictReader((tmp_path / "devices.csv").read_text("utf-8").splitlines())
    value = {row["series"]: float(row["value"]) for row in rows if row["x"] == "10" and "kbit" in row["quantity"]}
    assert value["benchmark"] < value["Rnd"] <= value["proven bound"]


def test_figures_can_be_run_alone(tmp_path):
    assert ssp("study", "--figure", "outer", "--quick", "--jobs", 1, "-o", tmp_path).returncode == 0
    assert {path.name for path in tmp_path.iterdir()} == {"outer.png", "outer.csv"}


def test_an_unknown_figure_is_refused_with_the_names_of_all(tmp_path):
    refused = ssp("study", "--figure", "7", "-o", tmp_path / "results")
    assert (refused.returncode, [*tmp_path.iterdir()]) == (2, [])
    assert "topology, inner, outer, devices, association, subchannels, power" in " ".join(refused.stderr.split())


def test_the_papers_method_takes_options_and_reports_its_stages():
    arguments = ["solve", CASES / "paper-10.json", "--method", "parametric", "--option", "inner=joint"]
    assert "Relaxed" in ssp(*arguments, "--option", "outer_step=0.8").stdout
    assert "Did you mean outer_step?" in ssp(*arguments, "--option", "outer_stp=1").stderr
