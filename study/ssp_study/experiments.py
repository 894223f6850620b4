"""What each experiment varies, and what it measures. The settings are those of the paper's evaluation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ssp_solver import Allocation, NetworkState, ParametricOptions, solve
from ssp_solver.budget import Budget
from ssp_solver.parametric.inner import InnerStep
from ssp_solver.parametric.method import even_start, relax
from ssp_solver.parametric.outer import algorithm_1
from ssp_solver.radio.network import Network
from ssp_solver.schemes import checked

_TIME_LIMIT_S = 600
_POWERS_W = (0.003, 0.01, 0.03, 0.1, 0.3, 1, 1.5)
_TOTAL, _MEAN = "Network efficiency (kbit/J)", "Mean efficiency (kbit/J)"


class Reading(NamedTuple):
    quantity: str
    setting: str
    series: str
    x: float
    value: float


@dataclass(frozen=True)
class Trial:
    layout: Callable[[int, int], dict[str, Any]]
    """Makes a state from a seed and a number of devices."""
    seed: int
    noise_w_per_hz: float
    quick: bool

    def state(self, devices: int, max_power_w: float = 1.5, **changes: dict[str, Any]) -> NetworkState:
        data = self.layout(self.seed, devices)
        data["access"]["noise_w_per_hz"] = data["mesh"]["noise_w_per_hz"] = self.noise_w_per_hz
        data["devices"] = [device | {"max_power_w": max_power_w} for device in data["devices"]]
        return NetworkState.parse(data | {section: data[section] | fields for section, fields in changes.items()})

    def parametric(self, state: NetworkState, inner: str = "dual") -> Allocation:
        options = ParametricOptions.parse({"inner": inner} | ({"outer_iterations": 3} if self.quick else {}))
        return checked(state, solve(state, method="parametric", options=options, time_limit_s=_TIME_LIMIT_S))


Measure = Callable[[Trial, Any], list[Reading]]


@dataclass(frozen=True)
class Experiment:
    name: str
    title: str
    x_label: str
    levels: Sequence[float]
    quick_levels: Sequence[float]
    log_x: bool = False

    def __call__(self, measure: Measure) -> Measure:
        """List the function that measures one level of this experiment."""
        EXPERIMENTS[self] = measure
        return measure


EXPERIMENTS: dict[Experiment, Measure] = {}


def _certified(state: NetworkState, x: float, setting: str = "") -> list[Reading]:
    objective = checked(state, solve(state)).objective
    found = {"certified": objective.value, "proven bound": objective.upper_bound or 0}
    return [Reading(_TOTAL, setting, series, x, value / 1e3) for series, value in found.items()]


@Experiment("inner", "Inner loop, 10 devices", "Inner iteration", (0.3, 0.1, 0.03), (0.3, 0.1, 0.03))
def inner_convergence(trial: Trial, step: float) -> list[Reading]:
    """Trace one inner problem, from a point where the backhaul limit binds, with cold-started multipliers."""
    joint, budget = ParametricOptions(inner="joint", outer_iterations=6), Budget(time_limit_s=_TIME_LIMIT_S)
    relaxation = relax(Network.build(trial.state(10)), joint)
    start = algorithm_1(relaxation, even_start(relaxation), "relaxed", joint, budget).point
    (alpha, beta), iterations, readings = relaxation.parameters(start), 10 if trial.quick else 150, []
    dual = ParametricOptions(inner_step=step, inner_iterations=iterations, inner_threshold=1e-9)
    for series, options in ((f"δ = {step:g}", dual), ("one joint solve", joint)):
        inner = InnerStep(relaxation, options)
        guesses = inner.guesses(alpha, beta, relaxation.region(start, 1.0), budget)
        points = [inner.feasible(guess, alpha, beta) for guess in guesses]
        for s in range(iterations if points else 0):
            point = points[min(s, len(points) - 1)]
            objective = relaxation.subtractive_value(point, alpha, beta)
            readings.append(Reading("Subtractive objective (kbit/J)", "", series, s + 1, objective / 1e3))
            readings.append(Reading(_MEAN, "", series, s + 1, relaxation.value(point) / 10 / 1e3))
    return readings


@Experiment("outer", "Outer loop, 10 devices", "Outer iteration", (30,), (3,))
def outer_convergence(trial: Trial, iterations: int) -> list[Reading]:
    state = trial.state(10)
    run, best = trial.parametric(state).parametric, _certified(state, 0)[0].value
    steps = [step for step in (run.trace if run else ()) if step.stage == "relaxed"]
    readings = []
    for t in range(iterations):
        step = steps[min(t, len(steps) - 1)]
        readings += [
            Reading(_MEAN, "", "α", t + 1, step.mean_alpha_bits_per_j / 1e3),
            Reading(_MEAN, "", "certified", t + 1, best / 10),
            Reading("Mean draw (W)", "", "1/β", t + 1, step.mean_draw_w),
        ]
    return readings


@Experiment("devices", "Efficiency against size", "Devices", (10, 15, 20, 25, 30, 35), (5, 10))
def devices(trial: Trial, number: int) -> list[Reading]:
    state = trial.state(number)
    run, benchmark = trial.parametric(state).parametric, trial.parametric(state.without_band())
    found = {"Relaxed": run.relaxed, "Asso": run.asso, "Rnd": run.rnd} if run else {}
    found["benchmark"] = benchmark.objective.value
    readings = [Reading(_TOTAL, "", series, number, value / 1e3) for series, value in found.items()]
    readings += _certified(state, number)
    bound = readings[-1].value
    share = "Share of the proven bound (%)"
    return readings + [
        r._replace(quantity=share, value=100 * r.value / bound) for r in readings if r.series != "benchmark"
    ]


@Experiment("association", "Association, 13 devices", "Confidence Δ", (0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99), (0.1, 0.9))
def association(trial: Trial, confidence: float) -> list[Reading]:
    band = {"confidence": confidence, "bandwidth": {"kind": "uniform", "low_hz": 0, "high_hz": 2e4}}
    state, readings = trial.state(13, band=band), []
    for series, allocation in (("Rnd", trial.parametric(state, "joint")), ("certified", checked(state, solve(state)))):
        direct = sum(device.node == "bs" for device in allocation.devices)
        readings.append(Reading("Devices", "at the base station", series, confidence, direct))
        readings.append(Reading("Devices", "on the mesh", series, confidence, len(allocation.devices) - direct))
    return readings


@Experiment("subchannels", "Sub-channels and confidence, 13 devices", "Sub-channels", (6, 15, 25, 50, 75, 100), (6, 25))
def subchannels(trial: Trial, number: int) -> list[Reading]:
    readings = []
    for confidence in (0.5, 0.7, 0.9):
        state = trial.state(13, access={"subchannels": number, "slots": 1}, band={"confidence": confidence})
        readings += _both_methods(trial, state, number, f"Δ = {confidence}")
    return readings


@Experiment("power", "Device and router power", "Device's most power (W)", _POWERS_W, (0.01, 1), log_x=True)
def power(trial: Trial, max_power_w: float) -> list[Reading]:
    readings = []
    for tx_power_w in (1, 2):
        state = trial.state(10 if trial.quick else 35, max_power_w, mesh={"tx_power_w": tx_power_w})
        readings += _both_methods(trial, state, max_power_w, f"routers at {tx_power_w} W")
    return readings


def _both_methods(trial: Trial, state: NetworkState, x: float, setting: str) -> list[Reading]:
    """With more devices than sub-channels some must be left out, which only the certified method can do."""
    fits = len(state.devices) <= state.access.subchannels
    rounded = [trial.parametric(state, "joint").objective.value / 1e3] if fits else []
    return [Reading(_TOTAL, setting, "Rnd", x, value) for value in rounded] + _certified(state, x, setting)
