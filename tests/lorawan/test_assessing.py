import json

import numpy as np
import pytest

from ssp_reports.views.assessment import AssessmentView
from ssp_solver import NetworkState, assess, solve
from ssp_solver.assessment.losses import Losses
from ssp_solver.assessment.outages import RouterDown
from ssp_solver.budget import Budget
from ssp_solver.insight.chance import SHARED_ERROR
from ssp_solver.schemes import checked, scheme_of
from tests.support.lorawan import meter, random_lorawan, two_gateways

METERS = meter("quiet", r1=-105, bs=-140), meter("heard", r1=-120, bs=-123), meter("beyond", r1=-105)


def test_a_loss_cannot_move_a_device_that_it_cuts_off_and_survive_is_the_cure():
    state = NetworkState.parse(two_gateways(*METERS))
    found = assess(state)
    for loss in (*found.failures, *found.channel_losses):
        assert (loss.stranded, loss.stranded_unheard, loss.stranded_for_capacity) == (["quiet", "beyond"], ["quiet"], 0)
    assert "quiet. access.lorawan.survive is the cure" in found.warnings[0]
    assert [json.loads(row["stranded_unheard"]) for row in AssessmentView(state, found).sheet().rows] == [["quiet"]] * 2
    for survive in ("node", "band"):
        cured = assess(NetworkState.parse(two_gateways(*METERS, survive=survive)))
        assert [one.stranded for one in (*cured.failures, *cured.channel_losses)] == [["beyond"]] * 2
        assert not any("cure" in warning for warning in cured.warnings)


def test_each_channel_is_lost_in_turn():
    channels = [{"id": name, "low_hz": hz, "high_hz": hz + 6e6} for name, hz in (("21", 512e6), ("27", 548e6))]
    channels[1]["max_power_dbm"] = {"bs": 30}
    found = assess(NetworkState.parse(two_gateways(*METERS) | {"band": {"channels": channels}}))
    assert [(one.channel, one.stranded) for one in found.channel_losses] == [("21", ["quiet", "beyond"]), ("27", [])]


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 1)) for seed in range(40)])
def test_a_failure_costs_what_the_controller_would_lose_and_no_less_than_its_estimate(seed):
    state = NetworkState.parse(random_lorawan(seed))
    plan = solve(state)
    losses = Losses(state, plan)
    for failure in assess(state).failures[:2]:
        down = (outage := RouterDown(failure.node)).applied_to(state)
        after = checked(down, scheme_of(down).replanning(down, plan, Budget(), None).steady_allocation())
        if failure.basis == "solve":
            assert set(failure.stranded) == {one.id for one in plan.devices} - {one.id for one in after.devices}
        estimate = losses.loss(losses.estimated(outage, outage.still_connected(state, losses.network)))
        assert set(estimate.stranded) <= set(failure.stranded)


@pytest.mark.parametrize("nodes", [["bs"], ["bs", "r1"]])
def test_a_chance_is_the_share_of_true_gains_with_which_the_device_is_served(nodes):
    predicted = {name: {"gain_db": -154, "sigma_db": 3} for name in nodes}
    found = assess(NetworkState.parse(two_gateways(meter("m") | {"gains_db": None, "predicted_gains": predicted})))
    draws = np.random.default_rng(1).standard_normal((3000, 1 + len(nodes)))
    gains_db = -154 + 3 * (SHARED_ERROR**0.5 * draws[:, :1] + (1 - SHARED_ERROR) ** 0.5 * draws[:, 1:])
    twins = [meter(f"m{u}", 20, 1e8, **dict(zip(nodes, row, strict=True))) for u, row in enumerate(gains_db.tolist())]
    served = len(solve(NetworkState.parse(two_gateways(*twins))).devices)
    assert found.devices[0].chance == pytest.approx(served / len(twins), abs=0.03)
    assert [one.device for one in found.measurements] == ["m"]
