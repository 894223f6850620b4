"""A LoRaWAN network in the service. Each test that takes `ssp` runs on the store in memory, and on Redis."""

import random
from datetime import UTC, datetime

import pytest

from ssp_cli import examples
from ssp_client import Controller
from ssp_documents.changes import changes_between
from ssp_solver import Allocation, InputError, NetworkState, verify
from tests.support.lorawan import meter, random_lorawan, two_gateways
from tests.support.networks import relay
from tests.support.quick import few_quick
from tests.support.service import Server
from tests.support.stepping import LOST, MIDDLE, WIDE
from tests.support.virtual import Timed


def settings(orders):
    return orders.spreading_factor, orders.tx_power_index, orders.transmissions


def is_verified(ssp):
    return bool(verify(ssp.state(), ssp.allocation()))


def test_a_state_goes_from_its_post_to_a_verified_allocation_orders_and_metrics(tmp_path):
    with Server("--data-dir", tmp_path) as server, Controller(server.url, "n") as client:
        network = server.network("n", examples.lorawan(devices=40))
        state, allocation = network.get("/state"), network.allocation()
        assert verify(NetworkState.parse(state), Allocation.parse(allocation))
        assert server.http.post("/v1/verify", json={"state": state, "allocation": allocation}).json()["valid"]
        first = allocation["devices"][0]
        assert network.get(f"/allocation/devices/{first['id']}").items() >= (first | {"served": True}).items()
        assert (client.orders("r1").devices, bool(client.orders("r1").schedule)) == ([], True)
        assert 'ssp_promised_delivery_ratio{network="n"} 0.9' in (metrics := server.http.get("/metrics").text)
        assert 'ssp_devices_on_spreading_factor{network="n",spreading_factor="7"}' in metrics


def test_a_reclaim_moves_those_that_a_base_station_hears_and_says_who_is_lost(ssp):
    before = {one.id: settings(one) for one in ssp.start(two_gateways()).devices}
    ssp.report({"band": {"reclaimed": True}})
    after, lost = ssp.allocation(), ssp.device_orders("far")
    assert (after.schedule, after.cut, is_verified(ssp)) == ([], None, True)
    assert (lost.served, lost.reason, settings(lost), lost.changed_version) == (False, "no_backhaul", before["far"], 1)
    assert any("out of reach of any order" in warning and "far" in warning for warning in after.warnings)
    assert settings(ssp.device_orders("between")) != before["between"]
    assert {one.id: one.change for one in ssp.history().entries[0].orders} == {"far": "dropped", "between": "retuned"}
    ssp.work()
    assert settings(ssp.device_orders("far")) == before["far"]
    ssp.report({"band": {"reclaimed": False}})
    ssp.work()
    assert (len(ssp.allocation().devices), ssp.device_orders("far").changed_version, is_verified(ssp)) == (3, 1, True)


def test_with_survive_a_reclaim_changes_no_order(ssp):
    ssp.start(two_gateways(survive="band"))
    ssp.report({"band": {"reclaimed": True}})
    assert (len(ssp.allocation().devices), ssp.allocation().changes.new_orders) == (3, 0)


def test_a_failed_router_leaves_its_devices_as_they_are_until_it_is_back(ssp):
    before = settings(ssp.start(two_gateways()).devices[0])
    for is_up in (False, True):
        ssp.report({"nodes": [{"id": "r1", "up": is_up}]})
        ssp.work()
        assert (ssp.device_orders("far").served, settings(ssp.device_orders("far")), is_verified(ssp)) == (
            is_up,
            before,
            True,
        )


def test_an_expired_grant_cuts_the_router_off_with_no_worker(ssp):
    ssp.start(two_gateways())
    ssp.report({"band": {"expires_at": {"r1": datetime.fromtimestamp(ssp.now + 100, UTC).isoformat()}}})
    ssp.work()
    ssp.pass_time(100)
    assert (ssp.orders("r1").schedule, ssp.device_orders("far").reason) == ([], "no_backhaul")


@pytest.mark.parametrize("is_prepared", [True, False])
def test_a_lost_channel_changes_no_devices_order(ssp, monkeypatch, is_prepared):
    if not is_prepared:
        monkeypatch.setattr("ssp_service.planning.jobs.prepare_fallbacks", lambda *_: None)
    ssp.start(two_gateways() | {"band": {"channels": [WIDE, MIDDLE]}})
    ssp.report({"band": {"channels": [LOST]}})
    after = ssp.allocation()
    assert (after.changes.new_orders, bool(after.gateway_routes), not after.cut) == (0, is_prepared, is_prepared)
    ssp.work()
    assert (ssp.device_orders("between").changed_version, is_verified(ssp)) == (1, True)


