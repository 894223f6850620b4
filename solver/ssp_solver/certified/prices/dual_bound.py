"""The Lagrangian bound at given prices, and a search for prices whose bound can be proven."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ssp_documents.allocation import Clique
from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Floats, Ints
from ssp_solver.backends.libraries import optimize
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.subproblem import Duals, Subproblem
from ssp_solver.mesh.models import scheduler_for

_CAP_QUANTILES = (0.3, 0.1)
_STEPS = 7


@dataclass(frozen=True)
class DualBound:
    """Prices, and the terms of the bound that they give."""

    duals: Duals
    choices: Choices
    profit: Floats
    """The profit of each device's best choice."""
    constant: float
    """μ·cells + ν·m."""
    heaviest: float
    """The weight of the heaviest set: a bound if `proven`, and otherwise only the heaviest that was found."""
    proven: bool = False
    regions: list[Ints] | None = None
    cliques: Callable[[], list[Clique] | None] | None = None
    """Builds the priced cliques which, like `regions`, let the verifier recompute `heaviest`."""

    @classmethod
    def at(cls, subproblem: Subproblem, duals: Duals, may_leave_out: int, heaviest: float = 0.0) -> Self:
        choices, profit = subproblem.best(duals)
        constant = duals.subchannel * subproblem.network.cells
        constant += duals.admission * may_leave_out if may_leave_out else 0.0
        constant += duals.required * (subproblem.required_left_out or 0)
        return cls(duals, choices, profit, constant, heaviest)

    @property
    def bound(self) -> float:
        return float(self.profit.sum()) + self.constant + self.heaviest


def tightened(
    subproblem: Subproblem, loose: DualBound, may_leave_out: int, enough: float, budget: Budget, until: float
) -> DualBound:
    """Look for a lower bound with smaller backhaul prices, for when the heaviest set's bound is loose.

    So try π' = λ·min(π, cap). Under a cap fewer links earn anything, which the search can cope with.
    """
    mesh, backhaul = subproblem.network.mesh, loose.duals.backhaul
    best = _rescaled(subproblem, loose, may_leave_out, budget, until)
    for cap in np.unique(np.quantile(backhaul[backhaul > 0], _CAP_QUANTILES))[::-1] if backhaul.any() else ():
        if best.bound <= enough or budget.spent(until):
            break
        duals = replace(loose.duals, backhaul=np.minimum(backhaul, cap))
        slack = 0.1 * (best.bound - enough)
        found = scheduler_for(mesh).heaviest_set(mesh.link_weights(duals.backhaul), slack, budget.left_s(until))
        capped = replace(
            DualBound.at(subproblem, duals, may_leave_out, found.bound), proven=True, regions=found.regions
        )
        if (capped := _rescaled(subproblem, capped, may_leave_out, budget, until)).bound >= best.bound:
            break
        best = capped
    return best


def _rescaled(subproblem: Subproblem, start: DualBound, may_leave_out: int, budget: Budget, until: float) -> DualBound:
    """Search λ, and then μ. The bound is convex in both, and the heaviest set just scales with λ."""
    best, factors = start, [1.0, 1.0]

    def bound(factor: float, axis: int) -> float:
        nonlocal best, factors
        if budget.spent(until):
            return best.bound
        on_mesh, on_subchannels = trial = [factor if i == axis else old for i, old in enumerate(factors)]
        duals = replace(
            start.duals, subchannel=on_subchannels * start.duals.subchannel, backhaul=on_mesh * start.duals.backhaul
        )
        found = DualBound.at(subproblem, duals, may_leave_out, on_mesh * start.heaviest)
        if found.bound < best.bound:
            best, factors = replace(found, proven=True, regions=start.regions), trial
        return found.bound

    for axis, bounds in enumerate([(0, 1.5), (0.8, 1.5)]):
        optimize.minimize_scalar(bound, bounds=bounds, args=(axis,), method="bounded", options={"maxiter": _STEPS})
    return best
