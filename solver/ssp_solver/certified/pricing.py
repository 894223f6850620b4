"""Column generation: find prices whose bound is close to what a fractional allocation reaches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ssp_solver.arrays import Floats, Ints, rank_within
from ssp_solver.assembly.choices import Choices
from ssp_solver.assembly.routing import Transport
from ssp_solver.budget import Budget
from ssp_solver.certified.demand import Demand, Tariff
from ssp_solver.certified.heaviest import heaviest_set
from ssp_solver.certified.link_sets import filled, heavy_sets, link_weights, weight_of
from ssp_solver.certified.master import Master, Mix
from ssp_solver.certified.standing import Standing
from ssp_solver.radio.crowds import MOST_LINKS, links_that_count
from ssp_solver.radio.mesh import LinkSet

_GROUPS, _GROUPS_WHEN_LARGE, _LARGE = 150, 60, 1000
_MOST_ROUNDS = 2000
_LINKS_A_ROUND = 8000
"""Divided by the links in the master, how many sets enter in a round. In a large mesh, more slow it down."""
_PROOF_GRACE_S = 0.2
_NEARBY = (0.95, 1.05)
_TRUST = 0.3
"""How far each round moves from the best prices so far towards the master's, which swing widely."""


@dataclass(frozen=True)
class Quote:
    """Prices, and the terms of the bound that they give."""

    tariff: Tariff
    choices: Choices
    profit: Floats
    """Of each device's best choice."""
    rent: float
    """μ·cells + ν·m."""
    heaviest: float
    """The weight of the heaviest link set: a bound if `proven`, and otherwise only the heaviest that was found."""
    proven: bool

    @property
    def bound(self) -> float:
        return float(self.profit.sum()) + self.rent + self.heaviest


@dataclass(frozen=True)
class Market:
    """What pricing leaves for the whole-number step."""

    quote: Quote
    mix: Mix
    value: float
    """Of the mix."""
    link_sets: list[LinkSet]
    worth_unit: float
    flows_bps: dict[int, float]
    shares: dict[LinkSet, float]
    """With `flows_bps`, how the mesh carries the mix."""


