import numpy as np
import pytest

from ssp_solver import InputError, NetworkState, ParametricOptions, solve, verify
from ssp_solver.budget import Budget
from ssp_solver.parametric.critical_sets import by_enumeration, by_scheduling_index
from ssp_solver.parametric.inner import InnerStep
from ssp_solver.parametric.method import even_start, relax
from ssp_solver.parametric.outer import algorithm_1
from ssp_solver.parametric.rounding import round_counts
from ssp_solver.radio.network import Network
from tests.support.networks import REFERENCE, case, case_data, random_network
from tests.support.quick import few_quick

JOINT = ParametricOptions(inner="joint")


def parametric(state, options=JOINT, time_limit_s=600):
    allocation = solve(state, method="parametric", options=options, time_limit_s=time_limit_s)
    assert verify(state, allocation).violations == []
    return allocation


@pytest.mark.parametrize(
    ("name", "inner"),
    few_quick(
        [
            ("paper-10", "dual"),
            ("paper-narrow-band", "dual"),
            ("paper-25", "joint"),
            ("paper-35", "joint"),
            ("paper-no-band", "dual"),
        ],
        quick=1,
    ),
)
def test_the_papers_method_verifies_and_comes_close_to_the_best_known(name, inner):
    allocation = parametric(case(name), ParametricOptions(inner=inner))
    run = allocation.parametric
    assert 0.98 * REFERENCE[name]["best_known"] <= allocation.objective.value <= REFERENCE[name]["upper_bound"]
    assert (run.rnd, allocation.prices) == (allocation.objective.value, None)
    assert run.relaxed == pytest.approx(run.asso, rel=0.05)
    assert {step.stage for step in run.trace} == {"relaxed", "asso", "rnd"}


def best_inner_value(relaxation, options, point, radius):
    inner, (alpha, beta) = InnerStep(relaxation, options), relaxation.parameters(point)
    *_, guess = inner.guesses(alpha, beta, relaxation.region(point, radius), Budget(time_limit_s=600))
    return relaxation.subtractive_value(inner.feasible(guess, alpha, beta), alpha, beta)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper-10", "paper-narrow-band"])
def test_dual_decomposition_agrees_with_one_joint_solve(name):
    relaxation = relax(Network.build(case(name)), JOINT)
    weight = relaxation.network.weight
    start = InnerStep(relaxation, JOINT).feasible(even_start(relaxation), 0 * weight, weight)
    dual = ParametricOptions(inner_iterations=400, inner_threshold=1e-9)
    by_joint = best_inner_value(relaxation, JOINT, start, 1.0)
    assert by_joint > 0.1 * relaxation.value(start)
    assert best_inner_value(relaxation, dual, start, 1.0) == pytest.approx(by_joint, rel=0.02)


def test_the_theorems_equations_hold_at_a_converged_point():
    options = ParametricOptions(inner="joint", outer_threshold=1e-4)
    relaxation = relax(Network.build(case("paper-10")), options)
    found = algorithm_1(relaxation, even_start(relaxation), "relaxed", options, Budget(time_limit_s=600))
    flow_bps = np.bincount(relaxation.device, found.point.flow_bps)
    draw_w = 5.78 * np.bincount(relaxation.device, found.point.power_w) + 0.05
    np.testing.assert_allclose(found.alpha, flow_bps / draw_w, rtol=0.01)
    np.testing.assert_allclose(found.beta, 1 / draw_w, rtol=0.01)
    # And the point solves the subtractive problem for its own α and β, where it scores 0.
    assert abs(best_inner_value(relaxation, JOINT, found.point, 1.0)) <= 0.005 * relaxation.value(found.point)


@pytest.mark.slow
def test_critical_sets_are_few_conflict_free_and_nearly_as_good_as_all():
    mesh = Network.build(case("paper-10")).mesh
    critical, every = by_scheduling_index(mesh), by_enumeration(mesh)
    assert len(critical) < len(every) / 2
    assert all(any(set(links) <= set(maximal) for maximal in every) for links in critical)
    by_all = parametric(case("paper-10"), ParametricOptions(inner="joint", link_sets="all"))
    assert parametric(case("paper-10")).objective.value >= 0.99 * by_all.objective.value


def test_rounding_gives_everyone_a_subchannel_without_overrunning():
    network = Network.build(case("paper-35"))
    relaxation = relax(network, JOINT)
    first = np.unique(relaxation.device, return_index=True)[1]
    asso = type(relaxation)(network, [], relaxation.device[first], relaxation.node[first])
    count = round_counts(asso, np.array([60.0, 39.0] + [1 / 33] * 33))
    assert (count.sum(), count.min(), count[0] > count[1]) == (100, 1, True)


@pytest.mark.parametrize("seed", few_quick(range(12), quick=2))
def test_a_random_network_within_the_papers_model_verifies(seed):
    data = random_network(seed, devices=(1, 8), subchannels=(8, 40), slots=(1, 1))
    data["devices"] = [device | {"traffic_bps": None, "min_rate_bps": None} for device in data["devices"]]
    data["access"]["max_bps_per_hz"], data["policy"]["objective"] = None, "efficiency"
    state = NetworkState.parse(data)
    bound = solve(state).objective.upper_bound
    assert 0.7 * bound <= parametric(state).objective.value <= bound * (1 + 1e-6)


def test_out_of_time_it_still_verifies():
    assert "time limit" in parametric(case("paper-35"), None, time_limit_s=1e-6).warnings[0]


@pytest.mark.parametrize(
    ("state", "field"),
    [
        (case_data("paper-35-fair"), "policy.objective"),
        (case_data("urban-35-metered"), "devices[0].traffic_bps"),
        (case_data("paper-min-rates"), "devices[0].min_rate_bps"),
        (case_data("paper-6-subchannels"), "devices"),
        (case_data("paper-10") | {"access": {"slots": 2}}, "access.slots"),
        (case_data("paper-10") | {"access": {"max_bps_per_hz": 4}}, "access.max_bps_per_hz"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_the_paper_has_no_place_for_is_refused(state, field):
    with pytest.raises(InputError, match="Use the certified method") as caught:
        solve(NetworkState.parse(state), method="parametric")
    assert caught.value.mistakes[0].field == field
