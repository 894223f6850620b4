"""What explanations, summaries, exports and placement say about stored, waiting and flat devices."""

import csv
import json

import pytest
from typer.testing import CliRunner

from ssp_cli.exporting import export
from ssp_cli.main import app
from ssp_reports.views.kinds import allocation_view
from ssp_solver import NetworkState, place, verify
from ssp_solver.insight.explanation import Explainer
from tests.support.networks import at
from tests.support.sleepers import PATIENT, published, sleeping

UNTIL = "2027-01-16 07:00:00 UTC"


@pytest.mark.parametrize("name", ["cut off", "channel lost"])
def test_a_stored_device_says_where_and_until_when_and_the_others_why_not_there(name):
    stored, moved, left_out = map(Explainer(*published(name)).explain, ["patient", "far", "hasty"])
    for words in ("battery is flat", "stored at r1", f"until 2027-01-16 08:00:00 UTC; from {UNTIL} it is moved"):
        assert words in stored.sentence
    assert "only base stations serve" not in stored.margins.sentence
    for about in (moved, left_out):
        assert [(other.node, other.obstacle) for other in about.alternatives] == [("r1", "no_backhaul")]
    assert left_out.remedies[-1] == "Or let a base station hear it."


def test_a_waiting_device_says_why_and_asks_for_no_more_subchannels():
    about = Explainer(*published("cut off")).explain("newcomer")
    assert (about.unserved.reason, [remedy[:21] for remedy in about.remedies]) == ("waiting", ["Nothing has to change"])
    assert "once a block is free" in about.alternatives[0].sentence


def test_the_verdict_names_the_stored_and_the_waiting():
    state, allocation = published("cut off")
    valid, stored, waiting, *_ = allocation_view(state, allocation).verdict_text(verify(state, allocation)).splitlines()
    assert valid.startswith("Valid")
    assert stored.endswith(f"1 device wait at 1 cut-off router (r1), the most urgent until {UNTIL}.")
    assert waiting.endswith("may still hold: newcomer.")


@pytest.mark.parametrize("name", ["connected", "cut off"])
def test_solving_says_what_routers_must_store_and_whose_battery_is_flat(name):
    printed = " ".join(CliRunner().invoke(app, ["solve", "-"], input=published(name)[0].to_json()).stdout.split())
    assert "able to store 86,400 bytes at r1" in printed
    assert "patient is flat" in printed
    assert (UNTIL in printed) == (name == "cut off")


def test_exports_have_the_time_the_reason_and_the_bytes(tmp_path):
    for name in ("out.csv", "out.geojson"):
        export(*published("cut off"), tmp_path / name)
    rows = {row["id"]: row for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())}
    stored = [rows["patient"][name] for name in ("node", "routes", "stored_until", "battery_days")]
    assert (stored, rows["newcomer"]["reason"]) == (["r1", "", "2027-01-16T07:00:00Z", "0.0"], "waiting")
    features = [one["properties"] for one in json.loads((tmp_path / "out.geojson").read_text())["features"]]
    assert {one["id"]: one["store_bytes"] for one in features if "store_bytes" in one} == {"r1": 86_400}
    assert [one["id"] for one in features if "stored_until" in one] == ["patient"]


def test_placement_builds_the_relay_that_a_storing_router_lacks_even_for_a_flat_battery():
    state = sleeping(PATIENT) | {"stored": [{"id": "patient", "node": "r1", "since": "2026-03-01T12:00:00Z"}]}
    state["nodes"][1]["position"] = at(3000)
    state["nodes"].append({"id": "between", "role": "candidate", "position": at(1500)})
    placement = place(NetworkState.parse(state), 1)
    assert (placement.chosen, [step.served for step in placement.curve]) == (["between"], [0, 1])
