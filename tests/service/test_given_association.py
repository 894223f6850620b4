from tests.support.networks import relay
from tests.support.service import eventually, nodes_of


def test_a_what_if_keeps_to_a_given_association(server):
    posted = server.http.post("/v1/solves", json={"state": relay(), "association": {"far": "bs", "near": None}})
    allocation = eventually(lambda: server.http.get(posted.headers["Location"]).json().get("allocation"))
    assert (nodes_of(allocation)["far"], allocation["association"]) == ("bs", {"far": "bs"})
    verdict = server.http.post("/v1/verify", json={"state": relay(), "allocation": allocation}).json()
    assert (verdict["valid"], "were given" in verdict["notes"][0]) == (True, True)


def test_an_unknown_id_in_an_association_is_refused_before_it_is_queued(server):
    answer = server.http.post("/v1/solves", json={"state": relay(), "association": {"far": "r9"}})
    assert (answer.status_code, "association.far names the unknown node" in answer.json()["detail"]) == (422, True)
