import pytest

from ssp_documents.lorawan import REGIONS
from ssp_propagation.predicting import Predictor, predict
from ssp_reports.plots.coverage import chance_map
from ssp_solver import NetworkState, solve
from tests.support.lorawan import two_gateways
from tests.support.networks import at

METER = {"id": "m", "position": at(500, 400), "payload_bytes": 11, "report_interval_s": 3600}


@pytest.mark.parametrize(("region", "mhz"), list(zip(REGIONS, (868, 915, 915, 923, 865), strict=True)))
def test_the_frequency_is_the_regions_and_the_result_is_a_lorawan_state(region, mhz):
    found = predict(NetworkState.parse(state := two_gateways(METER, region=region)))
    assert f"at {mhz} MHz" in found.assumptions[0]
    assert found.state.to_dict()["access"] == state["access"]
    assert solve(NetworkState.parse(found.state.to_dict() | {"policy": {"reliability": 0.5}})).devices


def test_a_given_frequency_comes_before_the_regions():
    state = two_gateways(METER)
    state["access"]["frequency_hz"] = 433e6
    assert "at 433 MHz" in predict(NetworkState.parse(state)).assumptions[0]


def test_a_devices_antenna_is_not_added_to_its_eirp():
    state = NetworkState.parse(two_gateways(METER, METER | {"id": "other", "antenna_dbi": 6}))
    plain, other = predict(state).state.devices
    assert (other.predicted_gains, other.antenna_dbi) == (plain.predicted_gains, 6)


@pytest.mark.slow
def test_coverage_falls_with_the_distance_from_the_gateways():
    state = NetworkState.parse(two_gateways(METER, METER | {"id": "far", "position": at(30_000)}))
    predictor = Predictor(state, None, (), 10, lambda stage: None)
    chance = chance_map(predictor.prediction().state, predictor.predicted)[2]
    assert chance[32, 6] > 0.9 > 0.5 > chance[32, -1]
