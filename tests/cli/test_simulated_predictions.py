"""In the simulator and the forecast, the truth lies about a prediction's median."""

import numpy as np
import pytest

from ssp_documents import forecast as documents
from ssp_simulator.built import as_built
from ssp_simulator.forecast import forecast
from ssp_simulator.world import Scenario, World
from ssp_solver import NetworkState
from tests.support.networks import relay
from tests.support.predictions import link, predicted


def meters(count, **changes):
    meter = {"predicted_gains": predicted(bs=(-120, 8)), "traffic_bps": 8, "report_interval_s": 3600}
    return NetworkState.parse(relay(devices=[meter | {"id": u} for u in range(count)], **changes))


def test_the_simulators_truth_is_the_median_with_a_lasting_error():
    state = meters(1000, mesh={"links": [link("r1", "bs", -100, 3)]})
    world = World(state, Scenario(shadowing_db=0, mesh_shadowing_db=0), 1)
    first, later = world.now, world.step()
    assert (first.gain_db[:, 0].mean(), first.gain_db[:, 0].std()) == pytest.approx((-120, 8), abs=0.8)
    np.testing.assert_allclose(later.gain_db, first.gain_db, atol=0.01)
    assert first.mesh_gain_db[0, 1] == later.mesh_gain_db[1, 0] != -100


@pytest.mark.parametrize("reliability", [0.9, 0.6])
def test_on_its_first_day_a_forecast_hears_the_share_that_was_planned_for(reliability):
    calm = documents.Scenario(days=0.5, shadowing_db=0, reclaims_per_day=0, failures_per_year=0)
    readings = forecast(meters(300, policy={"reliability": reliability}), calm).readings
    assert readings.on_time / (readings.on_time + readings.lost) == pytest.approx(reliability, abs=0.07)


def test_predictions_for_sites_that_are_not_built_are_left_out():
    data = relay(devices=[{"id": "m", "predicted_gains": predicted(bs=(-120, 8), r1=(-90, 8))}])
    data["nodes"][1]["role"] = "candidate"
    assert list(as_built(NetworkState.parse(data)).devices[0].predicted_gains) == ["bs"]


def test_a_forecast_replaces_a_cautious_prediction_after_the_first_day():
    calm = documents.Scenario(days=2, shadowing_db=0, reclaims_per_day=0, failures_per_year=0)
    assert forecast(meters(3, policy={"reliability": 0.9999}), calm).orders == 3
