"""Short sequences in which two ways to a new version meet. `Checked` holds each step to the five promises."""

from datetime import UTC, datetime

import pytest

from ssp_cli import examples
from ssp_documents.quantities import DEFAULT_GAP
from ssp_solver import verify
from tests.support.networks import at
from tests.support.promises import Checked

RECLAIM = {"band": {"reclaimed": True}}


def small(**policy):
    state = examples.small()
    return state | {"policy": state["policy"] | policy}


def with_slots(state, slots):
    return state | {"access": state["access"] | {"slots": slots}}


def started(state, **options):
    ssp = Checked(**options)
    ssp.start(state)
    return ssp


def newcomer_beside_a_shrinking_block():
    """Among 500 meters, one is told to shrink its block. Before it wakes, one report names it and a new device."""
    state = examples.metered(examples.grid(1, 500, 3), 1)
    state["policy"]["order_delivery"] = "on_wake"
    ssp = started(with_slots(state, 10), gap=DEFAULT_GAP)
    ssp.wake_all()
    widest = max(ssp.allocation().devices, key=lambda device: device.subchannels)
    ssp.report({"devices": [{"id": widest.id, "gains_db": {widest.node: -140}}]})
    ssp.work()
    newcomer = {"id": "new", "gains_db": {"bs1": -110}, "traffic_bps": 4}
    ssp.report({"devices": [{"id": widest.id, "gains_db": {widest.node: -139.9}}, newcomer]})
    ssp.work()
    return ssp, widest


@pytest.mark.slow
def test_an_adjustment_gives_away_no_block_that_a_sleeping_meter_holds():
    ssp, widest = newcomer_beside_a_shrinking_block()
    held = ssp.delivery().undelivered[0].earlier_orders[0]
    assert (held.id, held.block) == (widest.id, (widest.slot, widest.first_subchannel, widest.subchannels))
    assert ssp.allocation().waiting == {"new"}
    ssp.wake_all()
    assert "new" in ssp.nodes()


@pytest.mark.slow
def test_a_failed_router_is_planned_around_after_such_an_adjustment():
    ssp, _ = newcomer_beside_a_shrinking_block()
    assert "r8" in ssp.nodes().values()
    ssp.report({"nodes": [{"id": "r8", "up": False}]})
    ssp.work()
    assert "r8" not in ssp.nodes().values()


def test_the_gap_is_a_share_when_a_base_station_fails_just_before_a_reclaim():
    ssp = started(
        {
            "nodes": [
                {"id": "bs2", "role": "base_station", "position": at(630.6, 484.8)},
                {"id": "r2", "role": "router", "position": at(1836.7, 707.8)},
                {"id": "r3", "role": "router", "position": at(492.8, 1928.9)},
                {"id": "bs1", "role": "base_station", "position": at(2076.8, 1911.1)},
            ],
            "devices": [
                {"id": "meter-8", "position": at(2065.4, 2106.2), "traffic_bps": 1000, "battery_j": 14958},
                {"id": "meter-9", "position": at(1803.0, 590.6), "traffic_bps": 200, "battery_j": 5367},
            ],
            "access": {"fade_margin_db": 3, "slots": 1, "subchannels": 25},
            "band": {"confidence": 0.9, "bandwidth": {"kind": "uniform", "low_hz": 2e6, "high_hz": 8e6}},
            "policy": {"objective": "battery"},
        }
    )
    ssp.report({"nodes": [{"id": "bs2", "up": False}]})
    ssp.report(RECLAIM)
    assert ssp.nodes() == {"meter-8": "bs1"}


def test_the_gap_is_a_share_while_new_meters_wait_for_blocks():
    state = examples.named("district")
    state["policy"] |= {"order_delivery": "on_wake", "max_delay_s": 14_400}
    ssp = started(with_slots(state, 12), gap=DEFAULT_GAP)
    ssp.wake_all()
    ssp.report(RECLAIM)
    ssp.work()
    ssp.report({"devices": [device | {"id": f"new-{device['id']}"} for device in state["devices"][:6]]})
    ssp.work()
    assert ssp.allocation().waiting
    assert 0 <= ssp.allocation().objective.gap <= 1


def test_an_allocation_is_not_kept_when_traffic_grows_at_a_base_station():
    ssp = started(small())
    ssp.report({"devices": [{"id": "valve", "traffic_bps": 1}]})
    ssp.work()
    assert verify(ssp.state(), ssp.allocation())


def test_a_reclaim_just_after_meters_begin_to_sleep_gives_away_none_of_their_blocks():
    ssp = started(small())
    ssp.patch_state({"policy": {"order_delivery": "on_wake"}})
    ssp.report(RECLAIM)
    ssp.work()
    assert ssp.delivery().undelivered


def test_a_reclaim_after_an_adjustment_counts_its_handovers_from_the_adjusted_orders():
    state = small(order_delivery="on_wake", max_delay_s=86_400, steady_within=0.03)
    ssp = started(with_slots(state, 1), large_from=1)
    ssp.wake_all()
    ssp.report({"devices": [{"id": "meter", "gains_db": {"r1": -400, "r2": -112}}]})
    ssp.work()
    ssp.wake_all()
    before = ssp.nodes()
    assert before["meter"] == "r2"
    ssp.report(RECLAIM)
    assert ssp.allocation().changes.handovers == sum(before[name] != node for name, node in ssp.nodes().items())


def test_a_reclaim_after_a_grant_has_ended_repeats_no_handover_in_the_history():
    ssp = started(small())

    def end_grant_in(seconds):
        ssp.report({"band": {"expires_at": {"r2": datetime.fromtimestamp(ssp.now + seconds, UTC).isoformat()}}})

    end_grant_in(400)
    ssp.work()
    end_grant_in(-1)
    before = ssp.nodes()
    ssp.report(RECLAIM)
    (entry,) = ssp.history(version=ssp.status().version).entries
    assert all(order.before.node == before[order.id] for order in entry.orders)


def test_a_device_that_no_longer_sleeps_is_not_unheard():
    ssp = started(small(order_delivery="on_wake"))
    ssp.patch_state({"devices": [{"id": "gauge", "report_interval_s": None}]})
    ssp.work()
    ssp.report({"devices": [ssp.wake("meter"), ssp.wake("valve")]})
    ssp.wait(30 * 86_400)
    delivery = ssp.delivery()
    assert (delivery.sleeping, delivery.hold_newest, delivery.unheard) == (2, 2, 0)
