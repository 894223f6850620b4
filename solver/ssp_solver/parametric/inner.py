"""The inner step of Algorithm 1: for given α and β, maximise the subtractive objective within a region."""

from collections.abc import Iterator

import numpy as np

from ssp_documents.parametric import ParametricOptions
from ssp_solver.arrays import Floats
from ssp_solver.budget import Budget
from ssp_solver.parametric.relaxation import Point, Region, Relaxation
from ssp_solver.parametric.resources import Resources
from ssp_solver.parametric.routing import Routing

Guess = tuple[Floats, Floats]
"""A power and a count for each pair."""


class InnerStep:
    def __init__(self, relaxation: Relaxation, options: ParametricOptions) -> None:
        self._relaxation, self._options = relaxation, options
        self._routing = Routing(relaxation)
        self._resources = Resources(relaxation, with_mesh=options.inner == "joint")
        self._congestion: Floats | None = None
        """β − v, which changes little from one outer iteration to the next."""

    def guesses(self, alpha: Floats, beta: Floats, region: Region, budget: Budget) -> Iterator[Guess]:
        """Yield each iteration's estimate of the solution. The joint solve has only one."""
        relaxation = self._relaxation
        worth, cost = beta[relaxation.device], (beta * alpha * relaxation.network.amplifier_factor)[relaxation.device]
        if self._options.inner == "dual":
            yield from self._decompose(worth, cost, region, budget)
        elif found := self._resources.best(worth, cost, region, budget.left_s() + 1):
            power_w, count, flow_bps = found
            yield relaxation.at(count, np.minimum(flow_bps, relaxation.capacity_bps(power_w, count))).power_w, count

    def _decompose(self, beta: Floats, cost: Floats, region: Region, budget: Budget) -> Iterator[Guess]:
        """Run projected subgradient steps on v, the multiplier of f̃ ≤ capacity.

        Both subproblems jump between corners, so the steps diminish, and the estimate is an average that favours
        late iterations.
        """
        options, relaxation = self._options, self._relaxation
        span_bps = np.maximum(region.high.flow_bps - region.low.flow_bps, 1e-12)
        v = np.clip(beta - (0 if self._congestion is None else self._congestion), 0, beta)
        mean_power_w, mean_count = np.zeros_like(beta), np.zeros_like(beta)
        for s in range(1, options.inner_iterations + 1):
            found = self._resources.best(v, cost, region, budget.left_s() + 1)
            if found is None:
                return
            power_w, count, _ = found
            flow_bps = self._routing.best_flows_bps(beta - v, region.low.flow_bps, region.high.flow_bps)
            excess = (flow_bps - relaxation.capacity_bps(power_w, count)) / span_bps
            # Above β no flow is wanted at all, so the projection may stop there too.
            v, before = np.clip(v + options.inner_step / s**0.5 * beta * excess, 0, beta * (1 - 1e-6)), v
            self._congestion = beta - v
            mean_power_w = mean_power_w + 2 / (s + 1) * (power_w - mean_power_w)
            mean_count = mean_count + 2 / (s + 1) * (count - mean_count)
            yield mean_power_w, mean_count
            if (np.abs(v - before) <= options.inner_threshold * beta).all():
                return

    def feasible(self, guess: Guess, alpha: Floats, beta: Floats) -> Point:
        """Make a guess feasible: route what its capacities and the mesh can carry, at the least power for that."""
        relaxation, (power_w, count) = self._relaxation, guess
        capacity_bps = relaxation.capacity_bps(power_w, count)
        spent = (alpha * relaxation.network.amplifier_factor)[relaxation.device] * power_w
        net_share = np.maximum(1 - spent / np.maximum(capacity_bps, 1e-30), 1e-3)
        flow_bps = self._routing.best_flows_bps(beta[relaxation.device] * net_share, 0 * capacity_bps, capacity_bps)
        return relaxation.at(count, flow_bps)
