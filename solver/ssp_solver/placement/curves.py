"""Order the chosen sites, and score the steps on the way to them and the total cost of each."""

import math

import numpy as np

from ssp_documents.placement import CostPoint, Costs, Step
from ssp_documents.summary import Batteries
from ssp_solver.arrays import Bools
from ssp_solver.placement.scoring import Scored, Scorer, compared_changes
from ssp_solver.placement.search import Choice

_CURVE_UNTIL = 0.95
_DEVICES_FOR_CURVE = 50_000
"""A limit on solves × devices."""
_STEPS_BEYOND = 4


def building_order(scorer: Scorer, built: Bools, choice: Choice) -> list[int]:
    """Order the sites by gain for their cost, each after the relays that it needs."""
    choice.become(np.zeros_like(built))
    waiting = [site for step in choice.grow(math.inf, among=built) for site in step.tolist()]
    waiting, order = list(dict.fromkeys([*waiting, *np.flatnonzero(built).tolist()])), list[int]()
    while waiting:
        reached = scorer.sites.connected(np.isin(np.arange(len(built)), order))
        ready = (site for site in waiting if scorer.sites.is_sink[site] or scorer.sites.links[site, reached].any())
        order.append(next(ready, waiting[0]))
        waiting.remove(order[-1])
    return order


def curve(scorer: Scorer, steps: list[int]) -> list[Step]:
    """Score the sites as they are built one by one. A large network gets only some steps, mostly early ones."""
    most = max(3, _DEVICES_FOR_CURVE // len(scorer.sites.network.device_ids))
    wanted = set(range(len(steps) + 1) if len(steps) < most else (np.linspace(0, 1, most) ** 2 * len(steps)).round())
    built, added, points = np.zeros(len(scorer.names), dtype=bool), list[int](), []
    for number, step in enumerate([[], *([site] for site in steps)]):
        built, added = built | np.isin(np.arange(len(built)), step), added + step
        if number in (0, len(steps)) or (number in wanted and not scorer.clock.spent(_CURVE_UNTIL)):
            found = scorer.score(built)
            if found.was_cut_short and 0 < number < len(steps):
                continue
            points.append((found, added))
            added = []
    devices, changes = compared_changes([found for found, _ in points])
    curve = []
    for (found, added), compared in zip(points, changes, strict=True):
        batteries = Batteries.of(found.allocation)
        curve.append(
            Step(
                cost=found.cost,
                served=found.count,
                value=found.value,
                added=scorer.names[added].tolist(),
                battery_changes_a_year=batteries.changes_a_year if batteries else None,
                batteries=batteries.devices if batteries else None,
                compared_changes_a_year=compared,
                compared_devices=devices or None,
            )
        )
    return curve


def score_beyond(scorer: Scorer, best: Scored, choice: Choice, budget: float) -> None:
    """Score a few further sites, to show what building more would cost."""
    choice.become(best.built)
    for _ in zip(range(_STEPS_BEYOND), choice.grow(budget), strict=False):
        if scorer.clock.spent(_CURVE_UNTIL):
            return
        scorer.score(choice.built)


def costs(scorer: Scorer, best: Scored, merit_bound: float) -> Costs | None:
    """Price the best scored choice of each size, if costs are counted over the years."""
    if not (money := scorer.sites.money):
        return None

    def point(scored: Scored) -> CostPoint:
        spending, built = money.spending(scored.outlay), int(scored.built.sum())
        return CostPoint(**dict(spending), built=built, served=scored.count, is_chosen=scored is best)

    rising = sorted((one for one in scorer.scored.values() if not one.was_cut_short), key=lambda one: one.rank)
    by_size, spending = {int(one.built.sum()): one for one in [*rising, best]}, money.spending(best.outlay)
    return Costs(
        **dict(spending),
        visit_cost=money.visit_cost,
        years=money.years,
        unserved_cost=money.unserved_cost,
        discount=money.discount,
        lower_bound=min(spending.total, max(0.0, -merit_bound)),
        curve=[point(by_size[size]) for size in sorted(by_size)],
        by_year=money.by_year(best.outlay),
    )
