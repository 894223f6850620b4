"""What becomes of modelled and predicted gains when one node reports, or something moves."""

import pytest

from ssp_documents.requests import Report
from ssp_solver import verify
from ssp_solver.radio.propagation import access_table
from tests.support.networks import at, relay
from tests.support.virtual import Timed

PREDICTED = {"bs": {"gain_db": -100, "sigma_db": 5}, "r1": {"gain_db": -110, "sigma_db": 5}}
METER = {"id": "m", "position": at(300), "radio": "lte-m", "traffic_bps": 1}


def gains_db(ssp):
    state = ssp.state()
    return access_table(state.devices, state.nodes, state.access).median_db[0].tolist()


def report_as_node(ssp, devices):
    ssp._store.states.report("virtual", Report.parse({"devices": devices}), only_restricts=True)
    ssp.work()


def predicted():
    ssp, links = Timed(), [{"from": "r1", "to": "bs", "gain_db": -90, "sigma_db": 4}]
    ssp.start(relay(devices=[METER | {"predicted_gains": PREDICTED}], mesh={"links": links}))
    return ssp


@pytest.mark.parametrize("copies", [1, 300])
@pytest.mark.parametrize("place", [at, lambda east_m: {"lat": 52, "lon": 13 + east_m / 68_000}])
def test_a_faint_reception_at_one_node_leaves_the_modelled_gains_to_the_others(place, copies):
    ssp, state = Timed(), relay(devices=[METER | {"position": place(300), "extra_loss_db": 7}])
    state["nodes"] = [node | {"position": place(900 * k), "antenna_dbi": 3} for k, node in enumerate(state["nodes"])]
    ssp.start(state | {"policy": {"gain_ttl_s": 100}})
    before = gains_db(ssp)
    report_as_node(ssp, [{"id": "m", "gains_db": {"r1": -160}}] * copies)
    assert gains_db(ssp) == pytest.approx([before[0], -160])
    assert (ssp.nodes(), ssp.status().version) == ({"m": "bs"}, 1)
    assert verify(ssp.state(), ssp.allocation())
    ssp.wait(101)
    assert gains_db(ssp) == pytest.approx(before)


@pytest.mark.parametrize("edit", ["report", "patch_state"])
@pytest.mark.parametrize("section", ["devices", "nodes"])
def test_a_move_drops_the_predictions_that_it_outdates(section, edit):
    ssp, names = predicted(), ["m"] if section == "devices" else ["bs", "r1"]
    answer = getattr(ssp, edit)({section: [{"id": name, "position": at(40_000)} for name in names]})
    ssp.work()
    assert (ssp.nodes(), max(gains_db(ssp)) < -180) == ({}, True)
    assert len(ssp.state().mesh.links) == (section == "devices")
    assert edit == "report" or names[0] in answer.note


@pytest.mark.parametrize("edit", ["report", "patch_state"])
def test_predictions_outlast_the_scatter_of_a_fix_but_not_steps_that_add_up(edit):
    ssp = predicted()
    for east_m, stay in [(320, True), (285, True), (310, True), (335, False)]:
        getattr(ssp, edit)({"devices": [{"id": "m", "position": at(east_m)}]})
        assert (gains_db(ssp) == [-100, -110]) == stay


@pytest.mark.parametrize("edit", ["report", "patch_state"])
def test_predictions_that_come_with_a_move_are_kept(edit):
    ssp, fresh = predicted(), {"id": "m", "predicted_gains": {"r1": {"gain_db": -120, "sigma_db": 5}}}
    getattr(ssp, edit)({"nodes": [{"id": "r1", "position": at(2000)}], "devices": [fresh]})
    assert gains_db(ssp) == [-100, -120]
    getattr(ssp, edit)({"devices": [fresh | {"position": at(5000)}]})
    assert gains_db(ssp) == [float("-inf"), -120]


@pytest.mark.parametrize("place", [at, lambda east_m: {"lat": 52, "lon": 13 + east_m / 68_000}])
def test_the_gains_that_are_kept_count_directions_and_feeders(place):
    aimed = {"azimuth_deg": 130, "beamwidth_deg": 120, "feeder_loss_db": 2}
    ssp, state = Timed(), relay(devices=[METER | aimed | {"position": place(300)}])
    state["nodes"] = [node | aimed | {"position": place(900 * k)} for k, node in enumerate(state["nodes"])]
    ssp.start(state)
    before = gains_db(ssp)
    report_as_node(ssp, [{"id": "m", "gains_db": {"r1": -160}}])
    assert gains_db(ssp) == pytest.approx([before[0], -160])
