import pytest

from ssp_solver import Assessment, NetworkState, assess
from tests.support.networks import relay
from tests.support.service import eventually


def test_an_assessment_over_http_is_the_librarys(server):
    state = relay(devices=[{"id": "far", "gains_db": {"r1": -92.5}, "traffic_bps": 50, "battery_j": 9000}])
    posted = server.http.post("/v1/assessments", json={"state": state})
    path = posted.headers["Location"]
    assert (posted.status_code, path) == (202, f"/v1/assessments/{posted.json()['id']}")
    found = Assessment.parse(eventually(lambda: server.http.get(path).json().get("assessment")))
    assert [(one.node, one.stranded) for one in found.failures] == [("r1", ["far"])]
    assert found == assess(NetworkState.parse(state))
    assert server.http.get(path.replace("assessments", "solves")).status_code == 404
    assert (server.http.delete(path).status_code, server.http.get(path).status_code) == (204, 404)


@pytest.mark.parametrize(("body", "words"), [({}, "state"), ({"state": relay(), "time_limit_s": 601}, "--max-solve-s")])
def test_a_bad_request_for_an_assessment_is_refused_at_once(server, body, words):
    answer = server.http.post("/v1/assessments", json=body)
    assert (answer.status_code, words in answer.text) == (422, True)
