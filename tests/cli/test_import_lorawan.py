"""`ssp import state --region`."""

import base64
import json

import pytest
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_solver import InputError, NetworkState, solve

NODES, DEVICES = "id,x,y,role\nbs,0,0,bs\n", "id,x,y\nm,500,0\n"
FLEET = ("--region=eu-868", "--payload-bytes=12", "--report-interval-s=900")


@pytest.fixture
def run(tmp_path):
    def imported(*flags, nodes=NODES, devices=DEVICES, gains=None):
        files = {name: text for name, text in (("nodes", nodes), ("devices", devices), ("gains", gains)) if text}
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        given = [f"--{name}={tmp_path / name}" for name in files]
        result = CliRunner().invoke(app, ["import", "state", *given, *flags], catch_exceptions=False)
        return json.loads(result.stdout), result.stderr

    return imported


def uplink(device, minute, data):
    heard = [{"gatewayId": "g", "rssi": -100 - minute, "snr": 8}]
    event = {"time": f"2026-05-04T09:{minute:02}:00Z", "deviceInfo": {"devEui": device}, "fCnt": minute // 10}
    return json.dumps(event | {"rxInfo": heard, "data": base64.b64encode(data).decode()}) + "\n"


LOG = uplink("a", 0, bytes(9)) + uplink("a", 10, bytes(13)) + uplink("a", 20, bytes(9)) + uplink("b", 5, bytes(4))


def test_a_region_makes_a_state_that_solves(run):
    state, notes = run(*FLEET, "--delivery=0.99", "--survive=band", "--radio=SX1276")
    assert state["access"] == {"lorawan": {"region": "EU868", "delivery": 0.99, "survive": "band"}, "radio": "sx1276"}
    assert len(solve(NetworkState.parse(state)).devices) == 1
    assert "lte-m" not in notes


def test_columns_come_before_the_fleets_defaults(run):
    nodes = "id,x,y,role,Noise (dBm),demodulators\nbs,0,0,bs,-112,16\n"
    devices = "id,x,y,Payload,Interval (min),delivery,packet loss,radio\nm,5,0,30 B,15,99%,0.02,sx1276\nn,9,0,,,,,\n"
    state, _ = run(*FLEET, "--report-interval-s=60", nodes=nodes, devices=devices)
    own, usual = ({key: one[key] for key in one.keys() - {"id", "position"}} for one in state["devices"])
    assert own == {"payload_bytes": 30, "report_interval_s": 900, "delivery": 0.99, "loss": 0.02, "radio": "sx1276"}
    assert usual == {"payload_bytes": 12, "report_interval_s": 60}
    assert (state["nodes"][0]["noise_dbm"], state["nodes"][0]["demodulators"]) == (-112, 16)
    assert "payload_bytes" not in run(nodes=nodes, devices=devices.replace("sx1276", ""))[0]["devices"][0]


@pytest.mark.parametrize(
    ("flags", "devices", "words"),
    [
        ((*FLEET, "--slots=4"), DEVICES, "--slots means nothing"),
        ((*FLEET, "--max-delay-s=0"), DEVICES, "--max-delay-s means nothing"),
        ((*FLEET, "--objective=fair"), DEVICES, "--objective fair means nothing"),
        ((*FLEET, "--order-delivery=at_once"), DEVICES, "--order-delivery at_once means nothing"),
        ((*FLEET, "--radio=lte-m"), DEVICES, "--radio lte-m means nothing"),
        ((*FLEET, "--delivery=95"), DEVICES, "^--delivery "),
        ((*FLEET, "--payload-bytes=300"), DEVICES, "^--payload-bytes "),
        (FLEET, "id,x,y,traffic\nm,5,0,9\n", '"traffic" means nothing .* --column \'ignore=traffic'),
        (FLEET, "id,x,y,power_dbm\nm,5,0,14\n", '"power_dbm" means nothing'),
        (FLEET[:2], DEVICES, "report_interval_s is not known for 1 device: m. .* --report-interval-s"),
        (("--region=CN470",), DEVICES, "Write one of EU868"),
        (("--survive=node",), DEVICES, "--survive is for LoRaWAN"),
        (("--radio=sx1262",), DEVICES, "--radio sx1262 is for LoRaWAN"),
        (("--column=payload=size",), "id,x,y,size\nm,5,0,9\n", "--column payload_bytes is for LoRaWAN"),
    ],
)
def test_what_cannot_apply_is_refused_by_name(run, flags, devices, words):
    with pytest.raises(InputError, match=words):
        run(*flags, devices=devices)


def test_a_log_gives_the_largest_payload_the_interval_and_the_median_gain(run):
    state, notes = run("--region=US915", nodes=None, devices=None, gains=LOG)
    assert state["devices"] == [
        {"id": "a", "payload_bytes": 13, "report_interval_s": 600, "gains_db": {"g": -132}},
        {"id": "b", "payload_bytes": 4, "report_interval_s": 600, "gains_db": {"g": -127}},
    ]
    assert "sent at 22 dBm" in notes
    assert "not known for 1 device: b" in notes


@pytest.mark.parametrize(("data", "size"), [("50270c048b920a00", 8), ("50270C048B92", 6), ("AAAAAAAAAAAA", 9)])
def test_an_archive_of_chirpstack_v3_may_have_hex(run, data, size):
    event = {"devEUI": "a", "fCnt": 1, "data": data, "rxInfo": [{"gatewayID": "g", "rssi": -90}]}
    assert run(*FLEET, nodes=None, devices=None, gains=json.dumps(event))[0]["devices"][0]["payload_bytes"] == size


def test_a_log_without_a_region_is_advised_one(run):
    state, notes = run("--tx-power-dbm=14", nodes=None, devices=None, gains=LOG)
    assert "add --region" in notes
    assert "lte-m" not in notes
    assert "access" not in state


def test_a_power_column_only_says_how_a_survey_was_taken(run):
    state, _ = run(*FLEET, devices="id,power_dbm\nm,14\n", gains="device,gateway,rssi\nm,bs,-100\n")
    assert state["devices"] == [{"id": "m", "gains_db": {"bs": -114}, "payload_bytes": 12, "report_interval_s": 900}]


def test_an_ignored_column_is_not_taken_for_the_receiver(run):
    survey = "device,gateway,path_loss\nm,old-1,100\nm,old-2,110\n"
    assert run("--column=ignore=gateway", gains=survey)[0]["devices"][0]["gains_db"] == {"bs": -110}
