"""Order the chosen sites, and score the steps on the way to them and the total cost of each."""

import math

import numpy as np

from ssp_documents.placement import CostPoint, Costs, Step
from ssp_documents.summary import Batteries
from ssp_solver.arrays import Bools
from ssp_solver.placement.scoring import Scored, Scorer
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
        order.append(next((site for site in waiting if scorer.sites.links[site, reached].any()), waiting[0]))
        waiting.remove(order[-1])
    return order


def curve(scorer: Scorer, steps: list[int]) -> list[Step]:
    """Score the sites as they are built one by one. A large network gets only some steps, mostly early ones."""
    most = max(3, _DEVICES_FOR_CURVE // len(scorer.sites.network.device_ids))
    wanted = set(range(len(steps) + 1) if len(steps) < most else (np.linspace(0, 1, most) ** 2 * len(steps)).round())
    built, added, curve = np.zeros(len(scorer.names), dtype=bool), list[int](), []
    for number, step in enumerate([[], *([site] for site in steps)]):
        built, added = built | np.isin(np.arange(len(built)), step), added + step
        if number in (0, len(steps)) or (number in wanted and not scorer.clock.spent(_CURVE_UNTIL)):
            found = scorer.score(built)
            if found.was_cut_short and 0 < number < len(steps):
                continue
            batteries = Batteries.of(found.allocation)
            curve.append(
                Step(
                    cost=found.cost,
                    served=found.served[1],
                    value=found.value,
                    added=scorer.names[added].tolist(),
                    battery_changes_a_year=batteries.changes_a_year if batteries else None,
                    batteries=batteries.devices if batteries else None,
                )
            )
            added = []
    return curve


def score_beyond(scorer: Scorer, best: Scored, choice: Choice, budget: float) -> None:
    """Score a few further sites, to show what building more would cost."""
    choice.become(best.built)
    for _ in zip(range(_STEPS_BEYOND), choice.grow(budget), strict=False):
        if scorer.clock.spent(_CURVE_UNTIL):
            return
        scorer.score(choice.built)


def costs(scorer: Scorer, best: Scored, merit_bound: float) -> Costs | None:
    """Price the best scored choice of each size, if visits have a cost. The objective is minus the visits a year."""
    visit_cost, years = scorer.aim.visit_cost, scorer.aim.years
    if visit_cost is None or years is None:
        return None

    def point(scored: Scored) -> CostPoint:
        visits = abs(scored.value) * visit_cost * years
        return CostPoint(
            built=int(scored.built.sum()),
            served=scored.served[1],
            building=scored.cost,
            visits=visits,
            total=scored.cost + visits,
            is_chosen=scored is best,
        )

    rising = sorted((one for one in scorer.scored.values() if not one.was_cut_short), key=lambda one: one.rank)
    by_size, chosen = {int(one.built.sum()): one for one in [*rising, best]}, point(best)
    return Costs(
        visit_cost=visit_cost,
        years=years,
        building=chosen.building,
        visits=chosen.visits,
        total=chosen.total,
        lower_bound=min(chosen.total, max(0.0, -merit_bound * visit_cost * years)),
        curve=[point(by_size[size]) for size in sorted(by_size)],
    )
