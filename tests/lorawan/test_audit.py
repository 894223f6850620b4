"""`ssp audit`, on logs whose losses have known causes."""

import csv
import json
import random
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from ssp_cli.main import app
from ssp_documents.lorawan import floor_db
from ssp_solver import InputError, NetworkState, solve


def meter(name, snrs_db, factor=7, readings=100, interval_s=3600, arrives=lambda counter: True, **fields):
    """The events of a meter whose SNRs fade by 2 dB about these means."""
    rng, events = random.Random(name), []
    start_s = 1.8e9 + rng.uniform(0, interval_s)
    for counter in range(readings):
        faded = {gateway: round(rng.gauss(db, 2), 1) for gateway, db in snrs_db.items()}
        heard = [{"gatewayId": g, "snr": db, "rssi": db - 117} for g, db in faded.items() if db >= floor_db(factor)]
        if heard and arrives(counter):
            at = datetime.fromtimestamp(start_s + counter * interval_s, UTC).isoformat()
            event = {"time": at, "deviceInfo": {"devEui": name}, "devAddr": "01", "adr": True, "dr": 12 - factor}
            events.append(event | {"fCnt": counter, "data": "A" * 28, "rxInfo": heard} | fields)
    return events


def fleet(gateway="a", count=4, **options):
    return [event for k in range(count) for event in meter(f"{gateway}{k}", {gateway: 8}, **options)]


def without(events, *keys):
    return [{key: value for key, value in event.items() if key not in keys} for event in events]


@pytest.fixture
def run(tmp_path):
    def audit(*logs, flags=()):
        paths = [tmp_path / f"log{k}.jsonl" for k in range(len(logs))]
        for path, events in zip(paths, logs, strict=True):
            path.write_text("".join(json.dumps(event) + "\n" for event in events))
        arguments = ["audit", *paths, "--region=EU868", "-o", tmp_path / "audit.json", *flags]
        result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
        found = json.loads((tmp_path / "audit.json").read_text())
        return found | {"text": " ".join(result.stdout.split()), "by_id": {one["id"]: one for one in found["devices"]}}

    return audit


def test_a_sound_network_is_left_as_it_is(run):
    found = run(fleet())
    assert found["text"].startswith("Lost None of 400 readings from 4 meters")
    assert "The network is fine as it is" in found["text"]
    assert all(one["advice"] == one["now"] and one["cause"] is None for one in found["devices"])
    assert found["gateways"][0]["only_for"] == ["a0", "a1", "a2", "a3"]


def test_a_weak_meter_gets_a_safer_order_and_a_wasteful_one_a_cheaper(run):
    weak = meter("weak", {"a": -6.5}, readings=100)
    found = run(fleet() + weak + meter("slow", {"a": 5, "b": 0}, factor=12, adr=False))
    first, slow = found["devices"][0], found["by_id"]["slow"]
    assert (first["id"], first["arrived"], first["cause"]) == ("weak", len(weak), "weak_signal")
    assert first["sent"] == weak[-1]["fCnt"] - weak[0]["fCnt"] + 1
    assert first["now"]["delivery"] == pytest.approx(0.69, abs=0.08)
    assert first["change"] == "delivery"
    assert first["advice"]["delivery"] >= 0.95
    assert (slow["change"], slow["only_gateway"]) == ("battery", None)
    assert slow["advice"]["battery_days"] > 2 * slow["now"]["battery_days"]
    assert "ADR is off at 1 meter" in found["text"]


def test_a_meter_that_is_heard_below_the_floor_is_not_called_worse_than_it_is(run):
    events = meter("m", {"a": -7.5}, factor=8, readings=300, dr=5)
    device = run([one for one in events if one["rxInfo"][0]["snr"] > -9])["devices"][0]
    assert device["now"]["delivery"] == pytest.approx(device["arrived"] / device["sent"], abs=0.05)


