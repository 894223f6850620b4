"""A channel that is lost before its fallback is ready. Each test runs on the store in memory, and on Redis."""

import pytest

from ssp_documents.changes import changes_between
from ssp_service.planning import jobs
from ssp_solver import verify
from tests.support.networks import case_data
from tests.support.stepping import LOST, QUIETER, on_channels


@pytest.fixture(autouse=True)
def _no_fallback_is_ever_ready(monkeypatch):
    monkeypatch.setattr(jobs, "prepare_fallbacks", lambda *_: None)


def sends(orders):
    return {(send.sender, send.receiver, send.channel) for entry in orders.schedule for send in entry.sends}


def test_only_the_sends_on_that_channel_at_that_node_stop(ssp):
    before = ssp.start(case_data("air/channels-meters"))
    node, _, channel = min(sends(before))
    ssp.report({"band": {"channels": [{"id": channel, "reclaimed": True, "nodes": [node]}]}})
    cut = ssp.allocation()
    assert sends(cut) == {send for send in sends(before) if not (send[2] == channel and node in send[:2])} != set()
    assert (cut.cause, cut.changes, cut.changes.new_orders) == ("channel_reclaimed", changes_between(before, cut), 0)
    assert "cut out" in cut.warnings[0]
    for name in (one.id for one in ssp.state().nodes):
        orders = ssp.orders(name)
        assert sends(orders) == {send for send in sends(cut) if name in send[:2]}
        assert orders.devices == [device for device in cut.devices if device.node == name]
        assert (name in cut.nodes) == (orders.changed_version == cut.version)
    assert node in cut.nodes
    assert len(cut.nodes) < len(ssp.state().nodes)
    ssp.work()
    assert verify(ssp.state(), ssp.allocation())
    assert len(ssp.allocation().devices) == len(before.devices)


@pytest.mark.parametrize("loss", [LOST, QUIETER])
@pytest.mark.parametrize("paused", [False, True])
def test_the_next_plan_carries_the_same_orders_over_what_is_left(ssp, loss, paused):
    ssp.start(on_channels())
    ssp.set_paused(paused)
    ssp.report({"band": {"channels": [loss]}})
    assert (sends(ssp.allocation()), ssp.device_orders("far").routes) == (set(), [])
    ssp.work()
    assert verify(ssp.state(), ssp.allocation())
    assert (ssp.device_orders("far").changed_version, len(sends(ssp.allocation()))) == (1, 1)


def test_base_stations_take_over_if_no_plan_follows(ssp):
    ssp.start(on_channels())
    ssp.report({"band": {"channels": [LOST]}})
    for passed_s, node in ((119, "r1"), (1, "bs")):
        ssp.now += passed_s
        ssp._store.states.expire(notes_outages=False)
        assert ssp.nodes()["far"] == node
