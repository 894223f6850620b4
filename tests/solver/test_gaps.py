"""A gap lies between 0 and 1, also where an allocation serves fewer devices than its prices were set for."""

import numpy as np
import pytest

from ssp_documents.allocation import Objective
from ssp_documents.delivery import EarlierOrder
from ssp_solver import NetworkState, solve, verify
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import best_admission, relative_gap
from ssp_solver.replanning.holdings import Holdings
from ssp_solver.replanning.steady import Replanning
from ssp_solver.replanning.without_mesh import without_mesh
from ssp_solver.results.plan import scored
from tests.support.networks import random_network, relay, with_radios


def meters(gains_db, **policy):
    meter = {"traffic_bps": 10, "battery_j": 9e3, "report_interval_s": 900}
    devices = [meter | {"id": name, "gains_db": gains} for name, gains in gains_db.items()]
    access = {"slots": 1, "subchannels": len(devices)}
    return NetworkState.parse(relay(devices=devices, access=access, policy={"objective": "battery"} | policy))


def alone(state, row):
    """What this device scores with the whole frame to itself."""
    return solve(state.model_copy(update={"devices": [state.devices[row]]})).objective.value


@pytest.mark.parametrize(
    ("kind", "value", "bound", "gap"),
    [
        ("battery", -4, -3, 0.25),
        ("battery", -4, 5, 1),
        ("battery", 0, 5, 0),
        ("efficiency", 0, 5, 1),
        ("efficiency", -1, 5, 1),
        ("efficiency", 0, 0, 0),
        ("fair", -1e6, 1e6, 1),
    ],
)
def test_the_gap_at_its_limits(kind, value, bound, gap):
    assert relative_gap(kind, value, bound, 2) == gap


@pytest.mark.parametrize("served", range(5))
def test_no_admission_price_gives_a_lower_bound_than_the_best(served):
    profit = np.array([-3, 2, -np.inf, -1, -7])

    def term(price):
        return np.maximum(profit, -price).sum() + price * (len(profit) - served)

    price, least = best_admission(profit, served)
    assert least == term(price) == min(map(term, range(10)))


def test_a_device_that_waits_for_its_block_adds_nothing_to_the_bound():
    near = {"a": {"bs": -100}, "b": {"bs": -101}}
    before, state = (meters(near | {name: {"bs": -125}}, order_delivery="on_wake") for name in ("old", "new"))
    current = solve(before)
    earlier = [EarlierOrder.of(current.devices[2].to_dict(), 1, before.sleepers()["old"])]
    holdings = Holdings(current.model_copy(update={"devices": current.devices[:2]}), earlier, state.sleepers())
    plan = Replanning(state, holdings.current, gap=0.001, time_limit_s=30, holdings=holdings).steady_allocation()
    assert (plan.waiting, verify(state, plan).violations) == ({"new"}, [])
    assert plan.objective.upper_bound == pytest.approx(alone(state, 0) + alone(state, 1), rel=1e-3)


def test_without_the_mesh_the_bound_is_the_best_that_the_device_left_could_do():
    state = meters({"near": {"bs": -100}, "far": {"r1": -125}})
    stopped = without_mesh(state, solve(state))
    assert [device.id for device in stopped.devices] == ["near"]
    assert stopped.objective.upper_bound == pytest.approx(alone(state, 0), rel=1e-3)


def test_serving_nobody_has_a_battery_bound_of_zero():
    state = meters({"far": {"r1": -125}})
    assert without_mesh(state, solve(state)).objective == Objective(kind="battery", value=0, upper_bound=0, gap=0)


@pytest.mark.parametrize("objective", ["efficiency", "fair", "battery"])
@pytest.mark.parametrize("seed", range(3))
def test_the_gap_without_the_mesh_is_a_share(seed, objective):
    state = NetworkState.parse(with_radios(random_network(seed), seed, objective))
    assert 0 <= without_mesh(state, solve(state, gap=0.05)).objective.gap <= 1


def test_a_battery_bound_of_zero_needs_no_proof_and_one_from_an_earlier_release_still_verifies():
    plan = solve(state := meters({"near": {"bs": -100}}))
    value, prices = plan.objective.value, plan.prices.model_copy(update={"subchannel": 1e9})

    def rules(bound, gap):
        stated = Objective(kind="battery", value=value, upper_bound=bound, gap=gap)
        return [
            v.rule for v in verify(state, plan.model_copy(update={"objective": stated, "prices": prices})).violations
        ]

    stated = scored(Network.build(state), np.array([0]), value, 1e9)
    assert (stated.upper_bound, stated.gap) == (0, 1)
    assert rules(0, 1) == rules(-value, 2) == []
    assert (rules(0, 2), rules(value / 2, 0.5)) == (["gap"], ["bound"])
