import gzip
import json
import shlex
import shutil
import tracemalloc
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_solver import InputError, NetworkState, solve

SURVEY = "import state --nodes nodes.csv --tx-power-dbm 14 --gains"
LOG = "import state --tx-power-dbm 14 --gains"


@pytest.fixture(autouse=True)
def _samples(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "surveys", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def ssp(command, given=None):
    return CliRunner().invoke(app, shlex.split(command), input=given, catch_exceptions=False)


def imported(command, given=None):
    result = ssp(command, given)
    return json.loads(result.stdout), result.stderr


def gains(state):
    return {device["id"]: device["gains_db"] for device in state["devices"]}


@pytest.mark.parametrize(
    ("arguments", "expected", "note"),
    [
        ("loss-over-rssi.csv", {"m1": {"bs": -119, "r1": -104}}, '"loss" is not used'),
        ("gain-over-rssi.csv", {"m1": {"bs": -119, "r1": -104}}, '"gain" is not used'),
        ("rssi-zero.csv", {"m1": {"bs": -119}}, "placeholder"),
        ("rssi-positive.csv", {"m1": {"bs": -119}}, "left out 1 row"),
        (
            "moving-tracker.csv",
            {"tracker@52.0001,5.0001": {"bs": -74, "r1": -135}, "tracker@52.0,5.0199": {"bs": -132, "r1": -69}},
            "1 device moved",
        ),
        ("uplink-sender.json", {"00000000000000a1": {"bs": -114}}, "ChirpStack v3"),
        ("unknown-receiver-heading.csv --nodes one-node.csv", {"m1": {"bs": -132}}, '"other" is not among'),
        ("eui-case.csv --devices eui-case-devices.csv", {"00AA00BB00CC00DD": {"bs": -132}}, "and 1 device."),
        ("lines.ndjson", {"m1": {"bs": -114, "r1": -104}}, "2 readings"),
    ],
)
def test_a_survey_is_read_by_what_it_holds(arguments, expected, note):
    state, notes = imported(f"{SURVEY} {arguments}")
    assert gains(state) == expected
    assert note in notes


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("numeric-ids.csv --nodes numeric-ids-nodes.csv", [("2", "1", -104), ("7", "1", -109)]),
        ("json-title.k7", [("r1", "bs", -84)]),
    ],
)
def test_readings_between_nodes_are_links(arguments, expected):
    assert [tuple(link.values()) for link in imported(f"{SURVEY} {arguments}")[0]["mesh"]["links"]] == expected


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("device,who,mean_rssi\nm,bs,-90\nm,far,-40\n", {"m": {"bs": -104}}),
        ("device,gateway,gateway_name,rssi\nm,77,r1,-90\n", {"m": {"r1": -104}}),
        ("device,gateway,rssi,loss\nm,bs,-90,110\nm,r1,-70,90\n", {"m": {"bs": -110, "r1": -90}}),
        ("device,rssi_bs,loss_bs,rssi_r1\nm,-90,3,-999\n", {"m": {"bs": -104}}),
        (
            "mac,gateway,rssi\nAA:BB:CC:00:11:22,bs,-90\naabb.cc00.1122,r1,-80\n",
            {"AA:BB:CC:00:11:22": {"bs": -104, "r1": -94}},
        ),
        ("device,gateway,rssi,lat,lon\nm,bs,-90,52,5\nm,r1,-80,52,5.02\n", {"m": {"bs": -104, "r1": -94}}),
        ("device,gateway,rssi,lat,lon\nm,bs,-90,52.1,5\nm,bs,-80,52.1001,5\n", {"m": {"bs": -104}}),
    ],
    ids=["any heading", "names", "columns that agree", "wide", "MAC", "gateways' positions", "a wandering fix"],
)
def test_values_decide_what_a_column_is(table, expected):
    assert gains(imported(f"{SURVEY} -", table)[0]) == expected


