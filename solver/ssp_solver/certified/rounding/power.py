"""Power control: with nodes and counts fixed, share the mesh among the devices that fill whatever rate they get.

A rate fixes its least power, and the objective is concave in the rates. Each Newton step is a quadratic programme
for CVXPY. The exact problem in exponential cones would be one solve, but stalls at the low SNR of far devices.
"""

from collections.abc import Callable

import numpy as np

from ssp_solver.access.choices import Choices
from ssp_solver.access.protocol import RateCurves
from ssp_solver.arrays import Floats
from ssp_solver.backends.libraries import cp, loading_s
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.subproblem import Subproblem
from ssp_solver.mesh.convex import MeshPolytope, solve_convex
from ssp_solver.radio.network import Network

_MOST_STEPS = 6
_STEP_LENGTHS = (1.0, 0.7, 0.4, 0.15)


def control_power(
    subproblem: Subproblem,
    choices: Choices,
    mesh: Callable[[], MeshPolytope],
    slack: float,
    budget: Budget,
    until: float,
) -> Choices:
    """Improve the rates of choices that the `mesh` already carries. Stops when a step gains less than `slack`."""
    network, elastic = subproblem.network, subproblem.is_elastic(choices)
    if not elastic.any() or budget.spent(until, ahead_s=loading_s("cvxpy")):
        return choices
    on = choices[elastic]
    curves = subproblem.radios.curves(on)
    peak_bps = curves.best_rate_bps(0.0)
    step = _NewtonStep(network, on, choices[~elastic].node_loads_bps(network), mesh())
    rate_bps = on.rate_bps
    for _ in range(_MOST_STEPS):
        target_bps = None if budget.spent(until) else step.solve(curves, rate_bps, peak_bps, budget.left_s(until))
        if target_bps is None:
            budget.spent(until)
            break
        before = curves.score(rate_bps).sum()
        trials = [rate_bps + length * (target_bps - rate_bps) for length in (*_STEP_LENGTHS, 0.0)]
        rate_bps = max(trials, key=lambda trial: curves.score(trial).sum())
        if curves.score(rate_bps).sum() - before <= slack:
            break
    rates_bps = choices.rate_bps.copy()
    rates_bps[elastic] = rate_bps
    return choices.at(rates_bps)


class _NewtonStep:
    """Maximise the second-order model of the objective over what the mesh can carry."""

    def __init__(self, network: Network, on: Choices, fixed_bps: Floats, mesh: MeshPolytope) -> None:
        self.network, self.device = network, on.device
        self.mesh = mesh
        self.unit_bps, self.at_router = self.mesh.unit_bps, self.mesh.gather(on.node)
        self.fixed_bps = fixed_bps[self.mesh.routers]

    def solve(self, curves: RateCurves, rate_bps: Floats, peak_bps: Floats, time_limit_s: float) -> Floats | None:
        slope, curvature = curves.slope_and_curvature(rate_bps)
        span_bps = peak_bps - curves.least_bps
        stake = self.network.scale(self.device, float(curves.score(rate_bps).sum())) / len(rate_bps)
        # One unit of `move` is the whole range of the rate, or less where the curve bends sharply.
        scale_bps = np.minimum(span_bps + 1e-9 * peak_bps, self.unit_bps)
        scale_bps /= np.sqrt(np.maximum(-curvature * scale_bps**2 / stake, 1))
        low, high = (curves.least_bps - rate_bps) / scale_bps, (peak_bps - rate_bps) / scale_bps
        move = cp.Variable(len(rate_bps))
        load = (self.at_router @ rate_bps + self.fixed_bps) / self.unit_bps
        bend = np.maximum(-curvature, 0) * scale_bps**2 / (2 * stake)
        problem = cp.Problem(
            cp.Minimize(bend @ cp.square(move) - (slope * scale_bps / stake) @ move),
            [
                move >= np.maximum(low, -1e3),
                move <= np.minimum(high, 1e3),
                *self.mesh.carries((self.at_router * (scale_bps / self.unit_bps)) @ move + load),
            ],
        )
        if not solve_convex(problem, time_limit_s):
            return None
        return np.asarray(np.clip(rate_bps + scale_bps * move.value, curves.least_bps, peak_bps))
