"""A Lagrangian bound on the choice of sites, for any size. It ignores that sites must reach a base station.

Give each device a price λ. A site earns what it is worth to devices beyond their prices, and the best sites for the
budget are a fractional knapsack. Add the prices of the `served` dearest devices, and of any other whose
price is above the worth of being unserved.
"""

import numpy as np

from ssp_solver.arrays import Floats
from ssp_solver.budget import Budget
from ssp_solver.placement.search import Choice
from ssp_solver.placement.sites import with_rounding

_MOST_STEPS, _PATIENCE = 400, 8
_MOST_CELLS = 3e9
"""The most (device, site) pairs to evaluate, over all steps together."""
_AT_ONCE = 64
_SINGLE_PRECISION = 1e-6


def lagrangian_bound(choice: Choice, budget: float, served: int, clock: Budget, until: float) -> float:
    """Minimise the bound by subgradient steps, starting from each device's worth under `choice`."""
    servable = np.isfinite(best := choice.worth.max(axis=1))
    unserved, site_price = choice.sites.unserved_worth, choice.sites.price
    if not servable.any():
        return unserved * len(best)
    worth, best, cost = choice.worth[servable], best[servable].astype(np.float64), choice.sites.cost
    is_served = choice.is_served[servable]
    has = np.where(is_served, choice.has[servable], best)
    falling = np.sort(has[is_served])[::-1]
    target = float(falling[:served].sum()) + unserved * (len(servable) - served) - choice.price
    target += 0 if choice.sites.serves_first else float(np.maximum(falling[served:] - unserved, 0).sum())
    has = (
        has if choice.sites.serves_first else np.minimum(best, np.where(is_served, np.maximum(has, unserved), unserved))
    )
    room = best - has + 0.1 * (best - has).mean() + 1e-12 * np.abs(best).mean()
    price, lowest, length, stuck = best.copy(), np.inf, 1.0, 0
    for step in range(min(_MOST_STEPS, 2 + int(_MOST_CELLS / worth.size))):
        price = price.astype(np.float32).astype(np.float64)
        earns = sum(
            np.maximum(worth[u : u + _AT_ONCE] - price[u : u + _AT_ONCE, None].astype(np.float32), 0)
            .sum(axis=0)
            .astype(np.float64)
            for u in range(0, len(worth), _AT_ONCE)
        )
        earns = np.asarray(earns) - site_price
        share = _knapsack(earns, cost, budget) * (earns >= 0)
        counts = price > unserved
        counts[np.argsort(-price, kind="stable")[:served]] = True
        bound = float(price[counts].sum() + unserved * (len(servable) - counts.sum()) + share @ earns)
        stuck = 0 if bound < lowest else stuck + 1
        lowest, length = min(lowest, bound), length / (2 if stuck % _PATIENCE == _PATIENCE - 1 else 1)
        slope = counts - (worth[:, share > 0] > price[:, None]) @ share[share > 0]
        if lowest - target <= 1e-4 * abs(target) or length < 1e-3 or not (room * slope).any() or clock.spent(until):
            break
        # The first prices give the bound with every site built. The search itself starts nearer to the answer.
        price = (
            has + 0.2 * (best - has)
            if step == 0
            else price - length * (bound - target) * room * slope / (room @ slope**2)
        )
    return lowest + _SINGLE_PRECISION * float(np.abs(best).sum() + np.abs(has).sum())


def weighted_bound(choice: Choice, budget: float, served: int, precedence: float, clock: Budget, until: float) -> float:
    """Bound only the choices that serve this much precedence, by paying for each unit above it."""
    sites, is_served = choice.sites, choice.is_served
    reward = 2 * float(np.median(-choice.has[is_served] / sites.precedence[is_served]))
    paid = Choice(sites, choice.worth + (reward * sites.precedence[:, None]).astype(np.float32), choice.built)
    return lagrangian_bound(paid, budget, served, clock, until) - reward * precedence * (1 - 2 * _SINGLE_PRECISION)


def _knapsack(earns: Floats, cost: Floats, budget: float) -> Floats:
    share, paid = (cost == 0).astype(np.float64), np.flatnonzero((cost > 0) & (cost <= with_rounding(budget)))
    order = paid[np.argsort(-earns[paid] / cost[paid], kind="stable")]
    share[order] = np.clip((budget - np.cumsum(cost[order])) / cost[order] + 1, 0, 1)
    return np.asarray(share)