def test_a_crowded_channel_is_blamed_on_collisions(run):
    rng = random.Random(1)
    found = run(fleet(count=25, factor=12, interval_s=30, readings=40, arrives=lambda _: rng.random() > 0.3))
    assert sum(one["cause"] == "collisions" for one in found["devices"]) >= 23
    assert not any("thinned" in warning for warning in found["warnings"])


def test_an_outage_is_not_held_against_the_links(run):
    out = fleet("a", arrives=lambda counter: not 40 <= counter < 60)
    found = run(out + fleet("b"))
    assert [(one["gateway"], one["lost"], one["devices"]) for one in found["outages"]] == [("a", 80, 4)]
    assert [one["cause"] for one in found["devices"]] == ["gateway_outage"] * 4 + [None] * 4
    assert not any(one["change"] for one in found["devices"])


def test_the_servers_outage_is_no_gateways(run):
    found = run(*(fleet(gateway, arrives=lambda counter: not 40 <= counter < 60) for gateway in "ab"))
    assert [(one["gateway"], one["lost"]) for one in found["outages"]] == [(None, 160)]
    assert all(one["lost"] == {"server_outage": 20} and not one["change"] for one in found["devices"])


def test_a_lone_meters_silence_is_no_outage(run):
    found = run(meter("m", {"a": 8}, arrives=lambda counter: not 40 <= counter < 60))
    assert (found["devices"][0]["lost"], found["outages"]) == ({"unexplained": 20}, [])


@pytest.mark.parametrize(("arrives", "is_outage"), [(lambda k: k != 30, True), (lambda k: k % 2, False)])
def test_a_short_silence_is_an_outage_only_if_its_losses_are_unusual(run, arrives, is_outage):
    assert bool(run(fleet(count=16, readings=40, arrives=arrives))["outages"]) == is_outage


def test_meters_that_stop_with_their_gateway_are_named(run):
    found = run(fleet("a", readings=50) + fleet("b"))
    assert [one["id"] for one in found["devices"] if one["is_silent"]] == ["a0", "a1", "a2", "a3"]
    assert [(one["gateway"], one["end"], one["devices"]) for one in found["outages"]] == [("a", None, 4)]
    assert "fine" not in found["text"]


@pytest.mark.parametrize("every", [2, 10, None])
def test_a_thinned_export_earns_no_repeats(run, every):
    rng = random.Random(1)
    found = run(fleet(readings=400, arrives=lambda counter: counter % every == 0 if every else rng.random() < 0.5))
    assert "thinned" in found["warnings"][0]
    assert all(one["cause"] == "unexplained" and one["advice"]["transmissions"] == 1 for one in found["devices"])
    assert found["devices"][0]["now"]["battery_days"] == run(fleet())["devices"][0]["now"]["battery_days"]


def test_order_repeats_and_files_change_nothing(run):
    events = fleet(count=2, readings=30) + meter("weak", {"a": -6.5}, readings=40)
    shuffled = random.Random(1).sample(events, len(events))
    assert run(events[::-1]) == run(events) == run(shuffled[:60], shuffled[40:])


def test_an_uplink_that_is_logged_late_is_not_lost(run):
    events = meter("m", {"a": 8}, interval_s=600)
    events[50]["time"] = events[53]["time"][:17] + "59.999999+00:00"
    events.append(events[20] | {"time": events[24]["time"][:17] + "59.999999+00:00"})
    device = run(events)["devices"][0]
    assert (device["sent"], device["arrived"]) == (100, 100)


@pytest.mark.parametrize(("first", "address"), [(0, "02"), (0, "01"), (90, "02"), (1_000_000, "01")])
def test_a_counter_that_starts_again_loses_nothing(run, first, address):
    events = meter("m", {"a": 8}, arrives=lambda counter: counter != 70)
    events[50:] = [one | {"fCnt": one["fCnt"] - 50 + first, "devAddr": address} for one in events[50:]]
    device = run(events)["devices"][0]
    assert (device["sent"], device["arrived"]) == (100, 99)


