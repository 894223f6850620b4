"""Grants that expire, in virtual time. Each test runs on the store in memory, and on Redis."""

import math
from datetime import UTC, datetime

import pytest

from ssp_documents.requests import Report
from ssp_service.errors import ForbiddenError
from ssp_service.intake.node_rights import check_node_rights
from ssp_solver import verify
from tests.support.networks import at, relay
from tests.support.stepping import MIDDLE, WIDE
from tests.support.virtual import START_S

HOUR_S = 3600
BANDS = {"width": relay()["band"], "channels": {"channels": [WIDE, MIDDLE]}}


def after(seconds):
    return datetime.fromtimestamp(START_S + seconds, UTC).isoformat().replace("+00:00", "Z")


def two_routers(band="width", **ends_s):
    """Each router has a device that is far better off there, and can also reach the other router."""
    state = relay(band=BANDS[band] | {"expires_at": {node: after(end_s) for node, end_s in ends_s.items()}})
    state["nodes"].append({"id": "r2", "role": "router", "position": at(0, 900)})
    state["devices"][0]["gains_db"]["r2"] = -110
    state["devices"].append({"id": "other", "gains_db": {"r2": -92, "r1": -110, "bs": -131}, "traffic_bps": 50})
    return state


def on_mesh(allocation):
    return {node for entry in allocation.schedule for link in entry.links for node in link}


def assert_r1_is_off_the_band(ssp):
    for in_force in (False, True):
        allocation, orders = ssp.allocation(in_force), ssp.orders("r1", in_force)
        assert (on_mesh(allocation), orders.links, orders.schedule) == ({"bs", "r2"}, [], [])
        assert not any("r1" in route.path for device in allocation.devices for route in device.routes)
    assert ssp.status().expired_nodes == ssp.state().band.expired_nodes == ["r1"]


@pytest.mark.parametrize("band", BANDS)
def test_an_expiry_publishes_the_plan_that_was_prepared_for_it_with_no_worker(ssp, band):
    ssp.start(two_routers(band, r1=HOUR_S, r2=9 * HOUR_S))
    assert [ssp.orders(node).band_expires_at for node in ("r1", "bs")] == [datetime.fromisoformat(after(HOUR_S)), None]
    ssp.now += HOUR_S - 1
    assert ssp.allocation().version == 1
    ssp.now += 1
    assert_r1_is_off_the_band(ssp)
    allocation = ssp.allocation()
    assert (allocation.cause, allocation.unserved, ssp.nodes()["far"]) == ("grant_expired", [], "r2")
    assert verify(ssp.state(), allocation)
    assert [(entry.kind, entry.nodes) for entry in ssp.history().entries][1] == ("grant_expired", ["r1"])
    ssp.work()
    assert ssp.allocation().version == allocation.version


@pytest.mark.parametrize("band", BANDS)
def test_an_expiry_passes_a_pause_and_a_switch_delay(ssp, band):
    ssp.start(two_routers(band, r1=HOUR_S) | {"policy": {"switch_delay_s": 600}})
    ssp.set_paused(True)
    ssp.wait(HOUR_S)
    assert_r1_is_off_the_band(ssp)


def test_a_grant_that_ran_out_while_the_controller_was_down_is_over_at_the_first_read(ssp):
    ssp.start(two_routers(r1=HOUR_S))
    ssp.now += 5 * HOUR_S
    ssp.restart()
    assert_r1_is_off_the_band(ssp)


@pytest.mark.parametrize("how", ["report", "patch", "post"])
def test_a_renewal_changes_no_order_and_the_next_expiry_is_prepared(ssp, how):
    ssp.start(two_routers(r1=HOUR_S, r2=2 * HOUR_S))
    etag, renewal = ssp.tagged_state()[1], {"band": {"expires_at": {"r1": after(3 * HOUR_S)}}}
    if how == "post":
        ssp.post(two_routers(r1=3 * HOUR_S, r2=2 * HOUR_S))
    else:
        {"report": ssp.report, "patch": ssp.patch_state}[how](renewal)
    ssp.wait(2 * HOUR_S - 1)
    assert (ssp.allocation().version, ssp.orders("r1").band_expires_at.timestamp()) == (1, START_S + 3 * HOUR_S)
    assert how != "report" or ssp.tagged_state()[1] == etag
    ssp.now += 1
    assert (on_mesh(ssp.allocation()), ssp.nodes()["other"]) == ({"bs", "r1"}, "r1")


