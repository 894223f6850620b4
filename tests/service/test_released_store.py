"""Stores that commit db2a072 wrote, each with the answers that it gave from them. They are never regenerated.

All have three channels, two with limits and one reclaimed at r2; grants, history, and a switch delay. `moved` sleeps,
and has not acknowledged its move from r1 to r2.

In format-4-sleeping.json, an adjustment added `awake`, which does not sleep, after the last solve. That version is
pending, the band's fallbacks are inherited and store readings, and the channels' fallbacks are prepared.

In format-4-held.json, a pause holds the plan that serves `newcomer`. In format-4-cut.json, r1 has then lost its channel
with no fallback ready. The current version is a cut, the held plan went with the channel, and a solve is due.
"""

import json
from pathlib import Path

import pytest

from ssp_service.errors import NotFoundError
from ssp_solver import verify
from tests.support.meters import Meters
from tests.support.virtual import Timed

SLEEPING, HELD, CUT = "format-4-sleeping.json", "format-4-held.json", "format-4-cut.json"


def opened(redis, name):
    """The controller on that store at the time when it was written, and the answers of that time."""
    fixture = json.loads(Path(__file__).with_name(name).read_text())
    for command in fixture["commands"]:
        redis.client.execute_command(*command)
    ssp = Timed(redis.url, large_from=0)
    ssp.now = fixture["now"]
    return ssp, fixture["answers"]


def answers(ssp):
    def own(read, name, in_force):
        try:
            return read(name, in_force).to_dict()
        except NotFoundError:
            return None

    state = ssp.state()
    found = {name: getattr(ssp, name)().to_dict() for name in ("state", "status", "delivery", "history")}
    found["publications"] = [one.to_dict() for one in ssp.publications()]
    for which, in_force in (("newest", False), ("in force", True)):
        found[f"allocation {which}"] = ssp.allocation(in_force).to_dict()
        found |= {f"node {one.id} {which}": own(ssp.orders, one.id, in_force) for one in state.nodes}
        found |= {f"device {one.id} {which}": own(ssp.device_orders, one.id, in_force) for one in state.devices}
    return found


def without_new_fields(found, released):
    if isinstance(found, dict) and isinstance(released, dict):
        return {name: without_new_fields(found[name], one) for name, one in released.items() if name in found}
    if isinstance(found, list) and isinstance(released, list) and len(found) == len(released):
        return [*map(without_new_fields, found, released)]
    return found


def assert_settles(ssp):
    """Every meter wakes and acknowledges until none has anything new, and then all are served."""
    meters = Meters(ssp)
    for _ in range(3):
        ssp.wait(ssp.state().policy.switch_delay_s)
        meters.wake(meters.everyone())
    state, allocation = ssp.state(), ssp.allocation()
    assert verify(state, allocation)
    assert {one.id for one in allocation.devices} == {one.id for one in state.devices}
    delivery = ssp.status().delivery
    assert (delivery.hold_newest, ssp.status().pending) == (delivery.sleeping, False)


@pytest.mark.parametrize("name", [SLEEPING, HELD, CUT])
def test_every_answer_of_the_release_is_still_given(redis, name):
    ssp, released = opened(redis, name)
    found = answers(ssp)
    assert found.keys() == released.keys()
    for question, answer in released.items():
        assert without_new_fields(found[question], answer) == answer, question


def test_the_pending_version_comes_into_force_and_the_meters_acknowledge(redis):
    ssp, released = opened(redis, SLEEPING)
    pending = released["allocation newest"]["version"]
    assert ssp.allocation(in_force=True).version < pending
    ssp.wait(ssp.state().policy.switch_delay_s)
    assert ssp.device_orders("awake", in_force=True).version == pending
    assert [one.id for one in ssp.orders("r1").earlier_orders] == ["moved"]
    assert_settles(ssp)


def test_a_channel_is_left_for_its_prepared_fallback_with_no_worker(redis):
    ssp, _ = opened(redis, SLEEPING)
    ssp.report({"band": {"channels": [{"id": "21", "reclaimed": True}]}})
    allocation = ssp.allocation(in_force=True)
    assert "21" not in {send.channel for entry in allocation.schedule for send in entry.sends}
    assert (allocation.cause, all(one.routes for one in allocation.devices)) == ("channel_reclaimed", True)
    assert_settles(ssp)


def test_the_band_is_left_for_its_inherited_fallback_with_no_worker(redis):
    ssp, _ = opened(redis, SLEEPING)
    ssp.report({"band": {"reclaimed": True}})
    allocation = ssp.allocation(in_force=True)
    assert (allocation.cause, allocation.schedule) == ("band_reclaimed", [])
    assert ssp.device_orders("far").stored_until
    ssp.report({"band": {"reclaimed": False}})
    assert_settles(ssp)


def test_a_held_plan_is_published_when_the_pause_is_lifted(redis):
    ssp, _ = opened(redis, HELD)
    ssp.work()
    assert (ssp.status().holds_back, "newcomer" in ssp.nodes()) == (True, False)
    ssp.set_paused(False)
    ssp.work()
    assert ssp.nodes()["newcomer"] == "bs"
    assert_settles(ssp)


def test_a_cut_is_repaired_although_the_network_is_paused(redis):
    ssp, _ = opened(redis, CUT)
    assert (ssp.status().paused, ssp.device_orders("far").routes) == (True, [])
    ssp.work()
    assert ssp.device_orders("far").routes
    ssp.set_paused(False)
    assert_settles(ssp)
