"""Select sites heuristically: add those that gain most for their cost, and then swap."""

from collections.abc import Iterator

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.budget import Budget
from ssp_solver.placement.protocol import WorthTable
from ssp_solver.placement.sites import Sites

FLOAT_ERROR = 1e-9
_AT_ONCE = 128
_MOST_PASSES = 8
_REPLACEMENTS_TRIED = 12


class Choice:
    """A selection of connected sites, with the gain from adding each other. Serving a device outweighs any worth."""

    def __init__(self, sites: Sites, worth: WorthTable, built: Bools | None = None, site_price: float = 0.0) -> None:
        """`site_price` is the worth that one unit of cost must bring."""
        self.sites, self.worth, self.site_price = sites, worth, site_price
        best = worth.max(axis=1)
        least = np.array([row[np.isfinite(row)].min(initial=0) for row in worth])
        self.spread = float((np.maximum(best, 0) - least).sum(dtype=np.float64)) or 1.0
        """The most by which two choices' worth can differ."""
        at_stake = self.spread + site_price * float(sites.cost.sum())
        self.least_gain = FLOAT_ERROR * at_stake
        self._unserved = -2 * at_stake * (1 + len(worth) * sites.network.required)
        self.has: Floats = self._unserved.copy()
        """By device: the worth of its best node."""
        self.active, self.gain = np.zeros(worth.shape[1], dtype=bool), self._gains(np.arange(len(worth)))
        self.become(np.zeros_like(self.active) if built is None else built)

    @property
    def built(self) -> Bools:
        return self.active & self.sites.is_candidate

    @property
    def cost(self) -> float:
        return float(self.sites.cost[self.active].sum())

    @property
    def is_served(self) -> Bools:
        return self.has > self._unserved

    def _gains(self, devices: Ints) -> Floats:
        total = np.zeros(self.worth.shape[1])
        for rows in np.split(devices, range(_AT_ONCE, len(devices), _AT_ONCE)):
            total += np.maximum(self.worth[rows] - self.has[rows, None], 0).sum(axis=0)
        return total

    def become(self, built: Bools) -> float:
        """Switch to these sites, and return the gain, less the price of any further cost."""
        cost_before, self.active = self.cost, self.sites.connected(built)
        has = np.maximum(self.worth[:, self.active].max(axis=1, initial=-np.inf), self._unserved)
        changed, gained = np.flatnonzero(has != self.has), float((has - self.has).sum())
        was_unserved = (self.has == self._unserved)[changed].any()
        if was_unserved and len(changed) > len(has) // 4:
            self.has = has
            self.gain = self._gains(np.arange(len(has)))
        else:
            self.gain -= self._gains(changed)
            self.has = has
            self.gain += self._gains(changed)
        return gained - self.site_price * (self.cost - cost_before)

    def grow(self, budget: float, among: Bools | None = None, until_all_served: bool = False) -> Iterator[Ints]:
        """Add the site that gains most for its cost, with the cheapest relays that it needs. Yields those added."""
        sites, servable = self.sites, np.isfinite(self.worth.max(axis=1))
        tiny = FLOAT_ERROR * (sites.cost.max() or 1) / len(sites.cost)
        allowed = np.ones_like(self.active) if among is None else among | ~sites.is_candidate
        while not (until_all_served and self.is_served[servable].all()):
            toll = np.where(self.active, 0, np.where(allowed, sites.cost + tiny, np.inf))
            price, onward = sites.cheapest_paths(toll)
            fits = np.isfinite(price) & (self.cost + price <= budget * (1 + 1e-7) + len(price) * tiny)
            useful = fits & ~self.active & (self.gain > self.least_gain + self.site_price * np.where(fits, price, 0))
            if not useful.any():
                return
            node, before = int(np.argmax(np.where(useful, self.gain / np.maximum(price, tiny), -1))), self.built
            built = before.copy()
            while not self.active[node]:
                built[node], node = True, int(onward[node])
            self.become(built)
            yield np.flatnonzero(self.built & ~before)

    def prune(self, only_to_serve: bool = False) -> None:
        """Drop sites not worth their price, dearest first. With `only_to_serve`, all that serve no extra device."""
        built = np.flatnonzero(self.built)
        for site in built[np.argsort(-self.sites.cost[built], kind="stable")].tolist():
            before, served = self.built, self.is_served.sum()
            lost = -self.become(before & (np.arange(len(before)) != site))
            if self.is_served.sum() < served or (lost > self.least_gain and not only_to_serve):
                self.become(before)

    def replacement(self, site: int, budget: float) -> tuple[float, Bools] | None:
        """Find the best swap of this site that keeps all others connected. Returns its gain and the new sites."""
        sites, before = self.sites, self.built
        others = before & (np.arange(len(before)) != site)
        has, gain, active = self.has, self.gain.copy(), self.active
        remaining = sites.connected(others)
        cut_off = active & ~remaining & (np.arange(len(before)) != site)
        # A valid replacement reconnects the sites that are cut off, so they keep their devices here.
        self.has = np.maximum(self.worth[:, remaining | cut_off].max(axis=1), self._unserved)
        changed, lost = np.flatnonzero(self.has != has), float((has - self.has).sum())
        gain += self._gains(changed)
        self.has = has
        gain -= self._gains(changed) + self.site_price * (sites.cost - sites.cost[site])
        fits = sites.is_candidate & ~active & (self.cost - sites.cost[site] + sites.cost <= budget * (1 + FLOAT_ERROR))
        fits &= sites.links[:, remaining].any(axis=1) & (sites.links[cut_off].any(axis=0) | ~cut_off.any())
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
                    improved |= self.become(swap[1]) > 0
            if not improved:
                return
