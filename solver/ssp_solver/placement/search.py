"""Select sites heuristically: add those that gain most for their cost, and then swap."""

import math
from collections.abc import Iterator

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.budget import Budget
from ssp_solver.placement.protocol import WorthTable
from ssp_solver.placement.sites import Sites, with_rounding

FLOAT_ERROR = 1e-9
_AT_ONCE = 128
_MOST_PASSES = 8
_REPLACEMENTS_TRIED = 12
_FINEST_PRECEDENCE = 1e-4
"""As a share of it all. Finer steps would drown the worth in float error."""


class Choice:
    """A selection of connected sites, with the gain from adding each other. Priority and precedence outweigh worth."""

    def __init__(self, sites: Sites, worth: WorthTable, built: Bools | None = None) -> None:
        self.sites, self.worth = sites, worth
        best = worth.max(axis=1)
        least = np.array([row[np.isfinite(row)].min(initial=0) for row in worth])
        self.spread = float((np.maximum(best, 0) - least).sum(dtype=np.float64)) or 1.0
        """The most by which two choices' worth can differ."""
        at_stake = self.spread + float(sites.price.sum())
        self.least_gain = FLOAT_ERROR * at_stake
        self._unserved = sites.unserved_worth - 2 * (at_stake - len(worth) * sites.unserved_worth) * _claims(sites)
        self.has: Floats = self._unserved.copy()
        """By device: the worth of its best node. With a cost for the unserved, being served can be worth less."""
        self.is_served: Bools = np.zeros(len(worth), dtype=bool)
        self.active, self.gain = np.zeros(worth.shape[1], dtype=bool), self._gains(np.arange(len(worth)))
        self.become(np.zeros_like(self.active) if built is None else built)

    @property
    def built(self) -> Bools:
        return self.active & self.sites.is_candidate

    @property
    def cost(self) -> float:
        return float(self.sites.cost[self.active].sum())

    @property
    def price(self) -> float:
        return float(self.sites.price[self.active].sum())

    @property
    def rank(self) -> tuple[float, float, float]:
        """The priority and the precedence that are served, and the merit."""
        sites, served = self.sites, self.is_served
        merit = float(np.where(served, self.has, sites.unserved_worth).sum()) - self.price
        return float(sites.priority @ served), math.fsum(sites.precedence[served]), merit

    def _with(self, active: Bools) -> tuple[Floats, Bools]:
        best = self.worth[:, active].max(axis=1, initial=-np.inf)
        return np.where(is_served := best > -np.inf, best, self._unserved), is_served

    def _gains(self, devices: Ints) -> Floats:
        total = np.zeros(self.worth.shape[1])
        for rows in np.split(devices, range(_AT_ONCE, len(devices), _AT_ONCE)):
            total += np.maximum(self.worth[rows] - self.has[rows, None], 0).sum(axis=0)
        return total

    def become(self, built: Bools) -> float:
        """Switch to these sites, and return the gain, less the price of any further cost."""
        price_before, self.active, was_served = self.price, self.sites.connected(built), self.is_served
        has, self.is_served = self._with(self.active)
        changed, gained = np.flatnonzero(has != self.has), float((has - self.has).sum())
        was_unserved = not was_served[changed].all()
        if was_unserved and len(changed) > len(has) // 4:
            self.has = has
            self.gain = self._gains(np.arange(len(has)))
        else:
            self.gain -= self._gains(changed)
            self.has = has
            self.gain += self._gains(changed)
        return gained - (self.price - price_before)

    def take_if_better(self, built: Bools | None) -> bool:
        if built is None:
            return False
        before, rank = self.built, self.rank
        self.become(built)
        if not (is_better := self.rank > rank):
            self.become(before)
        return is_better

    def grow(self, budget: float, among: Bools | None = None, until_all_served: bool = False) -> Iterator[Ints]:
        """Add the site that gains most for its cost, with the cheapest relays that it needs. Yields those added."""
        sites, servable = self.sites, np.isfinite(self.worth.max(axis=1))
        is_tight = budget < sites.cost.sum()
        cost = sites.price if sites.money and not is_tight else sites.cost
        tiny = FLOAT_ERROR * (cost.max() or 1) / len(cost)
        allowed, failed = np.ones_like(self.active) if among is None else among | ~sites.is_candidate, ~sites.is_open
        while not (until_all_served and self.is_served[servable].all()):
            toll, onward = sites.cheapest_paths(np.where(self.active, 0, np.where(allowed, cost + tiny, np.inf)))
            fits = np.isfinite(toll) & (not is_tight or self.cost + toll <= budget * (1 + 1e-7) + len(toll) * tiny)
            least_price = np.where(fits, toll, 0) + sites.price - cost if sites.money else 0
            useful = fits & ~self.active & ~failed & (self.gain > self.least_gain + least_price)
            if not useful.any():
                return
            site = node = int(np.argmax(np.where(useful, self.gain / np.maximum(toll, tiny), -1)))
            before, built = self.built, self.built
            while node >= 0 and not self.active[node]:
                built[node], node = True, int(onward[node])
            # The tests above are rounded, and count no relay's yearly cost.
            if sites.cost[built].sum() <= with_rounding(budget) and self.take_if_better(built):
                yield np.flatnonzero(self.built & ~before)
            else:
                failed[site] = True

    def prune(self, only_to_serve: bool = False) -> None:
        """Drop sites not worth their price, dearest first. With `only_to_serve`, all that serve no extra device.

        A site that stays takes its other role, if that is cheaper and does as well.
        """
        sites, built = self.sites, np.flatnonzero(self.built)
        for site in built[np.argsort(-sites.cost[built], kind="stable")].tolist():
            other, before, served = int(sites.other_role[site]), self.built, self.rank[:2]
            trials = [before & (np.arange(len(before)) != site)]
            if before[site] and other >= 0 and sites.cost[other] < sites.cost[site]:
                trials.append(trials[0] | (np.arange(len(before)) == other))
            for trial in trials:
                lost = -self.become(trial)
                if self.rank[:2] >= served and (lost <= self.least_gain or only_to_serve):
                    break
                self.become(before)

    def replacement(self, site: int, budget: float) -> tuple[float, Bools] | None:
        """Find the best swap of this site that keeps all others connected. Returns its gain and the new sites."""
        sites, before = self.sites, self.built
        others = before & (np.arange(len(before)) != site)
        has, gain, active = self.has, self.gain.copy(), self.active
        remaining = sites.connected(others)
        cut_off = active & ~remaining & (np.arange(len(before)) != site)
        # A valid replacement reconnects the sites that are cut off, so they keep their devices here.
        self.has = self._with(remaining | cut_off)[0]
        changed, lost = np.flatnonzero(self.has != has), float((has - self.has).sum())
        gain += self._gains(changed)
        self.has = has
        gain -= self._gains(changed) + sites.price - sites.price[site]
        fits = sites.is_candidate & ~active & (self.cost - sites.cost[site] + sites.cost <= with_rounding(budget))
        fits &= (sites.links[:, remaining].any(axis=1) | sites.is_sink) & (
            sites.links[cut_off].any(axis=0) | ~cut_off.any()
        )
        for other in np.flatnonzero(fits)[np.argsort(-gain[fits], kind="stable")][:_REPLACEMENTS_TRIED].tolist():
            trial = others | (np.arange(len(before)) == other)
            if sites.connected(trial)[cut_off].all():
                return gain[other] - lost, trial
        return None

    def improve(self, budget: float, clock: Budget, until: float) -> None:
        for _ in range(_MOST_PASSES):
            self.prune()
            improved = bool(list(self.grow(budget)))
            for site in np.flatnonzero(self.built).tolist():
                if clock.spent(until):
                    return
                if (swap := self.replacement(site, budget)) and swap[0] > 1000 * self.least_gain:
                    improved |= self.take_if_better(swap[1])
            if not improved:
                return


def _claims(sites: Sites) -> Floats:
    """Join priority and precedence into one figure for each device, in which the least step is about 1."""
    if not sites.precedence.any():
        return sites.priority
    extra = sites.precedence - sites.precedence.min()
    extra /= max(np.diff(np.unique(extra)).min(), _FINEST_PRECEDENCE * extra.sum())
    return np.asarray(sites.priority * (1 + extra.sum()) + extra)
