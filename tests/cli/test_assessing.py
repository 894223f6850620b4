import csv
import json
import subprocess
import sys

import pytest

from tests.support.networks import at, relay

NAME = '=<b>"pole", 1'
STATE = relay(
    nodes=[
        {"id": "bs", "role": "base_station", "position": at(0)},
        {"id": NAME, "role": "router", "position": at(900)},
    ],
    devices=[{"id": "a, b", "gains_db": {NAME: -90}, "traffic_bps": 50, "battery_j": 9000}],
)


def ssp_assess(folder, *arguments):
    command = [sys.executable, "-m", "ssp_cli", "assess", "-", *arguments]
    return subprocess.run(command, cwd=folder, input=json.dumps(STATE), capture_output=True, text=True)


@pytest.mark.slow
def test_an_assessment_is_summarised_and_written_with_its_text_as_text(tmp_path):
    assert f"Without {NAME}: 1 stranded" in ssp_assess(tmp_path, "-o", "a.json", "-o", "a.csv", "-o", "a.html").stdout
    assert "=&lt;b&gt;" in (tmp_path / "a.html").read_text()
    found = json.loads((tmp_path / "a.json").read_text())
    assert [(one["node"], one["stranded"]) for one in found["failures"]] == [(NAME, ["a, b"])]
    assert found["devices"] == [{"id": "a, b", "chance": 1}]
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [(row["kind"], row["id"], json.loads(row["stranded"])) for row in rows] == [
        ("router", f"'{NAME}", ["a, b"]),
        ("band", "", ["a, b"]),
    ]


@pytest.mark.slow
def test_a_format_that_cannot_be_written_is_refused(tmp_path):
    refused = ssp_assess(tmp_path, "-o", "a.kml")
    assert (refused.returncode, "cannot write .kml" in refused.stderr) == (2, True)
