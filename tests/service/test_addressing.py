"""The frame's length and the next hops' addresses, from a state to a node's orders."""

import pytest

from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState
from tests.support.networks import relay
from tests.support.promises import Checked


def addressed(bs="10.0.0.1", r1="10.0.0.2", **changes):
    mast, pole = relay()["nodes"]
    island = {"id": "island", "role": "base_station"}
    return relay(nodes=[mast | {"address": bs}, pole | {"address": r1}, island], **changes)


def test_without_either_field_the_frame_is_a_second_and_the_state_gains_nothing(ssp):
    ssp.start(relay())
    ssp.patch_state({"mesh": {"tx_power_w": 2}, "nodes": [{"id": "r1", "height_m": 9}]})
    orders, state = ssp.orders("r1"), ssp.state().to_json()
    assert (orders.frame_s, orders.frame_origin.timestamp(), orders.next_hops) == (1, 0, None)
    assert "frame_s" not in state
    assert "address" not in state


def test_orders_give_the_frame_and_the_addresses_of_next_hops(ssp):
    ssp.start(addressed(bs="FD00:0::1", r1="fd00::2", mesh={"frame_s": 0.25}))
    router, mast = ssp.orders("r1"), ssp.orders("bs")
    assert (router.frame_s, router.address, router.next_hops) == (0.25, "fd00::2", {"bs": "fd00::1"})
    assert (mast.frame_s, mast.next_hops) == (0.25, None)


@pytest.mark.parametrize("large_from", [1, 1000])
@pytest.mark.parametrize(
    ("patch", "told", "frame_s", "next_hops"),
    [
        ({"mesh": {"frame_s": 2}}, ["bs", "island", "r1"], 2, {"bs": "10.0.0.1"}),
        ({"nodes": [{"id": "bs", "address": "10.0.0.9"}]}, ["bs", "r1"], 1, {"bs": "10.0.0.9"}),
        ({"nodes": [{"id": "r1", "address": "10.0.0.9"}]}, ["r1"], 1, {"bs": "10.0.0.1"}),
        ({"nodes": [{"id": "bs", "address": None}, {"id": "r1", "address": None}]}, ["bs", "r1"], 1, None),
    ],
)
def test_a_change_is_a_new_version_for_the_nodes_that_it_concerns(patch, told, frame_s, next_hops, large_from):
    ssp = Checked(large_from=large_from)
    ssp.start(addressed())
    for _ in range(2):
        ssp.patch_state(patch)
        ssp.work()
        allocation, orders = ssp.allocation(), ssp.orders("r1")
        assert (allocation.version, allocation.nodes, allocation.changes.new_orders) == (2, told, 0)
        assert (orders.changed_version, orders.frame_s, orders.next_hops) == (2, frame_s, next_hops)


def test_the_version_in_force_keeps_its_address_until_the_switch(ssp):
    ssp.start(addressed(policy={"switch_delay_s": 60}))
    ssp.wait(61)
    ssp.start(addressed(bs="10.0.0.9", policy={"switch_delay_s": 60}))
    assert ssp.orders("r1", in_force=True).next_hops == {"bs": "10.0.0.1"}
    ssp.wait(61)
    assert ssp.orders("r1", in_force=True).next_hops == {"bs": "10.0.0.9"}


def test_a_pause_holds_back_a_new_frame_even_through_a_reclaim(ssp):
    ssp.start(addressed(mesh={"frame_s": 2}))
    ssp.set_paused(True)
    ssp.patch_state({"mesh": {"frame_s": 3}})
    ssp.work()
    assert (ssp.orders("r1").version, ssp.orders("r1").frame_s, ssp.status().holds_back) == (1, 2, True)
    ssp.report({"band": {"reclaimed": True}})
    assert (ssp.orders("r1").version, ssp.orders("r1").frame_s) == (2, 2)
    ssp.set_paused(False)
    ssp.work()
    assert ssp.orders("r1").frame_s == 3


def test_a_fallback_keeps_the_newest_frame_and_tells_no_bystander(ssp):
    ssp.start(addressed())
    ssp.start(addressed(mesh={"frame_s": 2}))
    ssp.report({"band": {"reclaimed": True}})
    assert (ssp.orders("r1").frame_s, ssp.allocation().nodes) == (2, ["bs", "r1"])


@pytest.mark.parametrize(
    "address", ["10.0.0.2/24", "10.0.0.2:80", "r1.example", "0.0.0.0", "fe80::1%eth0", 7, "10.0.0.1"]
)
def test_an_address_must_be_one_hosts_alone(address):
    with pytest.raises(InputError, match=r"nodes\[1\]\.address"):
        NetworkState.parse(addressed(r1=address))
