import pytest

from ssp_documents.forecast import Forecast, Scenario
from ssp_simulator.forecast import forecast
from ssp_solver import NetworkState
from tests.support.service import eventually
from tests.support.sleepers import FAR, sleeping


def finished(server, **body):
    path = server.http.post("/v1/forecasts", json={"state": sleeping(FAR)} | body).headers["Location"]
    return eventually(lambda: (job := server.http.get(path).json())["status"] in ("done", "failed") and job)


def test_a_forecast_over_http_is_the_librarys(server):
    scenario = {"days": 3, "reclaims_per_day": 1}
    found = Forecast.parse(finished(server, scenario=scenario)["forecast"])
    expected = forecast(NetworkState.parse(sleeping(FAR)), Scenario.parse(scenario))
    assert found.to_dict() | {"elapsed_s": 0} == expected.to_dict() | {"elapsed_s": 0}


def test_a_forecast_stops_at_its_time_limit_and_says_what_to_do(server):
    assert "fewer days" in finished(server, scenario={"days": 36_000}, time_limit_s=0.05)["error"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"scenario": {"days": 0}}, "scenario.days"),
        ({"scenario": {"runs": 1000, "reclaims_per_day": 1000}}, "Lower its days"),
        ({"time_limit_s": 601}, "--max-solve-s"),
    ],
)
def test_a_bad_request_for_a_forecast_is_refused_at_once(server, body, words):
    answer = server.http.post("/v1/forecasts", json={"state": sleeping(FAR)} | body)
    assert (answer.status_code, words in answer.text) == (422, True)
