import itertools

import pytest

from ssp_solver import Allocation, solve, verify
from ssp_solver.budget import Budget
from ssp_solver.radio.network import Network
from ssp_solver.radio.objective import relative_gap
from tests.support.networks import AIR_REFERENCE, CASES, REFERENCE, case
from tests.support.quick import few_quick


def shortfall(state, allocation, target):
    network = Network.build(state)
    served = {device.id for device in allocation.devices}
    weight = sum(w for name, w in zip(network.device_ids, network.weight, strict=True) if name in served)
    return relative_gap(state.policy.objective, allocation.objective.value, target, weight)


@pytest.mark.parametrize("name", few_quick(REFERENCE, quick=4))
def test_a_reference_case_is_solved_nearly_to_its_best(name):
    state, reference = case(name), REFERENCE[name]
    most_shortfall, most_gap = (0.01, 0.1) if name == "paper-overload" else (0.001, 0.005)
    allocation = solve(state)
    assert verify(state, allocation).violations == []
    assert len(allocation.devices) >= reference["served"]
    assert shortfall(state, allocation, reference["best_known"]) <= most_shortfall
    assert allocation.objective.gap <= most_gap
    if len(allocation.devices) == reference["served"]:
        assert allocation.objective.upper_bound >= reference["best_known"] * (1 - 1e-6)
        assert allocation.objective.value <= reference["upper_bound"] * (1 + 1e-6)


@pytest.mark.parametrize("name", few_quick(AIR_REFERENCE, quick=2))
def test_a_case_with_real_radios_is_solved_nearly_to_its_best(name):
    state, reference = case(f"air/{name}"), AIR_REFERENCE[name]
    most_shortfall, most_gap = (0.001, 0.005) if "meters" in name else (0.01, 0.02)
    allocation = solve(state, gap=most_gap / 5)
    assert verify(state, allocation).violations == []
    assert len(allocation.devices) == reference["served"]
    assert shortfall(state, allocation, reference["best_known"]) <= most_shortfall
    assert allocation.objective.gap <= most_gap
    assert allocation.objective.upper_bound >= reference["best_known"] - 1e-6 * abs(reference["best_known"])


def test_the_verifier_accepts_another_implementations_allocation():
    assert verify(case("paper-10"), Allocation.parse((CASES / "paper-10.allocation.json").read_bytes()))


@pytest.mark.parametrize("name", few_quick(["paper-35", "paper-overload", "urban-35-mixed"], quick=1))
def test_the_same_input_gives_the_same_output(name):
    assert solve(case(name)).to_json() == solve(case(name)).to_json()


@pytest.mark.parametrize("name", ["district-300", "paper-overload", "paper-35-fair"])
def test_a_solve_that_runs_out_of_time_still_verifies_and_says_so(name):
    allocation = solve(case(name), time_limit_s=1e-6)
    assert verify(case(name), allocation).violations == []
    assert allocation.devices
    assert any("time limit" in warning for warning in allocation.warnings)


@pytest.mark.parametrize("name", few_quick(["urban-35-mixed", "district-300", "paper-overload"], quick=1))
def test_wherever_the_clock_runs_out_the_result_verifies(name, monkeypatch):
    """The clock here ticks once each time it is read."""
    state, values = case(name), []
    for readings in (10, 30, 60, 100, 200):
        ticks = itertools.count()
        monkeypatch.setattr(Budget, "elapsed_s", property(lambda _, ticks=ticks: next(ticks)))
        allocation = solve(state, time_limit_s=readings)
        assert verify(state, allocation).violations == []
        values.append((len(allocation.devices), allocation.objective.value))
    assert values[-1] > values[0]


def test_a_warm_start_takes_far_fewer_rounds():
    state, cold, warm = case("district-300"), [], []
    first = solve(state, gap=0.005, on_progress=cold.append)
    assert solve(state, gap=0.005, start=first, on_progress=warm.append).objective.gap <= 0.005
    assert len(warm) < len(cold) / 3


def test_progress_is_reported_stage_by_stage():
    seen = []
    solve(case("paper-35"), on_progress=seen.append)
    assert {"pricing", "choosing", "power control"} <= {progress.stage for progress in seen}
