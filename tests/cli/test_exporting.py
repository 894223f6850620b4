import csv
import json

import pytest

from ssp_cli.exporting import export
from ssp_solver import NetworkState, solve

STATE = NetworkState.parse(
    {
        "nodes": [
            {"id": "bs", "role": "base_station", "position": {"lat": 52, "lon": 5}},
            {"id": "@r", "role": "router", "position": {"lat": 52.01, "lon": 5}},
        ],
        "devices": [{"id": "=1+1", "position": {"lat": 52.011, "lon": 5}}, {"id": 'é, "deaf"'}],
        "band": {"bandwidth": {"kind": "fixed", "hz": 1e6}},
    }
)


def test_the_csv_has_every_device_and_no_formula(tmp_path):
    export(STATE, solve(STATE), tmp_path / "out.CSV")
    served, deaf = csv.DictReader((tmp_path / "out.CSV").read_text("utf-8-sig").splitlines())
    assert (served["id"], served["node"], served["routes"], served["served"]) == ("'=1+1", "'@r", "'@r > bs", "True")
    assert (deaf["id"], deaf["reason"]) == ('é, "deaf"', "no_link")


@pytest.mark.parametrize(
    ("access", "traffic"), [({}, {"traffic_bps": 1}), ({"lorawan": {"region": "EU868"}}, {"payload_bytes": 20})]
)
def test_the_csv_has_a_new_batterys_life_if_the_state_gives_its_size(access, traffic, tmp_path):
    def row_of(**battery):
        meter = {"id": "m", "gains_db": {"bs": -100}, "report_interval_s": 3600} | traffic | battery
        state = NetworkState.parse(
            {"nodes": [{"id": "bs", "role": "base_station"}], "devices": [meter], "access": access}
        )
        export(state, solve(state), tmp_path / "out.csv")
        return next(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))

    half_used = row_of(battery_j=10_000, battery_full_j=20_000)
    assert float(half_used["full_battery_days"]) == pytest.approx(2 * float(half_used["battery_days"]))
    assert "full_battery_days" not in row_of(battery_j=10_000)


def test_the_geojson_has_nodes_links_and_associations_with_longitude_first(tmp_path):
    export(STATE, solve(STATE), tmp_path / "out.geojson")
    features = json.loads((tmp_path / "out.geojson").read_text())["features"]
    assert [feature["properties"]["kind"] for feature in features] == [
        "node",
        "node",
        "link",
        "device",
        "association",
        "device",
    ]
    assert features[2]["geometry"] == {"type": "LineString", "coordinates": [[5, 52.01], [5, 52]]}
    assert features[-1]["geometry"] is None


def test_a_link_in_the_geojson_has_its_airtime_and_its_modes_with_the_most_used_first(tmp_path):
    def link_of(state, allocation):
        export(state, allocation, tmp_path / "out.geojson")
        return json.loads((tmp_path / "out.geojson").read_text())["features"][2]["properties"]

    on_paper = solve(STATE)
    link = link_of(STATE, on_paper)
    assert (link["airtime"], "modes" in link) == (on_paper.schedule[0].share, False)

    state = NetworkState.parse(STATE.to_dict() | {"mesh": {"modes": "802.11af", "frame_slots": 8}})
    allocation = solve(state)
    (entry,) = allocation.schedule
    slower = [entry.sends[0].model_copy(update={"mode": "mcs0"})]
    schedule = [entry.model_copy(update={"share": 0.25}), entry.model_copy(update={"share": 0.5, "sends": slower})]
    link = link_of(state, allocation.model_copy(update={"schedule": schedule}))
    assert (link["airtime"], link["modes"]) == (0.75, f"mcs0, {entry.sends[0].mode}")


def test_with_modes_the_csv_has_the_mode_and_airtime_of_each_hop(tmp_path):
    def rows_of(state):
        export(state, solve(state), tmp_path / "out.csv")
        return list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))

    assert "hop_modes" not in rows_of(STATE)[0]
    modes = [{"name": "=slow", "snr_db": 10, "bps_per_hz": 1}, {"name": "fast", "snr_db": 30, "bps_per_hz": 4}]
    links = [{"from": "far", "to": "near", "gain_db": -120}, {"from": "near", "to": "bs", "gain_db": -100}]
    chain = {
        "nodes": [{"id": "bs", "role": "base_station"}, *({"id": name, "role": "router"} for name in ("near", "far"))],
        "devices": [{"id": node + "-meter", "gains_db": {node: -90}, "traffic_bps": 50} for node in ("far", "bs")],
        "mesh": {"modes": modes, "frame_slots": 2, "links": links},
    }
    relayed, direct = rows_of(NetworkState.parse(STATE.to_dict() | chain))
    assert (relayed["routes"], relayed["hop_modes"]) == ("far > near > bs", "'=slow > fast")
    assert (relayed["hop_airtime"], direct["hop_modes"], direct["hop_airtime"]) == ("0.5 > 0.5", "", "")


def test_exports_have_a_mode_and_a_level_only_where_some_device_has_a_radio(tmp_path):
    def exported(state):
        allocation = solve(state)
        for name in ("out.csv", "out.geojson"):
            export(state, allocation, tmp_path / name)
        rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
        features = json.loads((tmp_path / "out.geojson").read_text())["features"]
        return rows, [f["properties"] for f in features if f["properties"]["kind"] == "device"]

    rows, points = exported(STATE)
    assert ",".join(rows[0]) == (
        "id,served,node,slot,first_subchannel,subchannels,power_w,rate_bps,efficiency_bits_per_j,routes,battery_days,"
        "reason,detail"
    )
    assert not {"mode", "power_dbm"} & points[0].keys()

    radio = {"modes": [{"name": "=only", "subchannels": 2, "rate_bps": 1e4, "snr_db": 0}], "powers_dbm": [-3]}
    devices = [{"id": "real", "radio": "own", "gains_db": {"bs": -90}}, {"id": "ideal", "gains_db": {"bs": -90}}]
    rows, points = exported(NetworkState.parse(STATE.to_dict() | {"radios": {"own": radio}, "devices": devices}))
    assert [(row["mode"], row["power_dbm"]) for row in rows] == [("'=only", "-3.0"), ("", "")]
    assert [(point.get("mode"), point.get("power_dbm")) for point in points] == [("=only", -3), (None, None)]


def test_with_channels_each_hop_and_link_has_its_own(tmp_path):
    users = {"21": ["near", "bs"], "=22": ["far", "near"]}
    channels = [
        {"id": name, "low_hz": low_hz, "high_hz": low_hz + 8e6, "max_power_dbm": dict.fromkeys(users[name], 30)}
        for name, low_hz in (("21", 470e6), ("=22", 478e6))
    ]
    links = [{"from": "far", "to": "near", "gain_db": -100}, {"from": "near", "to": "bs", "gain_db": -100}]
    nodes = [{"id": "bs", "role": "base_station"}, *({"id": name, "role": "router"} for name in ("near", "far"))]
    devices = [{"id": "meter", "gains_db": {"far": -90}}]
    state = NetworkState.parse(
        {"nodes": nodes, "devices": devices, "mesh": {"links": links}, "band": {"channels": channels}}
    )
    for name in ("out.csv", "out.geojson"):
        export(state, solve(state), tmp_path / name)
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (row["hop_channels"], row["hop_modes"].count("mcs")) == ("'=22 > 21", 2)
    found = [feature["properties"] for feature in json.loads((tmp_path / "out.geojson").read_text())["features"]]
    assert {one["from"]: one["channels"] for one in found if "channels" in one} == {"far": "=22", "near": "21"}
