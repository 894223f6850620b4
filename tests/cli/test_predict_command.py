import json

import pytest

from ssp_propagation.predicting import Predictor
from ssp_reports.plots.coverage import chance_map
from ssp_solver import NetworkState
from tests.support.ground import position, ridge, write_geotiff
from tests.support.service import ssp

STATE = {
    "nodes": [{"id": "bs", "role": "base_station", "position": position(-1000, 0).to_dict()}],
    "devices": [
        {"id": name, "position": position(*xy).to_dict(), "traffic_bps": 1, "extra_loss_db": 10}
        for name, xy in {"behind": (1000, 0), "beside": (-1000, 2000)}.items()
    ],
    "access": {"radio": "nrf9160"},
}


@pytest.mark.slow
def test_the_state_goes_to_standard_output_and_the_summary_beside_it(tmp_path):
    (state := tmp_path / "state.json").write_text(json.dumps(STATE))
    tiles = [write_geotiff(tmp_path / f"{x}.tif", ridge(), centre_m=(x, 0)) for x in (-2900, 2900)]
    result = ssp("predict", state, "--terrain", *tiles, "--coverage", tmp_path / "map.svg")
    behind, beside = (one["predicted_gains"]["bs"]["gain_db"] for one in json.loads(result.stdout)["devices"])
    assert behind < beside - 10
    assert "2 gains for 2 devices" in result.stderr
    assert "<svg" in (tmp_path / "map.svg").read_text()


def test_the_chance_of_being_served_falls_behind_a_ridge(tmp_path):
    state, terrain = NetworkState.parse(STATE), [write_geotiff(tmp_path / "ridge.tif", ridge())]
    _, _, chance = chance_map(state, Predictor(state, None, terrain, 3, lambda stage: None).predicted)
    assert chance[5, 5] == pytest.approx(1, abs=0.01)
    assert chance[5, -5] < chance[-5, 5] - 0.3
