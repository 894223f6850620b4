"""Score choices of sites, and their routers' failures, by full and verified solves."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ssp_documents.allocation import AnyAllocation
from ssp_documents.placement import Survival
from ssp_documents.state import NetworkState
from ssp_documents.summary import changes_a_year
from ssp_documents.units import DAYS_A_YEAR, counted
from ssp_solver.arrays import Bools, Ints, as_bits
from ssp_solver.assessment.outages import RouterDown
from ssp_solver.budget import CUT_SHORT, Budget
from ssp_solver.placement.aim import Aim
from ssp_solver.placement.money import Outlay
from ssp_solver.placement.reach import Reach
from ssp_solver.placement.sites import Sites
from ssp_solver.placement.survey import Estimates
from ssp_solver.radio.objective import relative_gap
from ssp_solver.radio.reuse import reusing_arrays
from ssp_solver.schemes import checked, solve

SOLVE_GAP = 0.002
_COUNTING_GAP = 0.05
"""For a solve of which only the number served is used."""
_DEVICES_FOR_FAILURES = 30_000
"""A limit on solves × devices."""


class Served(NamedTuple):
    """What comes before the merit, in that order."""

    required: int
    counted: int
    """All the served devices; or 0, where the unserved have a cost instead."""
    surviving: int
    """If asked for: those in reach after the worst failure."""
    precedence: float


@dataclass(frozen=True)
class Scored:
    built: Bools
    plan: AnyAllocation
    allocation: AnyAllocation
    """The plan, with only the `devices` that count as served."""
    short_lived: list[str]
    served: Served
    value: float
    outlay: Outlay
    merit: float
    """The value; or minus the total, where costs are counted over the years."""

    @property
    def count(self) -> int:
        return len(self.allocation.devices)

    @property
    def cost(self) -> float:
        return self.outlay.building

    @property
    def rank(self) -> tuple[Served, float]:
        return self.served, self.merit

    @property
    def was_cut_short(self) -> bool:
        return CUT_SHORT in self.allocation.warnings


def compared_changes(choices: Sequence[Scored]) -> tuple[int, Sequence[float | None]]:
    """Count the devices whose battery counts in all of these, and add up each choice's changes over those alone."""
    is_common = np.all([one.outlay.changes_a_year > 0 for one in choices], axis=0)
    changes = [float(one.outlay.changes_a_year[is_common].sum()) if is_common.any() else None for one in choices]
    return int(is_common.sum()), changes