def test_only_a_later_time_or_a_patch_to_null_brings_a_node_back(ssp):
    assert on_mesh(ssp.start(two_routers(r1=-1, r2=-1))) == set()
    assert "r1, r2" in ssp.post(two_routers()).note
    ssp.report({"band": {"reclaimed": False}})
    ssp.work()
    assert on_mesh(ssp.allocation()) == set()
    ssp.report({"band": {"expires_at": {"r2": after(HOUR_S)}}})
    ssp.work()
    assert ssp.allocation().cause == "grant_renewed"
    assert_r1_is_off_the_band(ssp)
    ssp.patch_state({"band": {"expires_at": {"r1": None}}})
    ssp.work()
    assert (ssp.nodes()["far"], list(ssp.state().band.expires_at)) == ("r1", ["r2"])
    assert verify(ssp.state(), ssp.allocation())


def test_a_state_can_be_posted_back_and_a_node_takes_its_grant_with_it(ssp):
    ssp.start(two_routers(r1=-1, r2=HOUR_S))
    ssp.post_state(state := ssp.state())
    ssp.work()
    assert (ssp.state(), ssp.allocation().version) == (state, 1)
    ssp.patch_state({"nodes": [{"id": "r1", "remove": True}, {"id": "r2", "remove": True}]})
    ssp.wait(2 * HOUR_S)
    assert (ssp.state().band.expires_at, ssp.status().expired_nodes, ssp.next_work_at()) == ({}, None, math.inf)


def test_a_node_is_told_of_an_earlier_deadline_by_a_version_with_the_same_orders(ssp):
    ssp.start(two_routers(r1=HOUR_S))
    ssp.report({"band": {"expires_at": {"r1": after(60)}}})
    told, orders = ssp.publications()[-1], ssp.orders("r1")
    assert (told.cause, told.nodes, told.changes.new_orders) == ("grant_shortened", ["r1"], 0)
    assert (orders.changed_version, orders.band_expires_at.timestamp()) == (1, START_S + 60)


@pytest.mark.parametrize("band", BANDS)
def test_an_expiry_that_nothing_was_prepared_for_stops_that_node_alone(ssp, band):
    ssp.start(two_routers(band))
    ssp.report({"band": {"expires_at": {"r1": after(0)}}})
    assert_r1_is_off_the_band(ssp)
    assert ssp.publications()[-1].changes.new_orders == 0
    ssp.work()
    assert (ssp.nodes()["far"], bool(verify(ssp.state(), ssp.allocation()))) == ("r2", True)


def test_when_the_only_base_station_expires_it_serves_alone(ssp):
    ssp.start(two_routers())
    ssp.report({"band": {"expires_at": {"bs": after(0)}}})
    assert (set(ssp.nodes().values()), ssp.allocation().schedule) == ({"bs"}, [])


def test_a_nodes_token_shortens_its_own_grant_and_no_more(ssp):
    ssp.start(two_routers(r1=HOUR_S, r2=HOUR_S))

    def as_r1(**ends_s):
        report = Report.parse({"band": {"expires_at": {node: after(end_s) for node, end_s in ends_s.items()}}})
        check_node_rights("r1", report)
        ssp._store.states.report("virtual", report, only_restricts=True)

    for ends_s in ({"r1": HOUR_S + 1}, {"r2": 60}):
        with pytest.raises(ForbiddenError, match=r"band\.expires_at"):
            as_r1(**ends_s)
    as_r1(r1=60)
    assert ssp.state().to_dict()["band"]["expires_at"] == {"r1": after(60), "r2": after(HOUR_S)}
