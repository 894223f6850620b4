import csv
import json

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