def test_without_a_counter_the_rhythm_shows_the_losses(run):
    irregular = meter("door", {"a": 8}, interval_s=60, readings=900, arrives=lambda k: int(k**0.5) ** 2 == k)
    found = run(without(meter("m", {"a": 8}, arrives=lambda counter: counter % 10 != 5) + irregular, "fCnt"))
    assert [(one["counted_by"], one["sent"], one["arrived"]) for one in found["devices"]] == [
        ("time", 100, 90),
        ("nothing", 30, 30),
    ]


@pytest.mark.parametrize(("key", "warning"), [("time", "no times"), ("dr", "no data rates"), ("rxInfo", "No link")])
def test_a_log_that_lacks_a_field_is_still_counted(run, key, warning):
    events = without(fleet(arrives=lambda counter: counter % 50 != 5), key)
    found = run([{"rxInfo": []} | event for event in events[::-1]])
    assert (found["sent"], found["arrived"]) == (400, 392)
    assert warning in found["warnings"][0]


def test_the_learned_state_can_be_planned(run, tmp_path):
    (tmp_path / "meters.csv").write_text("id,lat,lon,battery_j\nweak,52,5,9000\n")
    run(
        fleet() + meter("weak", {"a": -6.5}),
        flags=["--state", tmp_path / "s.json", "--devices", tmp_path / "meters.csv"],
    )
    state = NetworkState.parse((tmp_path / "s.json").read_text())
    weak = state.devices[-1]
    assert weak.gains_db["a"] == pytest.approx(-6.5 - 117 - 16, abs=1)
    assert (weak.position.lat, weak.battery_j, weak.report_interval_s, weak.payload_bytes) == (52, 9000, 3600, 21)
    assert len(solve(state).devices) == 5


def test_names_stay_text_in_the_sheet_and_the_page(run, tmp_path):
    events = fleet() + meter("=<b>x</b>", {"a": -6.5})
    run(events, flags=["-o", tmp_path / "a.csv", "-o", tmp_path / "a.html"])
    first = next(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert (first["id"], first["cause"], first["now_spreading_factor"]) == ("'=<b>x</b>", "weak_signal", "7")
    page = (tmp_path / "a.html").read_text()
    assert "=&lt;b&gt;x" in page
    assert "<b>x" not in page
    assert page.count("<figure>") == 4


@pytest.mark.parametrize(
    ("events", "flags", "message"),
    [
        ([], [], "has no uplink of ChirpStack"),
        (["id,lat,lon"], [], "has no uplink of ChirpStack"),
        ([{"battery": 3}], [], "has no uplink of ChirpStack"),
        (fleet(readings=1), ["--region=EU433"], "--region"),
        (fleet(readings=1), ["--radio=lte-m"], "--radio"),
        (fleet(readings=1), ["--delivery=95"], "--delivery"),
    ],
)
def test_bad_input_is_named(run, events, flags, message):
    with pytest.raises(InputError, match=message):
        run(events, flags=flags)


@pytest.mark.parametrize("missing", [(), ("time",)])
def test_two_processes_give_the_audit_and_the_account_of_rows_that_one_gives(run, monkeypatch, missing):
    events = fleet() + meter("weak", {"b": -6.5, "a": -9}) + meter("fixed", {"c": 5}, factor=12, adr=False)
    events = without(sorted(events, key=lambda event: event["time"]), *missing)
    events[7:7] = [{"status": 1}, {"status": 2}, events[0] | {"deviceInfo": {}}, events[1] | {"deviceInfo": {}}]
    # The second file leaves one of the processes with no uplink.
    logs = events[:-1], [{"status": 3}, events[-1]]
    said = []
    monkeypatch.setattr("ssp_importers.tally.say", said.append)
    alone, said_alone = run(*logs), said.copy()
    said.clear()
    monkeypatch.setattr("ssp_audit.reading.LARGE_FILE_BYTES", 0)
    monkeypatch.setattr("ssp_audit.advice.MANY_DEVICES", 0)
    assert (run(*logs), sorted(said)) == (alone, sorted(said_alone))
    assert any("left out 2 events (8, 9)" in line for line in said)
