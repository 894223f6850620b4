import csv
import inspect
import json

import pytest

from ssp_cli import examples, exporting
from ssp_cli.commands.forecasting import forecast
from ssp_cli.files import parse_flags
from ssp_documents.forecast import Forecast, Scenario
from ssp_reports.views import forecast as summary
from ssp_reports.views.outcomes import batteries_alive
from ssp_solver import InputError, NetworkState
from tests.support.networks import relay
from tests.support.service import ssp


def outcome(lives, **figures):
    counts = {"energy_j": 500, "on_time": 9, "late": 1, "lost": 2, "orders": 3, "joins": 4}
    return {
        "battery_changes_per_year": 0.75,
        "planned_battery_changes_per_year": 0.5,
        "readings": {"sent": 20_000, "on_time": 19_949, "late": 1, "lost": 50},
        "orders": 6,
        "joins": 1,
        "never_served": 0,
        "energy_j": {"sending": 100, "waking": 500, "orders": 20, "joins": 5, "sleep": 300, "self_discharge": 75},
        "devices": [{"id": name, "battery_days": days} | counts for name, days in lives.items()],
    } | figures


FOUND = Forecast.parse(
    outcome(
        {"=far": 1461, "near": 730.5},
        first_to_run_out="near",
        first_battery_days=730.5,
        intervals={"battery_changes_per_year": [0.7, 0.8], "lost": [-3, 103]},
        scenario={"runs": 3},
        reclaims=36,
        failures=1,
        base_stations_alone=outcome({"near": 100, "=far": None}, never_served=1),
        assumptions=["One."],
        warnings=["Two."],
        elapsed_s=1,
    )
)


def test_the_summary_leads_with_batteries_and_readings():
    rows = summary.rows(FOUND)
    labels = ["Batteries", "Readings", "Energy", "Orders", "95% ranges", "Scenario", "Assumed", "Warning"]
    assert [label for label, _ in rows if label] == labels
    said = dict(rows)
    assert said["Batteries"] == "0.750 changes a year for 2 devices (planned: 0.500); near runs out first, in 2.0 years"
    assert said["Readings"] == "1 late (under 0.01%) and 50 lost (0.25%) of 20,000"
    assert rows[3][1].endswith("; 1 device never served")
    assert (
        said["Energy"] == "1 kJ: sending 10.0%, waking 50.0%, orders 2.0%, joins 0.5%, sleep 30.0%, self-discharge 7.5%"
    )
    assert said["95% ranges"] == "0.700 to 0.800 changes a year; 0 to 103 lost"


def test_the_table_pairs_each_device_with_itself_and_keeps_ids_as_text(tmp_path):
    exporting.export(NetworkState.parse(relay()), FOUND, path := tmp_path / "devices.csv")
    rows = csv.DictReader(path.read_text().splitlines())
    lives = [(row["id"], row["battery_days"], row["base_stations_alone_battery_days"]) for row in rows]
    assert lives == [("'=far", "1461.0", ""), ("near", "730.5", "100.0")]


def test_the_curve_falls_by_one_as_each_battery_runs_out():
    assert batteries_alive(FOUND) == ([0, 2, 4], [2, 1, 0])
    assert batteries_alive(FOUND.base_stations_alone) == ([0, 100 / 365.25], [1, 0])


def test_the_flags_have_the_librarys_defaults():
    flags = inspect.signature(forecast).parameters
    assert {name: flags[name].default for name in Scenario.model_fields} == Scenario().model_dump()


@pytest.mark.parametrize("value", [-1, float("nan"), 10**20])
@pytest.mark.parametrize("name", Scenario.model_fields)
def test_a_bad_value_names_its_flag(name, value):
    with pytest.raises(InputError, match=f"^--{name.replace('_', '-')} is .* Write "):
        parse_flags(Scenario, **{name: value})


@pytest.mark.slow
def test_a_format_that_cannot_be_written_is_refused_before_the_state_is_read(tmp_path):
    result = ssp("forecast", "-", "-o", tmp_path / "x.kml", input="")
    assert (result.returncode, ".json, .csv, .html, .png, .svg or .pdf" in result.stderr) == (2, True)


@pytest.mark.slow
def test_a_calm_forecast_of_the_small_example_is_printed_and_written(tmp_path):
    calm = ["--days", 2, "--shadowing-db", 0, "--reclaims-per-day", 0, "--failures-per-year", 0]
    outputs = ["-o", tmp_path / "f.json", "-o", tmp_path / "f.svg"]
    result = ssp("forecast", "-", *calm, "--json", *outputs, input=json.dumps(examples.small()))
    found = json.loads(result.stdout)
    assert found == json.loads((tmp_path / "f.json").read_text())
    # Three devices wake 48 times each, at 0.36 J, and sleep at 100 µW.
    assert found["readings"] == {"sent": 144, "on_time": 144, "late": 0, "lost": 0}
    assert (found["energy_j"]["waking"], found["energy_j"]["sleep"]) == pytest.approx((51.84, 51.84))
    assert "Base stations alone" in (tmp_path / "f.svg").read_text()


def test_with_several_runs_the_page_and_the_summary_give_the_same_first_battery_life():
    # The mean of each run's first battery is shorter than any one device's mean life.
    found = FOUND.model_copy(update={"first_battery_days": 500})
    page = summary.ForecastView(NetworkState.parse(relay()), found).page()
    assert ("500 days", "until the first battery runs out") in page.figures
    assert dict(summary.rows(found))["Batteries"].endswith("in 500 days")