def test_device_1_that_node_1_hears_is_not_node_1():
    state, _ = imported(f"{SURVEY} - --nodes numeric-ids-nodes.csv", "device,gateway,rssi\n1,1,-90\n2,1.0,-80\n")
    assert gains(state) == {"1": {"1": -104}, "2": {"1": -94}}


@pytest.mark.parametrize(
    ("table", "flag", "gain_db"),
    [
        ("device,gateway,rssi,loss\nm,bs,-90,60\n", "--column rssi=rssi", -104),
        ("device,gateway,rssi,loss\nm,bs,-90,60\n", "--column path_loss=loss", -60),
        ("device,gateway,avg_rssi,median_rssi\nm,bs,-90,-91\n", "--column rssi=median_rssi", -105),
    ],
)
def test_two_readings_stop_the_import_and_the_flag_settles_it(table, flag, gain_db):
    with pytest.raises(InputError, match=flag):
        ssp(f"{SURVEY} -", table)
    assert gains(imported(f"{SURVEY} - {flag}", table)[0]) == {"m": {"bs": gain_db}}


def test_a_receiver_by_another_name_needs_its_node():
    table = "device,gw_mac,rssi\nm,roof,-90\n"
    with pytest.raises(InputError, match="NODE=FILE"):
        ssp(f"{SURVEY} - --nodes one-node.csv", table)
    assert gains(imported(f"{SURVEY} bs=-", table)[0]) == {"m": {"bs": -104}}


def test_many_bad_rows_stop_a_survey():
    with pytest.raises(InputError, match="Bad rows: 2 of 3"):
        ssp(f"{SURVEY} -", "device,gateway,rssi\nm,bs,-90\nm,bs,90\nm,r1,91\n")


EUI, GATEWAY, HERE = "00000000000000a1", "00000000000000b1", {"latitude": 52.0, "longitude": 5.0}


def at(frame):
    return f"2026-01-01T{frame // 6 % 24:02}:{frame % 6}0:00.123456789Z"


def version_3(frame, eui=EUI, gateway=GATEWAY):
    heard = [{"gatewayID": gateway, "rssi": rssi, "loRaSNR": -10, "location": HERE} for rssi in (-100, -110, 0)]
    return {"devEUI": eui, "rxInfo": heard, "adr": True, "fCnt": frame, "publishedAt": at(frame)}


def version_4(frame):
    heard = [{"gatewayId": GATEWAY, "rssi": -100, "snr": -10, "location": HERE}]
    return {"time": at(frame), "deviceInfo": {"devEui": EUI}, "rxInfo": heard, "adr": True, "fCnt": frame}


def things_stack(frame):
    roamed = {
        "gateway_ids": {"gateway_id": "packetbroker"},
        "packet_broker": {"forwarder_gateway_eui": GATEWAY.upper()},
    }
    heard = [{"gateway_ids": {"gateway_id": GATEWAY}, "rssi": -100, "location": HERE}, roamed | {"rssi": -101}]
    message = {"f_cnt": frame, "rx_metadata": [one | {"snr": -10} for one in heard]}
    return {"end_device_ids": {"device_id": "m", "dev_eui": EUI}, "received_at": at(frame), "uplink_message": message}


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