def test_a_pause_holds_new_orders_and_an_acknowledgement_ends_the_wait(ssp):
    ssp.start(two_gateways())
    ssp.report({"devices": [{"id": name, "applied_version": 1} for name in ("far", "between", "near")]})
    ssp.set_paused(True)
    ssp.report({"devices": [{"id": "near", "gains_db": {"bs": -138}}]})
    ssp.work()
    assert (ssp.status().version, ssp.status().holds_back, ssp.delivery().hold_newest) == (1, True, 3)
    ssp.set_paused(False)
    ssp.work()
    assert [one.id for one in ssp.delivery().undelivered] == ["near"]
    ssp.report({"devices": [{"id": "near", "applied_version": 2}]})
    assert (ssp.delivery().hold_newest, ssp.status().pending) == (3, False)


def test_jitter_changes_few_orders_and_no_schedule(ssp):
    state, rng = examples.lorawan(), random.Random(1)
    ssp.start(state)
    losses = [
        {"id": one["id"], "extra_loss_db": one.get("extra_loss_db", 0) + rng.random() / 4} for one in state["devices"]
    ]
    ssp.report({"devices": losses})
    ssp.work()
    after = ssp.allocation()
    assert (after.changes.new_orders <= 10, after.changes.schedule_changed, is_verified(ssp)) == (True, False, True)
    ssp.report({"devices": [{"id": "meter-1", "battery_j": 9000}]})
    ssp.work()
    assert (ssp.allocation().version, is_verified(ssp)) == (after.version, True)


def test_orders_follow_better_gains_once_enough_is_to_be_saved(ssp):
    ssp.start(two_gateways() | {"devices": [meter("deep", bs=-145)]})
    ssp.report({"devices": [{"id": "deep", "gains_db": {"bs": -100}}]})
    ssp.work()
    assert settings(ssp.device_orders("deep")) == (7, 7, 1)


def test_a_report_cannot_leave_a_state_that_does_not_parse(ssp):
    ssp.start(two_gateways())
    with pytest.raises(InputError, match=r"devices\[0\].allowed_nodes means nothing with access.lorawan"):
        ssp.report({"devices": [{"id": "far", "allowed_nodes": ["bs"]}]})
    with pytest.raises(InputError, match="has no tx_draw"):
        ssp.report({"devices": [{"id": "far", "radio": "lte-m"}]})
    assert "no payload_bytes" in ssp.report({"devices": [{"id": "new", "gains_db": {"bs": -100}}]}).ignored[0]
    for field in ("observed", "fixed"):
        ssp.report({"devices": [{"id": "far", field: {"spreading_factor": 9}}, {"id": "unheard"}]})
    ssp.work()
    assert (ssp.device_orders("far").spreading_factor, ssp.device_orders("unheard").reason) == (9, "no_link")
    ssp.post(relay())
    with pytest.raises(InputError, match=r"devices\[0\].payload_bytes is for LoRaWAN"):
        ssp.report({"devices": [{"id": "far", "payload_bytes": 12}]})
    with pytest.raises(InputError, match=r"means nothing with access\.lorawan"):
        ssp.patch_state({"access": {"lorawan": {"region": "EU868"}}})


@pytest.mark.parametrize("paused", [False, True])
def test_a_network_can_be_posted_with_the_other_kind_of_access(ssp, paused):
    ssp.start(relay())
    for state in (two_gateways(), relay()):
        ssp.set_paused(paused)
        ssp.start(state)
        ssp.set_paused(False)
        ssp.work()
        assert is_verified(ssp)


@pytest.mark.parametrize("seed", few_quick(range(60)))
def test_any_network_is_planned_again_after_any_events_and_its_history_is_true(seed):
    rng, ssp, data = random.Random(seed), Timed(), random_lorawan(seed)
    before = ssp.start(data)
    for _ in range(8):
        node, other = rng.choice(data["nodes"])["id"], random_lorawan(rng.randrange(1000))["devices"][:3]
        gains_db = {node: rng.uniform(-160, -100)}
        newcomers = [one | {"gains_db": gains_db, "predicted_gains": None} for one in other]
        reports = [
            {"band": {"reclaimed": rng.random() < 0.5}},
            {"nodes": [{"id": node, "up": rng.random() < 0.5}]},
            {"devices": [{"id": "m1", "remove": True}]},
            {"devices": newcomers},
        ]
        ssp.report(rng.choice(reports))
        if rng.random() < 0.6 and ssp.allocation().version == before.version:
            ssp.work()
            assert is_verified(ssp) or ssp.allocation().solved_revision < ssp.status().revision
        if (after := ssp.allocation()).version > before.version:
            assert after.changes == changes_between(before, after)
        before = after
    ssp.work()
    assert sorted(one.id for one in ssp.allocation().entries) == sorted(one.id for one in ssp.state().devices)
