"""What a publication must get right when it shares a run with a timer, loses part of its draft, or is very large."""

import time
from types import SimpleNamespace

import pytest

from ssp_service.live import drafts
from ssp_service.planning.recovery import _overlapping
from tests.support.networks import relay
from tests.support.virtual import Timed


def test_orders_that_an_expiry_of_the_band_replaced_lapse_on_time():
    state = relay(policy={"order_delivery": "on_wake", "band_ttl_s": 60})
    controller = Timed()
    controller.start(state | {"devices": [device | {"report_interval_s": 3600} for device in state["devices"]]})
    controller.pass_time(61)
    assert controller.allocation().cause == "band_expired"
    (earlier,) = controller.orders("r1").earlier_orders
    assert controller._store.states.next_deadline()[1] == pytest.approx(earlier.until.timestamp(), abs=1e-3)


@pytest.mark.parametrize("lost", ["device:far", "body"])
def test_a_draft_that_lost_a_piece_in_a_failover_is_planned_again(monkeypatch, lost):
    stage_hash = drafts.stage_hash

    def losing_a_piece(backend, key, fields):
        if lost in (fields := dict(fields)):
            monkeypatch.undo()
            del fields[lost]
        stage_hash(backend, key, fields.items())

    monkeypatch.setattr(drafts, "stage_hash", losing_a_piece)
    controller = Timed()
    assert controller.start(relay()).version == 1
    assert controller.device_orders("far").node == "r1"


def test_overlaps_are_found_quickly_among_the_most_devices_that_a_slot_can_have():
    def order(name, first, count=1):
        return SimpleNamespace(id=name, slots=1, slot=0, first_subchannel=first, subchannels=count)

    current = SimpleNamespace(slots=1, devices=[order(f"d{i}", i) for i in range(10_000)])
    began = time.process_time()
    assert _overlapping(SimpleNamespace(current=current, earlier=[order("d7", 6, 3)])) == {"d6", "d8"}
    assert time.process_time() - began < 1