class Scorer:
    def __init__(self, estimates: Estimates, sites: Sites, aim: Aim, clock: Budget) -> None:
        self.estimates, self.sites, self.aim, self.clock = estimates, sites, aim, clock
        self.names = np.array(sites.network.node_ids, dtype=object)[sites.node]
        self.scored: dict[bytes, Scored] = {}
        self._row = {name: u for u, name in enumerate(sites.network.device_ids)}
        self._reach: dict[int, Reach] = {}

    def among(self, candidates: Bools, clock: Budget) -> Self:
        """A scorer for a search of only these candidates. Both keep what either scores."""
        other = copy.copy(self)
        other.sites, other.clock, other._reach = self.sites.only(candidates), clock, {}
        return other

    def best_of(self, *first: Scored, among: Bools | None = None) -> Scored:
        """The best of all that were scored, of only the sites `among` if given. `first` wins a tie."""
        scored = (one for one in (*first, *self.scored.values()) if among is None or among[one.built].all())
        return max(scored, key=self.preference)

    def preference(self, one: Scored) -> tuple[Served, float, float]:
        return one.served, -one.cost * self.aim.serves_all, one.merit

    def score(self, built: Bools) -> Scored:
        built = self.sites.in_one_role(built)
        if (key := built.tobytes()) not in self.scored:
            self.clock.report(f"solving with {counted(int(built.sum()), 'site')}")
            # The first solve scores the answer itself, and so gets most of the time that is left. Surviving a failure
            # takes at least two more of its size.
            share = 0.25 if self.scored or self.aim.survive_failure else 0.8
            plan = self._solved(
                self.state_with(built), share, lambda state, s: solve(state, gap=SOLVE_GAP, time_limit_s=s)
            )
            found, short_lived = self._lasting(plan)
            network, value, surviving = self.sites.network, found.objective.value, 0
            rows = self.rows_in(found)
            if short_lived:
                value = network.value_of(found.devices)
            if self.aim.survive_failure and network.combining:
                surviving = len(rows) - max(self.stranded(found, built).values(), default=0)
            elif self.aim.survive_failure:
                reach = self._reach_in(found.slots)
                surviving = min(len(rows), reach.surviving(reach.tree(as_bits(built))))
            sites, changes = self.sites, np.zeros(len(self._row))
            changes[rows] = [*map(changes_a_year, found.devices)]
            required, precedence = int(network.required[rows].sum()), math.fsum(sites.precedence[rows])
            served = Served(required, len(rows) * sites.serves_first, surviving, precedence)
            building, yearly = math.fsum(sites.cost[built]), math.fsum(sites.yearly_cost[built])
            outlay = Outlay(building, yearly, changes, len(changes) - len(rows))
            merit = -sites.money.spending(outlay).total if sites.money else value
            self.scored[key] = Scored(built, plan, found, short_lived, served, value, outlay, merit)
        return self.scored[key]

    def rows_in(self, found: AnyAllocation) -> Ints:
        return np.array([self._row[one.id] for one in found.devices], dtype=np.int64)

    def stranded(self, found: AnyAllocation, built: Bools) -> dict[int, int]:
        """By router: how many devices its failure would leave out of reach."""
        if combining := self.sites.combining:
            routers = self.sites.routers(active := self.sites.connected(built))
            left = [self.sites.without(active, router) for router in routers]
            return dict(zip(routers, combining.stranded(found, active, left), strict=True))
        reach = self._reach_in(found.slots)
        return reach.stranded(reach.tree(as_bits(built)))

    def gap(self, scored: Scored, bound: float) -> float:
        """Compare `bound` with the merit."""
        return relative_gap("battery", scored.merit, bound, 0) if self.sites.money else self.value_gap(scored, bound)

    def value_gap(self, scored: Scored, bound: float) -> float:
        network = self.sites.network
        weight = network.weight[self.rows_in(scored.allocation)].sum()
        return relative_gap(network.objective, scored.value, bound, float(weight))

    def priority(self, scored: Scored) -> int:
        return scored.served.counted + len(self._row) * scored.served.required

    def worst_failure(self, scored: Scored, upper_bound: int, until: float) -> Survival:
        """Solve with each router down, the worst by reach first. A large network gets only the first few solves."""
        state, losses = self.state_with(scored.built), self.stranded(scored.allocation, scored.built)
        before = [device.id for device in scored.allocation.devices]
        gap, after = SOLVE_GAP if self.aim.min_life_years else _COUNTING_GAP, dict[str, set[str]]()

        def replan(failed: NetworkState, limit_s: float) -> AnyAllocation:
            return self.sites.network.after_failure(failed, scored.plan, gap, limit_s)

        for router in sorted(losses, key=lambda k: -losses[k])[: max(1, _DEVICES_FOR_FAILURES // len(state.devices))]:
            if after and self.clock.spent(until):
                break
            self.clock.report(f"solving with {(name := self.names[router])} down")
            found, _ = self._lasting(self._solved(RouterDown(name).applied_to(state), 0.5, replan))
            after[name] = {device.id for device in found.devices}
        worst = min(after, key=lambda name: len(after[name]), default=None)
        if worst is not None and len(after[worst]) >= len(before):
            worst = None
        left = set(before) if worst is None else after[worst]
        return Survival(
            served=len(left),
            upper_bound=max(len(left), min(upper_bound, len(before))),
            router=worst,
            stranded=[name for name in before if name not in left],
            routers=len(losses),
            routers_solved=len(after),
        )

    def _reach_in(self, slots: int) -> Reach:
        if slots not in self._reach:
            self._reach[slots] = Reach(self.sites, self.sites.worth(slots, 0.0))
        return self._reach[slots]

    def state_with(self, built: Bools) -> NetworkState:
        stations = self.names[built & self.sites.is_new_base_station].tolist()
        return self.estimates.with_routers_at(self.names[built].tolist(), stations)

    def _solved(
        self, state: NetworkState, share: float, plan: Callable[[NetworkState, float], AnyAllocation]
    ) -> AnyAllocation:
        with self.clock.part(share) as part, reusing_arrays():
            found = checked(state, plan(state, part.time_limit_s))
            part.limit_hit = CUT_SHORT in found.warnings
        return found

    def _lasting(self, found: AnyAllocation) -> tuple[AnyAllocation, list[str]]:
        """Take out the devices whose battery would not last. Returns their ids too."""
        least_days = (self.aim.min_life_years or 0) * DAYS_A_YEAR
        short = dict.fromkeys(d.id for d in found.devices if d.battery_days is not None and d.battery_days < least_days)
        return found.model_copy(update={"devices": [d for d in found.devices if d.id not in short]}), list(short)