SAVED = {
    "lines": lines,
    "gzip": lambda events: gzip.compress(lines(events).encode()),
    "a list, newest first": lambda events: json.dumps(events[::-1], indent=1).encode("utf-16"),
    "a wrapped list": lambda events: json.dumps({"totalCount": 3, "result": events}),
    "one after another": lambda events: "".join(json.dumps({"result": event}, indent=1) for event in events),
    "a status and a cut line": lambda events: lines([{"devEUI": EUI, "margin": 7}, *events]) + '{"devEUI": "0',
    "a cut list": lambda events: json.dumps([*events, events[0]])[:-30],
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize(
    "server", [version_3, lambda frame: version_3(frame, "AAAAAAAAAKE=", "AAAAAAAAALE="), version_4, things_stack]
)
def test_a_log_gives_nodes_gains_and_the_report_interval(server, saved):
    state, notes = imported(f"{LOG} -", SAVED[saved]([server(frame) for frame in (1, 4, 7)]))
    assert state["nodes"] == [{"id": GATEWAY, "role": "base_station", "position": {"lat": 52, "lon": 5}}]
    assert state["devices"] == [{"id": EUI, "report_interval_s": 600, "gains_db": {GATEWAY: -124.41}}]
    assert "adaptive data rate was on" in notes


def test_a_log_alone_becomes_a_state_that_solves():
    state, _ = imported(f"{LOG} -", lines([version_4(1)]))
    assert json.loads(solve(NetworkState.parse(state)).to_json())["devices"][0]["node"] == GATEWAY


def test_a_log_needs_the_power_which_the_list_of_devices_may_give():
    with pytest.raises(InputError, match="Give --tx-power-dbm"):
        ssp("import state --gains -", lines([things_stack(1)]))
    Path("meters.csv").write_text("id,power_dbm\nm,20\n")
    state, _ = imported("import state --devices meters.csv --gains -", lines([things_stack(1)]))
    assert gains(state) == {"m": {GATEWAY: -130.41}}


def test_memory_does_not_grow_with_a_log():
    def peak(uplinks):
        Path("log").write_text(lines(version_4(frame) | {"data": "A" * 3000} for frame in range(uplinks)))
        tracemalloc.start()
        ssp(f"{LOG} log")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(2000) < 1.5 * peak(400)


@pytest.mark.parametrize(
    ("arguments", "free_hz", "note"),
    [
        ("sloping-floor.csv --from 470M --to 478M", 8e6, "noise floor -43.0 dB"),
        ("sweep-interrupted.csv", 7e6, "left out 1 sweep (6)"),
        ("sweep-restart.csv", 7e6, "row 11 is cut short"),
    ],
)
def test_a_flawed_capture_gives_the_width_that_was_free(arguments, free_hz, note):
    band, notes = imported(f"import spectrum {arguments}")
    assert set(band["bandwidth"]["samples_hz"]) == {free_hz}
    assert note in notes


def test_a_capture_that_restarts_in_the_middle_of_a_line_loses_no_whole_sweep():
    capture = Path("sweep-restart.csv").read_text()
    glued = capture.replace("47000\n", "470000000, 474000000, 1000000.00, 16, -50, -5")
    assert imported("import spectrum -", glued)[0] == imported("import spectrum -", capture)[0]


@pytest.mark.parametrize("file", ["nodes.csv", "eui-case-devices.csv", "eui-case.csv"])
def test_any_one_file_may_be_standard_input(file):
    command = f"{SURVEY} eui-case.csv --devices eui-case-devices.csv"
    assert imported(command.replace(file, "-"), Path(file).read_text())[0] == imported(command)[0]
    with pytest.raises(InputError, match="one file only"):
        ssp(f"{SURVEY} - --devices -")


@pytest.mark.parametrize(
    "command",
    [
        "solve nodes.csv",
        "place nodes.csv --budget 1",
        "import state --nodes nodes.csv#Sheet",
        "import state --gains bs=nodes.csv",
        "import spectrum nodes.csv",
        "import channels a=nodes.csv --from 470M --to 478M --channel 8M",
    ],
)
def test_no_output_overwrites_an_input(command):
    Path("link").symlink_to("nodes.csv")
    with pytest.raises(InputError, match="would overwrite an input"):
        ssp(f"{command} -o link")


@pytest.mark.parametrize(
    "command",
    ["", "import", "import state", "import spectrum", *(one.callback.__name__ for one in app.registered_commands)],
)
def test_help_shows_no_python_type(command):
    shown = ssp(f"{command} --help").stdout
    assert "--help" in shown
    assert [stray for stray in ("<bool>", "[]", "list[", "[[", "......") if stray in shown] == []
