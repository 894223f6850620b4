"""Draining a node, and replacing a meter."""

import pytest

from ssp_client import Controller
from ssp_documents.changes import order_of
from ssp_solver import InputError, NetworkState, solve, verify
from tests.support.lorawan import meter, two_gateways
from tests.support.networks import at
from tests.support.promises import Checked
from tests.support.sleepers import FAR, METER, NEWCOMER, sleeping
from tests.support.virtual import Timed

DRAIN = {"nodes": [{"id": "r1", "draining": True}]}
NEW = {"devices": [{"id": "new", "replaces": "far"}]}
HOUR_S = 3600


def chain():
    """r2 reaches the base station only through r1."""
    state = sleeping(METER | {"id": "end", "gains_db": {"r2": -100, "bs": -135}})
    state["nodes"].append({"id": "r2", "role": "router", "position": at(2700)})
    return state


def lorawan():
    return two_gateways(meter("far", r1=-110, bs=-135), meter("near", bs=-105))


def order(ssp, name):
    own = ssp.device_orders(name)
    return order_of(own.to_dict(), own.slots)


def acknowledge(ssp, name):
    ssp.report({"devices": [{"id": name, "applied_version": ssp.status().version}]})


@pytest.mark.parametrize("edit", ["report", "patch_state"])
@pytest.mark.parametrize(("state", "name"), [(sleeping(FAR), "far"), (chain(), "end"), (lorawan(), "far")])
def test_a_draining_router_keeps_its_route_until_its_meters_have_acknowledged(state, name, edit):
    ssp = Timed() if "lorawan" in state["access"] else Checked()
    before, old = ssp.start(state), order(ssp, name)
    acknowledge(ssp, name)
    getattr(ssp, edit)(DRAIN)
    assert ssp.status().drained == []
    assert not verify(ssp.state(), before)
    ssp.work()
    own = ssp.device_orders(name)
    assert (own.served, own.heard_by or [own.node], order(ssp, name) != old) == (True, ["bs"], True)
    assert {(link.sender, link.receiver) for link in ssp.allocation().links} == {
        (link.sender, link.receiver) for link in before.links
    }
    assert verify(ssp.state(), ssp.allocation())
    assert ssp.status().drained == []
    acknowledge(ssp, name)
    assert ssp.status().drained == ["r1"]

    ssp.report({"nodes": [{"id": "r1", "draining": False}]})
    assert (ssp.status().drained, "draining" in ssp.state().to_json()) == ([], False)
    assert [one.kind for one in ssp.history().entries if one.nodes] == ["drain_ended", "drain_started"]


@pytest.mark.parametrize("state", [sleeping(FAR), lorawan()])
def test_a_dead_meter_holds_up_a_drain_only_until_its_order_lapses(state):
    ssp = Timed()
    ssp.start(state)
    ssp.patch_state(DRAIN)
    ssp.wait(4 * HOUR_S - 5)
    assert ssp.status().drained == []
    ssp.wait(10)
    assert ssp.status().drained == ["r1"]


def test_a_node_is_not_drained_while_paused_or_before_the_switch():
    ssp, state = Checked(), sleeping(FAR)
    ssp.start(state | {"policy": {"switch_delay_s": 60}})
    ssp.wait(60)
    ssp.set_paused(True)
    ssp.report(DRAIN)
    ssp.wait(100)
    assert ssp.status().drained == []
    ssp.set_paused(False)
    ssp.wait(30)
    assert (ssp.nodes(), ssp.status().drained) == ({"far": "bs"}, [])
    ssp.wait(40)
    assert ssp.status().drained == ["r1"]


def test_the_verifier_and_the_reasons_name_the_drain():
    state = chain()
    state["devices"][0]["gains_db"].pop("bs")
    before = solve(NetworkState.parse(state))
    state["nodes"][1]["draining"] = True
    after = solve(draining := NetworkState.parse(state))
    assert [one.rule for one in verify(draining, before).violations] == ["draining"]
    assert "Draining keeps devices off r1" in after.unserved[0].detail
    assert after.warnings == ["Draining also keeps devices off r2, with no other way to a base station."]
    assert verify(draining, after)


@pytest.mark.parametrize("edit", ["report", "patch_state"])
@pytest.mark.parametrize("state", [sleeping(NEWCOMER | {"id": "near"}, FAR, subchannels=2), lorawan()])
def test_a_new_meter_takes_the_old_ones_place_gains_and_block_at_once(state, edit):
    ssp = Timed() if "lorawan" in state["access"] else Checked(large_from=1)
    ssp.start(state)
    before, orders = ssp.state().to_json(), [order(ssp, "far"), order(ssp, "near")]
    for _ in ("once", "and again, as after a lost answer"):
        getattr(ssp, edit)(NEW)
        ssp.work()
    assert ssp.state().to_json() == before.replace('"far"', '"new"')
    assert [order(ssp, "new"), order(ssp, "near")] == orders
    assert (ssp.status().version, ssp.allocation().earlier_orders or []) == (2, [])
    assert {one.id for one in ssp.delivery().undelivered} == {"near", "new"}
    for name, links in {"far": [("new", "far")], "new": [("new", "far")], "near": []}.items():
        assert [(one.device, one.replaces) for one in ssp.history(name).entries if one.device] == links


def test_a_meter_that_was_set_aside_is_replaced_by_one_that_has_joined_already():
    ssp, state = Checked(), sleeping(FAR | {"battery_j": 0, "weight": 3})
    ssp.start(state | {"policy": state["policy"] | {"device_ttl_s": HOUR_S}})
    ssp.report({"devices": [{"id": "far"}]})
    ssp.wait(4 * HOUR_S)
    ssp.report({"devices": [{"id": "new", "gains_db": {"r1": -90}}]})
    ssp.patch_state(NEW)
    ssp.work()
    (new,) = ssp.state().devices
    assert (new.gains_db, new.weight, new.battery_j) == ({"r1": -90, "bs": -135}, 3, None)
    assert (ssp.state().silent, ssp.delivery().missing, ssp.nodes()) == (None, [], {"new": "r1"})


def test_a_replacement_that_cannot_be_made_changes_nothing():
    ssp = Timed()
    ssp.start(sleeping(FAR))
    before, typo = ssp.state(), {"id": "new", "replaces": "fra"}
    for devices, words in [
        ([typo], r'devices\[0\].replaces names the unknown device "fra"'),
        ([{"id": "far", "replaces": "far"}], "own id"),
        ([*NEW["devices"], {"id": "other", "replaces": "far"}], "another entry"),
        ([NEW["devices"][0] | {"remove": True}], "leave remove out"),
    ]:
        with pytest.raises(InputError, match=words):
            ssp.patch_state({"devices": devices})
    assert "unknown device" in ssp.report({"devices": [typo]}).ignored[0]
    assert ssp.state() == before


def test_the_client_drains_and_replaces(server):
    server.network("upkeep", sleeping(FAR) | {"policy": {}})
    with Controller(server.url, "upkeep") as controller:
        controller.replace_device("far", "new", battery_j=30_000)
        assert controller.device_orders("new", min_revision=controller.drain("r1").revision, wait_s=60).node == "bs"
        assert controller.status().drained == ["r1"]
        controller.drain("r1", False)
        assert "draining" not in controller.state().to_json()