class Auction:
    """Rounds of column generation, which can be resumed for a closer bound."""

    def __init__(self, demand: Demand, start: Transport, may_leave_out: int, standing: Standing | None = None) -> None:
        self.demand, self.mesh = demand, demand.network.mesh
        self.may_leave_out = may_leave_out
        self.is_beyond_proof = False
        """Whether the mesh has too many links for a close bound."""
        self.rng = np.random.default_rng(0)
        free = Tariff(0.0, np.zeros(len(self.mesh.is_sink)), 0.0 if may_leave_out else math.inf)
        self.proof = self.best = replace(self._quote(free), proven=True)
        """The lowest proven bound, and the lowest estimate of one."""
        worth = float(demand.worth(start.choices).sum())
        worth_unit = max(demand.scale(worth), 1e-4 * demand.scale(self.best.bound)) / len(start.choices)
        self.master = Master(demand, _groups(demand), may_leave_out, worth_unit)
        self.master.offer(start.choices)
        self.master.offer(self.best.choices)
        tree = [links[0] for links in self.mesh.quickest_paths.values() if links]
        self.master.lp.add_sets([*start.shares, *filled(self.mesh, [(link,) for link in tree], tree)])
        if standing and standing.tariff:
            self._start_from(standing, standing.tariff)
        self._market = Market(
            self.proof,
            Mix(start.choices, np.ones(len(start.choices))),
            worth,
            [*start.shares],
            worth_unit,
            start.flows_bps,
            start.shares,
        )

    def _start_from(self, standing: Standing, tariff: Tariff) -> None:
        """Offer the master the earlier decision, and what devices would now choose at about the earlier prices."""
        self.master.lp.add_sets(standing.link_sets)
        tariff = replace(tariff, admission=tariff.admission if self.may_leave_out else math.inf)
        weights = link_weights(self.mesh, tariff.backhaul)
        found = heavy_sets(self.mesh, weights, standing.link_sets, self.rng)
        quote = self._quote(
            tariff, max((weight_of(links, weights) for links in [*found, *standing.link_sets]), default=0)
        )
        self.best = min(self.best, quote, key=lambda quote: quote.bound)
        network, old = self.demand.network, standing.choices.served
        most_bps = network.reach_bps(old.device, old.node, old.count)
        least_bps = network.least_rate_bps[old.device]
        still_possible = old.at(np.clip(old.rate_bps, least_bps, most_bps))[most_bps >= least_bps]
        stay_out = Choices.left_out(np.flatnonzero(~standing.choices.is_served & bool(self.may_leave_out)))
        self.master.offer(Choices.join([quote.choices, stay_out, still_possible]).for_all(len(quote.choices)))
        self.master.offer(quote.choices)
        for factor in _NEARBY:
            self.master.offer(self.demand.best(replace(tariff, backhaul=factor * tariff.backhaul))[0])

    def run(self, gap: float, budget: Budget, until: float, stage: str, enough: float = 0.0) -> Market:
        """Go on until the proven bound is within `gap`, or `enough`, of the master's value.

        Rounds stop once `until` of the time limit has passed, and the proof may take a little longer.
        """
        lp, trust = self.master.lp, _TRUST
        for _ in range(_MOST_ROUNDS):
            if budget.spent(until) or not lp.solve(budget.left_s(until)):
                budget.spent(until)
                break
            self._remember()
            value = self.master.value
            slack = max(gap * self.demand.scale(value), enough)
            self._reweigh_best()
            budget.report(stage, (self.best.bound - value) / (self.demand.scale(self.best.bound) or 1))
            if self.best.bound - value <= 0.8 * slack:
                self._prove(0.1 * slack, budget, until)
            if self.proof.bound - value <= slack or (self.is_beyond_proof and self.best.bound - value <= slack):
                break
            self.master.drop_idle_columns()
            if self._round(trust):
                trust = _TRUST
            elif trust < 0.99:
                trust = min(0.999, 2 * trust)
            elif self.best.proven:
                break
            else:
                self._prove(0.1 * slack, budget, until)
        if self.proof.bound - self._market.value > max(gap * self.demand.scale(self._market.value), enough):
            self._prove(0.1 * (self.best.bound - self._market.value), budget, until)
        return replace(self._market, quote=self.proof)

    def _remember(self) -> None:
        master = self.master
        sets = list(dict.fromkeys([*master.sets_by_share(), *master.lp.sets]))
        self._market = Market(
            self.proof, master.mix(), master.value, sets, master.worth_unit, master.lp.flows_bps(), master.lp.shares()
        )

    def _quote(self, tariff: Tariff, heaviest: float = 0.0) -> Quote:
        choices, profit = self.demand.best(tariff)
        rent = tariff.subchannel * self.demand.network.cells
        rent += tariff.admission * self.may_leave_out if self.may_leave_out else 0.0
        return Quote(tariff, choices, profit, rent, heaviest, proven=False)

    def _round(self, trust: float) -> bool:
        """Ask devices and links what they would do at smoothed prices. Returns whether any of it helps the master."""
        duals = self.master.tariff()
        tariff = self.best.tariff.blend(duals, trust)
        weights, dual_weights = link_weights(self.mesh, tariff.backhaul), link_weights(self.mesh, duals.backhaul)
        in_use = self.master.sets_by_share()
        starts = [in_use[i] for i in self.rng.permutation(len(in_use))]
        found = heavy_sets(self.mesh, weights, starts, self.rng)
        quote = self._quote(tariff, max((weight_of(links, weights) for links in [*found, *in_use]), default=0.0))
        if quote.bound < self.best.bound:
            self.best = quote
        helpful = self._improving(found, dual_weights)[: max(4, _LINKS_A_ROUND // max(len(self.master.lp.links), 1))]
        return bool(len(self.master.offer(quote.choices, only_improving=True)) + self.master.lp.add_sets(helpful))

    def _improving(self, link_sets: Sequence[LinkSet], dual_weights: Floats) -> list[LinkSet]:
        spare = sorted(self.master.lp.links, key=lambda link: -dual_weights[link])
        price = self.master.airtime_price * (1 + 1e-7)
        return [links for links in filled(self.mesh, link_sets, spare) if weight_of(links, dual_weights) > price]

    def _reweigh_best(self) -> None:
        """Sets found since may show that the best estimate was too hopeful."""
        if not self.best.proven:
            weights = link_weights(self.mesh, self.best.tariff.backhaul)
            heaviest = max((weight_of(links, weights) for links in self.master.sets_by_share()), default=0.0)
            self.best = replace(self.best, heaviest=max(heaviest, self.best.heaviest))

    def _prove(self, slack: float, budget: Budget, until: float) -> None:
        if self.best.proven:
            return
        weights = link_weights(self.mesh, self.best.tariff.backhaul)
        links, heaviest = heaviest_set(self.mesh, weights, max(slack, 0.0), budget.left_s(until + 0.1) + _PROOF_GRACE_S)
        budget.spent(until + 0.1)
        self.master.lp.add_sets([links])
        proof = replace(self.best, heaviest=heaviest, proven=True)
        self.proof = min(self.proof, proof, key=lambda quote: quote.bound)
        self.is_beyond_proof = (
            links_that_count(weights) > MOST_LINKS
            and heaviest > max(self.best.heaviest, weight_of(links, weights)) + 2 * slack
        )
        # A loose bound says nothing against these prices.
        self.best = replace(self.best, proven=True) if self.is_beyond_proof else proof


def _groups(demand: Demand) -> Ints:
    """Devices that share their strongest node share a row, so that the master's size follows the mesh's."""
    candidates = demand.candidates
    home = candidates.node[candidates.strongest]
    size = math.ceil(len(home) / (_GROUPS if len(home) < _LARGE else _GROUPS_WHEN_LARGE))
    part = rank_within(home, demand.network.gain[np.arange(len(home)), home]) // size
    return np.unique(home * len(home) + part, return_inverse=True)[1]
