"""From a fractional allocation to the best whole one that can be found."""

from dataclasses import dataclass

import numpy as np

from ssp_solver.arrays import Ints, rank_within, sum_by
from ssp_solver.assembly.choices import Choices
from ssp_solver.assembly.routing import Transport, route, route_along
from ssp_solver.budget import Budget
from ssp_solver.certified.blocks import fill_slots, find_slots
from ssp_solver.certified.demand import Demand
from ssp_solver.certified.power import control_power
from ssp_solver.certified.pricing import Market
from ssp_solver.certified.selection import Selection
from ssp_solver.certified.shortlist import near_best

_ROUND_UNTIL, _POWER_UNTIL = 0.85, 0.95
_DIVE_OPTIONS = 30
_MIP_OPTIONS = (60, 200, 600)


@dataclass(frozen=True)
class Incumbent:
    """A valid allocation."""

    transport: Transport
    slot: Ints
    worth: float

    @property
    def rank(self) -> tuple[int, float]:
        return int(self.transport.choices.is_served.sum()), self.worth


class Search:
    """Keeps the best allocation so far, and tries ever wider neighbourhoods of the market's mix."""

    def __init__(self, demand: Demand, start: Incumbent, budget: Budget) -> None:
        self.demand, self.network, self.budget = demand, demand.network, budget
        self.best = start

    @property
    def left_out(self) -> int:
        return len(self.network.device_ids) - self.best.rank[0]

    def is_close(self, bound: float) -> bool:
        choices = self.best.transport.choices
        fair = self.network.objective == "fair"
        scale = float(self.network.weight[choices.is_served].sum()) if fair else bound
        return bound - self.best.worth <= self.budget.gap * scale

    def round_plainly(self, market: Market) -> None:
        """For when time is short: each device takes its leading choice, and the mesh does what it did for the mix."""
        network, mix = self.network, market.mix
        choices = mix.choices[rank_within(mix.choices.device, -mix.share) == 0]
        slot = find_slots(network, choices)
        choices = fill_slots(self.demand, choices, slot, market.quote.tariff.backhaul)
        nodes, relayed = len(network.node_ids), mix.choices.is_served
        room_bps = sum_by(mix.choices.node[relayed], (mix.share * mix.choices.mesh_loads_bps(network))[relayed], nodes)
        least = choices.at(
            np.where(choices.is_elastic(network), network.least_rate_bps[choices.device], choices.rate_bps)
        )
        least_bps = least.node_loads_bps(network)
        granted = np.clip((room_bps - least_bps) / np.maximum(choices.node_loads_bps(network) - least_bps, 1e-30), 0, 1)
        choices = choices.at(least.rate_bps + granted[choices.node] * (choices.rate_bps - least.rate_bps))
        if transport := route_along(network, choices, market.flows_bps, market.shares):
            self._keep(Incumbent(transport, slot, float(self.demand.worth(transport.choices).sum())))

    def _keep(self, found: Incumbent) -> None:
        self.best = max(self.best, found, key=lambda incumbent: incumbent.rank)

    def dive(self, market: Market) -> None:
        if self.budget.spent(_ROUND_UNTIL):
            return
        self.budget.report("choosing")
        selection = self._selection(market, market.mix.choices, _DIVE_OPTIONS)
        if (choices := selection.dive(self.budget, _ROUND_UNTIL)) is not None:
            self._finish(choices, None, market)

    def branch(self, market: Market) -> None:
        """Widen the neighbourhood until the gap is met, or a wider one brings nothing."""
        for size in _MIP_OPTIONS:
            if self.is_close(market.quote.bound) or self.budget.spent(_ROUND_UNTIL):
                return
            scale = self.demand.scale(self.best.worth)
            self.budget.report("improving", (market.quote.bound - self.best.worth) / self.demand.scale(market.value))
            before = self.best.worth
            selection = self._selection(market, Choices.join([self.best.transport.choices, market.mix.choices]), size)
            if found := selection.branch(0.1 * self.budget.gap * scale, self.budget, _ROUND_UNTIL):
                self._finish(*found, market)
            if size != _MIP_OPTIONS[0] and self.best.worth - before < 0.05 * self.budget.gap * scale:
                return

    def _selection(self, market: Market, listed: Choices, size: int) -> Selection:
        extra = near_best(self.demand, market.quote, listed, size, market.quote.bound - self.best.worth)
        return Selection(self.demand, market, Choices.join([listed, extra]), self.left_out)

    def _finish(self, choices: Choices, slot: Ints | None, market: Market) -> None:
        """Fit the blocks into slots, and keep the result if it is the best so far."""
        slot = find_slots(self.network, choices) if slot is None else slot
        choices = fill_slots(self.demand, choices, slot, market.quote.tariff.backhaul)
        if choices.is_served.sum() >= self.best.rank[0] and (
            found := carry(self.demand, market, choices, slot, self.budget)
        ):
            self._keep(found)


def carry(demand: Demand, market: Market, choices: Choices, slot: Ints, budget: Budget) -> Incumbent | None:
    """With nodes and blocks settled, control power and route."""
    network, link_sets, slack = demand.network, market.link_sets, budget.gap * demand.scale(market.value)
    if market.value - demand.worth(choices).sum() > slack and choices.is_elastic(network).any():
        # Rounding has moved the loads, so the mesh may now want other link sets.
        link_sets = Selection(demand, market, choices, int((~choices.is_served).sum())).widen_mesh(
            5, budget, _ROUND_UNTIL
        )
    budget.report("power control")
    choices = control_power(network, choices, link_sets, 0.1 * slack, budget, _POWER_UNTIL)
    transport = route(network, choices, link_sets, budget.left_s() + 0.3)
    if transport is None:
        budget.spent()
    return Incumbent(transport, slot, float(demand.worth(transport.choices).sum())) if transport else None
