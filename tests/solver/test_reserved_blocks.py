"""An adjustment keeps each device off the blocks that another may hold."""

import numpy as np
import pytest

from ssp_documents.delivery import EarlierOrder
from ssp_solver import NetworkState, solve
from ssp_solver.radio.network import Network
from ssp_solver.replanning.adjusting import Others, repaired
from ssp_solver.verifier.part import part_verifies
from tests.support.networks import relay


def state(subchannels=8, **gains_db):
    devices = [{"id": name, "gains_db": {"bs": db}, "traffic_bps": 10} for name, db in gains_db.items()]
    return NetworkState.parse(relay(devices=devices, access={"slots": 1, "subchannels": subchannels}))


def earlier(owner, first, count, slots=1):
    block = {"slots": slots, "slot": 0, "first_subchannel": first, "subchannels": count}
    return EarlierOrder(id=owner, node="bs", power_w=0.1, load_bps=10, **block)


def subchannels_of(order):
    return set(range(order.first_subchannel, order.first_subchannel + order.subchannels))


@pytest.mark.parametrize(
    ("blocks", "held", "free"),
    [
        ([], [earlier("gone", 0, 7)], {7}),
        ([(0, 0, 7), (0, 1, 1)], [earlier("gone", 2, 2)], {7}),
        ([(0, 0, 6)], [earlier("new", 6, 2), earlier("gone", 7, 9)], {6}),
        ([(0, 1, 7)], [earlier("gone", 0, 8, slots=2)], {0}),
        ([(0, 0, 6)], [earlier("gone", 5, 3)], None),
    ],
    ids=["another's", "overlapping blocks", "its own", "another frame", "no room"],
)
def test_a_newcomer_takes_only_what_no_other_device_may_hold(blocks, held, free):
    part = solve(state(old=-100)).model_copy(update={"devices": []})
    part = part.model_copy(update={"prices": part.prices.model_copy(update={"subchannel": 0.0})})
    others = Others(np.array(blocks, dtype=np.int64).reshape(-1, 3), {}, held)
    found = repaired(Network.build(state(new=-100)), part, others, ())
    assert (found and subchannels_of(found.devices[0])) == free


@pytest.mark.parametrize("sleeping", [(), ("old",)])
def test_what_a_device_gives_up_is_free_at_once_only_if_it_is_awake(sleeping):
    part, network = solve(state(200, old=-100)), Network.build(state(200, old=-100, new=-100))
    assert part.devices[0].subchannels == 200
    found = repaired(network, part, Others(np.zeros((0, 3), dtype=np.int64), {}), sleeping)
    assert (found is None) == bool(sleeping)


def test_the_verifier_lets_only_its_owner_use_a_reserved_block():
    part, network = solve(state(one=-100)), Network.build(state(one=-100))
    assert [part_verifies(network, part, np.array([[owner, 0, 0, 8]])) for owner in (0, -1)] == [True, False]
