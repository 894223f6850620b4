"""Predicted gains in a live network, in virtual time."""

import pytest

from ssp_documents.patch import StatePatch
from ssp_documents.requests import Report
from ssp_service.errors import ForbiddenError
from ssp_service.intake.node_rights import check_node_rights
from ssp_solver import verify
from tests.support.networks import relay
from tests.support.predictions import link, predicted

GAINS = predicted(r1=(-95, 6), bs=(-125, 8))
METER = {"id": "m", "predicted_gains": GAINS, "traffic_bps": 50, "height_m": 0, "antenna_dbi": 2, "extra_loss_db": 9}
LINKS = [link("bs", "r1", -101, 0), link("r1", "bs", -100, 4.5)]


def district(**policy):
    mesh = {"links": LINKS, "frequency_hz": 5e8}
    return relay(devices=[METER], mesh=mesh, access={"frequency_hz": 8e8}, policy={"reliability": 0.95} | policy)


def shown(ssp):
    return ssp.state().to_dict()


def test_predictions_come_back_as_they_were_posted(ssp):
    ssp.start(district())
    assert shown(ssp) == district()
    assert verify(ssp.state(), ssp.allocation()).violations == []


def test_provenance_is_taken_but_not_given_back_as_earlier_clients_would_refuse_it(ssp):
    ssp.start(district() | {"provenance": {"terrain": ["hills.tif"]}})
    assert shown(ssp) == district()


def test_a_reported_gain_wins_until_it_expires(ssp):
    ssp.start(district(gain_ttl_s=100))
    assert ssp.nodes() == {"m": "r1"}
    ssp.report({"devices": [{"id": "m", "gains_db": {"r1": -400}}]})
    ssp.wait(50)
    assert ssp.nodes() == {"m": "bs"}
    ssp.wait(100)
    assert ssp.nodes() == {"m": "r1"}


def test_a_reported_link_replaces_the_prediction_in_both_directions_for_good(ssp):
    ssp.start(district())
    ssp.report({"links": [link("bs", "r1", -200)]})
    ssp.report({"links": LINKS})
    ssp.wait(10)
    assert (shown(ssp)["mesh"]["links"], ssp.nodes()) == ([link("bs", "r1", -200)], {"m": "bs"})


def test_reported_predictions_merge_node_by_node(ssp):
    ssp.start(district())
    receipt = ssp.report({"devices": [{"id": "m", "predicted_gains": predicted(bs=(-99, 1), r9=(-90, 1))}]})
    assert len(receipt.ignored) == 1
    assert shown(ssp)["devices"][0]["predicted_gains"] == GAINS | predicted(bs=(-99, 1))


def test_a_patch_keeps_predictions_and_removes_those_of_a_removed_node(ssp):
    ssp.start(district())
    ssp.patch_state(StatePatch.parse({"mesh": {"links": LINKS[1:]}, "devices": [{"id": "m", "weight": 2}]}))
    assert (shown(ssp)["mesh"]["links"], shown(ssp)["devices"]) == (LINKS[1:], [METER | {"weight": 2}])
    ssp.patch_state(StatePatch.parse({"nodes": [{"id": "r1", "remove": True}]}))
    assert (shown(ssp)["devices"][0]["predicted_gains"], ssp.state().mesh.links) == (predicted(bs=(-125, 8)), [])


def test_a_higher_reliability_brings_a_plan_that_meets_it(ssp):
    [before] = ssp.start(district(reliability=0.5)).devices
    ssp.patch_state(StatePatch.parse({"policy": {"reliability": 0.99}}))
    ssp.wait(10)
    assert ssp.allocation().devices[0].efficiency_bits_per_j < before.efficiency_bits_per_j
    assert verify(ssp.state(), ssp.allocation()).violations == []


@pytest.mark.parametrize("report", [{"links": LINKS}, {"devices": [{"id": "m", "predicted_gains": GAINS}]}])
def test_a_nodes_token_reports_no_predictions(report):
    with pytest.raises(ForbiddenError, match=r"(sigma_db|predicted_gains) may not be set"):
        check_node_rights("r1", Report.parse(report))
