import json

import pytest
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_solver import InputError, NetworkState, solve

REAL = ("--radio", "LTE-M", "--mesh-modes", "802.11af", "--fade-margin-db", "6")


@pytest.fixture
def run(tmp_path):
    def imported(*flags, devices="id,x,y\nm,950,0\n"):
        files = {
            "nodes": "id,x,y,role,radio\nbs,0,0,bs,GSM\nr1,900,0,router,LTE\n",
            "devices": devices,
            "band": '{"bandwidth": {"kind": "fixed", "hz": 1e6}}',
        }
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        given = [f"--{name}={tmp_path / name}" for name in files]
        result = CliRunner().invoke(app, ["import", "state", *given, *flags], catch_exceptions=False)
        return json.loads(result.stdout), result.stderr

    return imported


def test_without_the_flags_the_state_is_ideal_and_a_note_names_them(run):
    state, notes = run()
    assert list(state) == ["nodes", "devices", "band"]
    assert "add --radio lte-m --mesh-modes 802.11af --fade-margin-db 6." in notes


def test_the_flags_set_their_fields_and_leave_no_note(run):
    state, notes = run(*REAL, "--objective", "fair", "--slots", "auto")
    assert state["access"] == {"radio": "lte-m", "slots": "auto", "fade_margin_db": 6}
    assert state["mesh"] == {"modes": "802.11af", "fade_margin_db": 6}
    assert state["policy"] == {"objective": "fair"}
    assert "Note" not in notes


def test_meters_can_be_made_to_sleep_and_wait(run):
    state, _ = run("--radio", "nRF9160", "--order-delivery", "on_wake", "--max-delay-s", "86400")
    assert state["access"] == {"radio": "nrf9160"}
    assert state["policy"] == {"order_delivery": "on_wake", "max_delay_s": 86_400}


def test_a_mesh_without_modes_gets_no_margin(run):
    state, notes = run("--fade-margin-db", "0", "--slots", "12", devices="id,x,y,radio\nm,950,0,lte\n")
    assert (state["access"], "mesh" in state) == ({"slots": 12, "fade_margin_db": 0}, False)
    assert "add --mesh-modes 802.11af." in notes


def test_measured_links_stand_beside_the_modes(run, tmp_path):
    (tmp_path / "survey").write_text("from,to,gain\nr1,bs,-100\n")
    state, _ = run(*REAL, "--gains", str(tmp_path / "survey"))
    assert state["mesh"].keys() == {"modes", "fade_margin_db", "links"}


def test_devices_that_the_battery_objective_cannot_count_are_named(run):
    _, notes = run("--objective", "battery", devices="id,x,y,traffic,battery\na,1,0,2,9000\nb,2,0,2,\n")
    assert "does not count 1 device without both a battery and traffic: b." in notes


@pytest.mark.parametrize(
    ("flag", "value", "fix"),
    [
        ("--radio", "lora", "lte-m, lte"),
        ("--radio", "", "lte-m, lte"),
        ("--max-delay-s", "-1", "86400 for a day"),
        ("--max-delay-s", "nan", "86400 for a day"),
        ("--mesh-modes", "wifi", "802.11af"),
        *(("--fade-margin-db", value, "0 to 200") for value in ("-3", "nan", "inf")),
        *(("--slots", value, "or auto") for value in ("0", "2.5", "many", "1000001")),
    ],
)
def test_a_bad_value_gets_its_flag_and_the_fix(run, flag, value, fix):
    with pytest.raises(InputError, match=f"^{flag} .*{fix}"):
        run(flag, value)


def test_radios_required_devices_and_intervals_are_read(run):
    table = "id,x,y,Radio,Must serve,Report interval (s)\na,1,0,LTE-M,Yes,15 min\nb,2,0,lte,0,60\nc,3,0,,,\n"
    found = [
        [device.get(name) for name in ("radio", "required", "report_interval_s")]
        for device in run(devices=table)[0]["devices"]
    ]
    assert found == [["lte-m", True, 900], ["lte", False, 60], [None, None, None]]


@pytest.mark.parametrize(
    ("heading", "good", "bad", "fix"),
    [
        ("radio", "lte", "lora", "lte-m or lte"),
        ("required", "no", "-1", "yes or no"),
        ("report_interval_s", 9, 0, "empty"),
    ],
)
def test_a_bad_cell_gets_its_place_and_the_fix(run, heading, good, bad, fix):
    with pytest.raises(InputError, match=f'row 3, column "{heading}".*{fix}'):
        run(devices=f"id,x,y,{heading}\na,1,0,{good}\nb,2,0,{bad}\n")


def test_columns_about_something_else_are_not_used(run):
    state, notes = run(devices="id,x,y,radio,required,report_interval\na,1,0,SX1276,2026-05-04,15\n")
    assert state["devices"][0].keys() == {"id", "position"}
    assert 'column "radio" is not used' in notes


@pytest.mark.parametrize("level_dbm", [-40, 7, 14, 23])
def test_a_power_column_leaves_the_radio_that_very_level(run, tmp_path, level_dbm):
    """The survey makes the signal so weak that the highest level allowed is the best."""
    (tmp_path / "survey").write_text("device,gateway,rssi\nm,bs,-118\n")
    survey = "--gains", str(tmp_path / "survey"), "--tx-power-dbm", str(level_dbm)
    state, _ = run("--radio", "lte-m", *survey, devices=f"id,power_dbm\nm,{level_dbm}\n")
    assert solve(NetworkState.parse(state)).devices[0].power_dbm == level_dbm


def test_a_battery_of_zero_is_kept_and_called_flat(run):
    state, notes = run(devices="id,x,y,traffic,battery\na,1,0,2,9000\nb,2,0,2,0\n")
    assert [device["battery_j"] for device in state["devices"]] == [9000, 0]
    assert "read as flat, for 1 device: b." in notes
