import json
import subprocess
import sys

import pytest

from ssp_api.examples import STATE
from ssp_cli import examples
from ssp_solver import NetworkState, solve
from tests.support.networks import BAD_STATES, CASES, ROOT, relay
from tests.support.quick import few_quick
from tests.support.service import ssp


@pytest.mark.slow
def test_an_example_is_solved_summarised_and_verified(tmp_path):
    state, allocation = tmp_path / "state.json", tmp_path / "allocation.json"
    state.write_text(ssp("example", "paper").stdout, encoding="utf-16")
    summary = ssp("solve", state, "-o", allocation).stdout
    for words in ("35 of 35 devices", "kbit/J", "gap 0.0", "times base stations alone", "The mesh's airtime"):
        assert words in summary
    assert ssp("verify", state, allocation).stdout.startswith("Valid")

    allocation.write_text(json.dumps(json.loads(allocation.read_text()) | {"slots": 2}))
    refused = ssp("verify", state, allocation)
    assert (refused.returncode, "slots" in refused.stdout) == (1, True)


def test_the_papers_example_takes_the_number_of_devices():
    state = json.loads(ssp("example", "paper", "--devices", 10, "--seed", 2).stdout)
    assert state["devices"] == examples.named("paper", 2)["devices"][:10]


def test_a_device_is_explained():
    printed = ssp("explain", "-", "meter", input=json.dumps(examples.named("small"))).stdout
    assert all(words in printed for words in ("meter sends to r1", "r1 → bs", "dB weaker", "One more sub-channel"))


@pytest.mark.slow
def test_json_goes_to_standard_output_alone():
    result = ssp("solve", "-", "--json", input=(CASES / "paper-overload.json").read_text())
    assert json.loads(result.stdout)["method"] == "certified"


@pytest.mark.parametrize(
    ("arguments", "given", "words"),
    few_quick(
        [
            (["solve", "-"], json.dumps(BAD_STATES[3][0]), "write -92.5"),
            (["solve", "-"], "{", "line 1"),
            (["solve", "missing.json"], "", "Check the path"),
            (["solve", CASES / "paper-10.json", "-o", "no/such/folder.json"], "", "folder that exists"),
            (["example", "village"], "", "campus"),
            (["example", "small", "--devices", 9], "", "one of paper"),
            (["radios", "lora"], "", "lte-m, lte"),
        ],
        quick=1,
    ),
    ids=["a positive gain", "broken JSON", "no file", "no folder", "no example", "one size", "no radio"],
)
def test_bad_input_is_status_2_with_a_mend(arguments, given, words):
    result = ssp(*arguments, input=given)
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("name", ["small", "campus", "paper", "district"])
def test_each_example_serves_everyone_and_only_the_papers_mesh_gets_a_warning(name):
    allocation = solve(NetworkState.parse(examples.as_text(examples.named(name))))
    assert allocation.unserved == []
    assert ["mesh.modes" in warning for warning in allocation.warnings] == ([True] if name == "paper" else [])


@pytest.mark.parametrize("name", ["small", "campus", "district", "town", "the API's"])
def test_examples_get_orders_that_modems_have_and_batteries_last_for_years(name):
    allocation = solve(NetworkState.parse(STATE if name == "the API's" else examples.named(name)), gap=0.005)
    years = [order.battery_days / 365.25 for order in allocation.devices if order.battery_days]
    assert allocation.unserved == []
    assert all(order.mode for order in allocation.devices)
    assert all(entry.sends for entry in allocation.schedule)
    assert 2 < min(years) <= max(years) < 25


def test_the_consoles_example_is_the_campus():
    assert json.loads((ROOT / "api/ssp_api/console/example.json").read_text()) == examples.named("campus")


def test_the_radios_are_listed_with_their_sources_and_assumptions():
    described = ssp("radios").stdout.split("\n\n")[:-1]
    assert [text.split()[1] for text in described] == ["lte-m", "lte", "nrf9160", "sx1262", "sx1276"]
    assert all(words in text for text in described[:3] for words in ("-40 to 23 dBm", "TS 36.213", "Assumed", "idle"))


@pytest.mark.parametrize("name", few_quick(["lte-m", "lte", "nrf9160"], quick=1))
def test_a_printed_radio_can_be_pasted_into_a_state_and_edited(name):
    def orders(called, **radios):
        return solve(NetworkState.parse(examples.small() | {"access": {"radio": called}, "radios": radios})).devices

    radio = json.loads(ssp("radios", name).stdout)
    assert orders("mine", mine=radio) == orders(name)
    assert {order.power_dbm for order in orders("mine", mine=radio | {"powers_dbm": [14]})} == {14}


@pytest.mark.slow
def test_neither_help_nor_the_api_loads_a_solver():
    program = "import sys, ssp_cli.main, ssp_cli.supervisor, ssp_api.app, ssp_api.server; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "fastapi" in loaded
    assert not {"cvxpy", "ortools"} & set(loaded)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "name", "fix"),
    [
        (["solve", CASES / "paper-10.json"], "x.kml", ".json, .csv or .geojson"),
        (["place", CASES / "paper-10.json", "--budget", 1], "x.XLSX", ".json, .csv, .geojson, .kml or .html"),
        (["import", "state", "--nodes", ROOT / "examples/sites.csv"], "x.csv", "in .json"),
        (["import", "spectrum", ROOT / "examples/sweep.csv"], "x.json.gz", "in .json"),
        (["import", "channels", "r1=a.json", "--from", "1M", "--to", "9M", "--channel", "8M"], "x.yaml", "in .json"),
        (["study", "--quick"], "x.pdf", "Name a folder"),
    ],
    ids=["solve", "place", "state", "spectrum", "channels", "study"],
)
def test_an_output_in_a_format_that_cannot_be_written_is_refused(tmp_path, command, name, fix):
    result = ssp(*command, "-o", tmp_path / name)
    assert (result.returncode, fix in result.stderr, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.slow
def test_an_output_whose_name_gives_no_format_gets_json(tmp_path):
    paths = [tmp_path / name for name in ("plan", "gap-0.01", "plan.tmp", "tmp.Xq3vB81kLm")]
    flags = [word for path in (*paths, "/dev/stdout") for word in ("-o", path)]
    printed = ssp("solve", CASES / "paper-10.json", *flags).stdout
    assert json.loads(paths[0].read_text())["method"] == "certified"
    assert all(printed.startswith(path.read_text()) for path in paths)


@pytest.mark.slow
def test_a_grant_that_has_passed_is_warned_of_once_unless_its_node_is_listed_as_expired():
    ends = {"bs": "2001-01-01T00:00:00Z", "r1": "2001-01-01T00:00:00Z"}
    state = relay(band=relay()["band"] | {"expires_at": ends, "expired_nodes": ["bs"]})
    result = ssp("solve", "-", "--json", input=json.dumps(state))
    assert result.stderr.count("band.expires_at has passed for r1, but") == 1
    assert json.loads(result.stdout)["links"] == []
