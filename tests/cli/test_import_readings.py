"""A reading is not always what it seems: it may be relayed, roamed, below the noise, RSRP, or from a moved receiver."""

import json
import random
import re
import shlex
import shutil
from itertools import pairwise
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_importers.surveys.readings import noise_share_db
from ssp_solver import InputError

LOG = "--tx-power-dbm 14 --gains"
SURVEY = f"--nodes gateways.csv {LOG}"
A1, A2, B1, B2, C1 = (f"00000000000000{end}" for end in ("a1", "a2", "b1", "b2", "c1"))


@pytest.fixture(autouse=True)
def _samples(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "surveys", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def imported(flags, given=None):
    result = CliRunner().invoke(app, shlex.split(f"import state {flags}"), input=given, catch_exceptions=False)
    return json.loads(result.stdout), result.stderr


def gains(state):
    return {device["id"]: device["gains_db"] for device in state["devices"]}


def lines(*events):
    return "".join(json.dumps(event) + "\n" for event in events)


def chirpstack(*heard, **more):
    return {"deviceInfo": {"devEui": "m"}, "fCnt": 1, "rxInfo": heard} | more


def things_stack(*heard, **more):
    return {"end_device_ids": {"device_id": "m"}, "uplink_message": {"rx_metadata": heard} | more}


def helium(*heard, **more):
    return {"dev_eui": "m", "hotspots": heard} | more


@pytest.mark.parametrize(
    ("arguments", "expected", "note"),
    [
        (f"{LOG} relay-gateway.jsonl", {A1: {"0000c0de": -84}}, "2 receptions came through a relay"),
        (f"{LOG} relay-device.jsonl", {A1: {C1: -144.51}}, "2 receptions came through a relay"),
        (
            f"{LOG} tts-relay.jsonl",
            {"a": {"relay-north": -84}, "b": {"relay-south": -84}, "c": {"gw1": -114}},
            "became routers: relay-north, relay-south",
        ),
        (f"{SURVEY} tts-relay.jsonl", {"c": {"gw1": -114}}, "2 events (1, 2): the relay that heard it is not among"),
        (f"{SURVEY} hops.csv", {"near": {"gw1": -109}}, '2 rows (3, 4): column "hop start" shows that it was relayed'),
        (f"{LOG} tts-packetbroker.jsonl", {"a": {"A" * 15 + "1": -84, "A" * 15 + "2": -129}}, "2 base stations"),
        (f"{LOG} tts-signal-rssi.jsonl", {"a": {"gw1": -126}}, "the signal's own power"),
        (f"{LOG} snr-zero.jsonl", {A1: {B1: -132.01, B2: -132.14}}, "corrected the RSSI of 2"),
        (f"{SURVEY} below-noise.csv", {"m1": {"gw1": -139.21}}, "corrected the RSSI of 1"),
        (f"{SURVEY} mapper.csv", {"meter1": {"gw1": -107, "gw2": -118}}, 'sender from "nodeaddr"'),
        (f"{SURVEY} rsrp.csv", {"m1": {"gw1": -114}, "m2": {"gw1": -124}}, "the cell's for one reference symbol"),
        (f"{LOG} gateway-moved.jsonl", {A1: {B1: -74}, A2: {B1: -132}}, f"Warning: 1 receiver moved: {B1}"),
        (f"{SURVEY} gw1=rangetest.csv", {"1111": {"gw1": -124}}, "Warning: 1 receiver moved: gw1"),
        (f"{LOG} mosquitto-all-topics.txt", {A1: {B1: -104}}, "3 uplinks of ChirpStack v4. Skipped 3 other events"),
        (f"{LOG} big-integer.json", {"0" * 15 + "1": {"a" * 16: -117.01}}, "1 uplink of"),
    ],
)
def test_a_reading_is_taken_for_what_it_is(arguments, expected, note):
    state, notes = imported(arguments)
    assert gains(state) == expected
    assert note in notes


def test_a_relay_is_a_router_and_does_not_take_its_gateways_position():
    assert imported(f"{LOG} relay-gateway.jsonl")[0]["nodes"] == [
        {"id": "0000c0de", "role": "router"},
        {"id": B1, "role": "base_station", "position": {"lat": 52, "lon": 5}},
    ]


def test_a_mesh_relay_is_found_by_the_end_of_its_eui():
    Path("nodes.csv").write_text(f"id,lat,lon,role\n{B1},52,5,bs\nAA555A000000C0DE,52.1,5,router\n")
    assert gains(imported(f"--nodes nodes.csv {LOG} relay-gateway.jsonl")[0]) == {A1: {"AA555A000000C0DE": -84}}


@pytest.mark.parametrize(
    ("headings", "direct", "relayed"),
    [
        ("hops", "0", "1"),
        ("hopsAway", "", "2"),
        ("Hop count", "Direct", "2 hops"),
        ("hop_start,hop_limit", "0,3", "3,"),
        ("via_mqtt", "False", "True"),
        ("relay_id", "", "gw2"),
    ],
)
def test_a_relayed_row_is_left_out(headings, direct, relayed):
    table = f"device,gateway,rssi,{headings}\nnear,gw1,-95,{direct}\nfar,gw1,-48,{relayed}\n"
    state, notes = imported(f"{SURVEY} -", table)
    assert gains(state) == {"near": {"gw1": -109}}
    assert "was relayed" in notes


@pytest.mark.parametrize(("snr", "gain_db"), [(-20, -144.04), (0, -127.01), (2.5, -125.51), (9, -124), (-999, -124)])
def test_a_reading_gives_the_same_gain_in_every_log_and_table(snr, gain_db):
    reading = {"rssi": -110, "snr": snr}
    protobuf = {name: value for name, value in reading.items() if value}
    for text in (
        lines(chirpstack({"gatewayId": "gw1"} | protobuf)),
        lines({"devEUI": "m", "rxInfo": [{"gatewayID": "gw1", "rssi": -110, "loRaSNR": snr}]}),
        lines(things_stack({"gateway_ids": {"gateway_id": "gw1"}} | protobuf)),
        lines(helium({"id": "gw1"} | reading)),
        f"device,gateway,RSSI (dBm),LoRa SNR (dB)\nm,gw1,-110,{snr} dB\n",
        f"device,rssi_gw2,snr_gw2,rssi_gw1,snr_gw1\nm,,-3,-110,{snr}\n",
    ):
        assert gains(imported(f"{SURVEY} -", text)[0]) == {"m": {"gw1": gain_db}}, text


def test_the_correction_has_no_step():
    shares_db = [noise_share_db(tenths / 10) for tenths in range(-300, 150)]
    assert all(0 <= lower - higher <= 0.1 for lower, higher in pairwise(shares_db))


@pytest.mark.parametrize(
    ("headings", "flags", "gain_db"),
    [
        ("rssi,signal_rssi", "", -126),
        ("rssi,esp", "--column rssi=esp", -126),
        ("rssi,other", "--column rssi=rssi", -124.19),
        ("rssi,other", "--column ignore=snr", -119),
        ("other,SS-RSRP (dBm)", "", -126),
    ],
)
def test_the_noise_is_removed_once(headings, flags, gain_db):
    state, _ = imported(f"{SURVEY} - {flags}", f"device,gateway,snr,{headings}\nm,gw1,-3.62,-105,-112\n")
    assert gains(state) == {"m": {"gw1": gain_db}}


def test_a_missing_snr_is_noted():
    _, notes = imported(f"{SURVEY} -", "device,gateway,rssi,snr\nm,gw1,-117,n/a\nm,gw2,-117,-3\n")
    assert "no SNR for 1 reception" in notes


@pytest.mark.parametrize("digits", [19, 20, 5000])
def test_a_huge_integer_is_read_wherever_it_falls_in_a_list(digits):
    uplink = json.dumps(chirpstack({"gatewayId": "1" * 20, "rssi": -90, "snr": 9}, object="HUGE"), indent=1)
    huge = ",".join(["-" + "9" * digits, "9" * digits] * (20_000 // digits))
    state, _ = imported(f"{LOG} -", "[" + uplink.replace('"HUGE"', f"[{huge}]") + "]")
    assert gains(state) == {"m": {"1" * 20: -104}}


def test_lines_may_be_fenced_and_end_in_commas():
    log = Path("relay-device.jsonl").read_text()
    assert imported(f"{LOG} -", "```json\n" + log.replace("\n", ",\n") + "```\n")[0] == imported(f"{LOG} -", log)[0]


def test_an_fsk_uplink_has_no_snr_to_omit():
    event = chirpstack({"gatewayId": "gw1", "rssi": -100}, txInfo={"modulation": {"fsk": {"datarate": 50000}}})
    assert gains(imported(f"{LOG} -", lines(event))[0]) == {"m": {"gw1": -114}}


def test_rsrp_does_not_take_the_devices_power():
    Path("meters.csv").write_text("id,power_dbm\nm1,23\nm2,23\n")
    with pytest.raises(InputError, match="cell's power for one reference symbol"):
        imported("--nodes gateways.csv --devices meters.csv --gains rsrp.csv")


def test_gateways_that_share_a_name_stay_apart():
    def roamed(tenant):
        about = {"forwarder_tenant_id": tenant, "forwarder_gateway_id": "gw1"}
        return {"gateway_ids": {"gateway_id": "packetbroker"}, "packet_broker": about, "rssi": -70, "snr": 9}

    own = [{"gateway_ids": {"gateway_id": "gw1", "eui": eui}, "rssi": -90, "snr": 9} for eui in (B1, B2)]
    log = lines(things_stack(*own, roamed("x"), roamed("y")))
    assert gains(imported(f"{LOG} -", log)[0]) == {"m": {"gw1": -104, B2: -104, "gw1@x": -84, "gw1@y": -84}}
    assert gains(imported(f"{SURVEY} -", log)[0]) == {"m": {"gw1": -104}}


def test_a_helium_log_gives_nodes_gains_and_the_report_interval():
    placed = {"id": "11a", "name": "one-red-fox", "lat": 52.0, "long": 5.0, "rssi": -100, "snr": 7}
    unplaced = {"id": "11b", "name": "one-red-fox", "lat": "unknown", "long": "unknown", "rssi": -110, "snr": 7}
    uplinks = [helium(placed, unplaced, fcnt=n, reported_at=1_700_000_000_000 + 600_000 * n) for n in (1, 3)]
    state, notes = imported(f"{LOG} -", json.dumps([helium(placed, type="join"), *uplinks], indent=1))
    assert [node.get("position") for node in state["nodes"]] == [{"lat": 52, "lon": 5}, None]
    assert state["devices"] == [{"id": "m", "report_interval_s": 600, "gains_db": {"11a": -114, "11b": -124}}]
    assert "2 uplinks of Helium. Skipped 1 other event." in notes


def test_a_brokers_other_messages_are_not_bad_events():
    others = (
        "eu868/gateway/b1/state/conn online\neu868/gateway/b1/event/up \x12\x04\n\x08\x01{\n$SYS/broker/uptime 9 s\n"
    )
    _, notes = imported(f"{LOG} -", Path("mosquitto-all-topics.txt").read_text() + others)
    assert "Skipped 7 other events" in notes


@pytest.mark.parametrize(
    ("table", "devices"),
    [
        ("id,dev_addr,gateway,rssi\np7,m,gw1,-90\np7,m,gw2,-90\np8,m,gw1,-90\n", ["m"]),
        ("id,meter,gateway,rssi\n1,m,gw1,-90\n2,n,gw1,-90\n", ["m", "n"]),
        ("id,device_name,gateway,rssi\nm,water,gw1,-90\nn,water,gw1,-90\n", ["m", "n"]),
        ("id,node,node_name,rssi\n1,gw1,roof,-90\n2,gw1,roof,-90\n", ["1", "2"]),
    ],
)
def test_an_id_that_numbers_rows_or_packets_is_not_the_sender(table, devices):
    assert [*gains(imported(f"{SURVEY} -", table)[0])] == devices


def totals(notes):
    found = re.search(r"standard-input: read (\d+) \w+: kept (\d+), merged (\d+), skipped (\d+)", notes)
    return tuple(map(int, found.groups()))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("header", ["device,gateway,rssi,hops", "tx_x,rx_id,rssi,hops,tx_y,rx_x,rx_y"])
def test_a_surveys_rows_add_up(header, seed):
    draw, is_drive = random.Random(seed), "rx_x" in header
    good = "{},gw1,-90,0"
    others = ["{},gw1,0,0", "{},gw1,,0", "{},gw1,-50,2", ",gw1,-90,0", "{},,-90,0"]
    rows = [good] * draw.randint(10, 20) + draw.choices(others, k=draw.randint(0, 20)) + ["{},gw1,90,0"]
    draw.shuffle(rows)
    body = "".join(row.format(1000 + n) + ",500,0,0" * is_drive + "\n" for n, row in enumerate(rows))
    state, notes = imported(f"{LOG if is_drive else SURVEY} -", f"{header}\n{body}")
    kept = rows.count(good)
    assert totals(notes) == (len(rows), kept, 0, len(rows) - kept)
    assert len(state["devices"]) == kept
    assert sum(map(int, re.findall(r"left out (\d+) row", notes))) == len(rows) - kept


@pytest.mark.parametrize("seed", range(5))
def test_a_logs_events_add_up(seed):
    draw = random.Random(seed)
    good, lost, foreign = ({"gatewayId": g, "rssi": rssi} for g, rssi in (("gw1", -90), ("gw1", 0), ("far", -90)))
    heard = [[good]] * 10 + draw.choices([[good, lost], [foreign, good], [lost], [foreign], []], k=20)
    draw.shuffle(heard)
    copies = draw.choices([1, 2], k=len(heard))
    uplinks = [chirpstack(*one, fCnt=n, time=f"2026-01-01T00:{n:02}:00Z") for n, one in enumerate(heard)]
    log = "".join(lines(uplink) * times for uplink, times in zip(uplinks, copies, strict=True))
    _, notes = imported(f"{SURVEY} -", log + lines({"margin": 7}) + '{"rxInfo": [')
    kept = sum(good in one for one in heard)
    assert totals(notes) == (sum(copies) + 2, kept, copies.count(2), len(heard) - kept + 2)
    assert f"Survey: {kept} readings" in notes
