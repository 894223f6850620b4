"""An allocation's totals as sums over its devices, so that a few devices' terms can be replaced."""

import math
from collections.abc import Iterable, Mapping
from typing import Self

from ssp_documents.allocation import Allocation, Objective, Prices, Route, ServedDevice, UsedBand
from ssp_documents.base import Document
from ssp_documents.state import NetworkState, ObjectiveKind
from ssp_service.control.orders.splitting import group_of
from ssp_service.live.ledgers import Ledger
from ssp_service.planning.served import Served
from ssp_solver.radio.network import Network, whole_bytes
from ssp_solver.radio.objective import OBJECTIVES, relative_gap, stated_bound
from ssp_solver.replanning.adjusting import Terms, terms_of
from ssp_solver.verifier.part import serves_all_in_reach

Path = tuple[str, ...]
_LEAST_DRIFT = 0.25
"""The share of `steady_within` that adjustments may always use. A solve can end near that limit, or be held beyond it
by sleeping devices, and solving again at once would do no better."""


class Totals(Document):
    """They follow the newest reports, where the published figures are those of the allocation's `solved_revision`."""

    kind: ObjectiveKind
    slots: int
    band: UsedBand
    prices: Prices
    """Without the part that proves the mesh's term of the bound, which does not change."""
    devices: int = 0
    bound: float = 0
    beyond_a_solve: float = 0
    value: float = 0
    weight: float = 0
    required: float = 0
    stored_bits: dict[str, float] = {}
    """By router."""
    most_shortfall: float = 0
    """Beyond this, the network is solved."""
    waiting: list[str] = []
    """The devices that wait for a block."""

    @property
    def objective(self) -> Objective:
        gap = relative_gap(self.kind, self.value, self.bound, self.weight)
        bound = stated_bound(self.kind, self.value, self.bound)
        return Objective(kind=self.kind, value=self.value, upper_bound=bound, gap=gap)

    @property
    def shortfall(self) -> float:
        """At most how much better a fresh solve would do for the same devices."""
        return relative_gap(self.kind, self.value, self.bound - self.beyond_a_solve, self.weight)

    @property
    def store_bytes(self) -> dict[str, int]:
        return {node: size for node, size in whole_bytes(self.stored_bits).items() if size > 0}

    def plus(self, terms: Mapping[str, Terms], allocation: Allocation, sign: int = 1) -> Self:
        """Add the terms of the devices in this allocation, or with a `sign` of −1, take them away."""
        sums = {
            name: getattr(self, name) + sign * math.fsum(getattr(one, name) for one in terms.values())
            for name in ("bound", "beyond_a_solve", "value", "weight", "required")
        }
        bits = dict(self.stored_bits)
        for order in allocation.devices:
            if terms[order.id].stored_bits:
                bits[order.node] = bits.get(order.node, 0) + sign * terms[order.id].stored_bits
        waiting = {*self.waiting} | allocation.waiting if sign > 0 else {*self.waiting} - allocation.waiting
        sums |= {"devices": self.devices + sign * len(terms), "stored_bits": bits, "waiting": sorted(waiting)}
        return self.model_copy(update=sums)


class Traffic(Document):
    """What the mesh carries, by path."""

    paths: list[tuple[Path, float, int]] = []
    """Each with its bit/s and its number of routes, by which a path that nobody takes is told from rounding error."""
    earlier: list[tuple[Path, float]] = []
    """The allocation's `earlier_routes`. They stay until the next solve."""
    spent_entries: list[int] = []
    """The schedule's entries that spend fade margin."""

    def plus(self, orders: Iterable[ServedDevice], sign: int = 1) -> Self:
        paths = {path: (bps, routes) for path, bps, routes in self.paths}
        for route in (route for order in orders for route in order.routes if len(route.path) > 1):
            bps, routes = paths.get(path := tuple(route.path), (0, 0))
            paths[path] = bps + sign * route.rate_bps, routes + sign
        return self.model_copy(update={"paths": [(path, *sums) for path, sums in paths.items() if sums[1]]})

    def plus_earlier(self, routes: Iterable[Route]) -> Self:
        earlier = dict(self.earlier)
        for route in (route for route in routes if len(route.path) > 1):
            earlier[tuple(route.path)] = earlier.get(tuple(route.path), 0) + route.rate_bps
        return self.model_copy(update={"earlier": list(earlier.items())})

    @property
    def by_path_bps(self) -> dict[Path, float]:
        found = dict(self.earlier)
        return found | {path: found.get(path, 0) + bps for path, bps, _ in self.paths}


def ledger_of(state: NetworkState, allocation: Allocation) -> Ledger | None:
    """For an allocation that has verified on this state. None if one device's report can change others' terms.

    It can where weights follow the median battery, where routers store, and where devices compete to be served.
    """
    prices, bound = allocation.prices, allocation.objective.upper_bound
    if prices is None or bound is None or state.policy.weights == "battery" or state.stored:
        return None
    # A bound at the ceiling is not the sum of its terms.
    if bound >= OBJECTIVES[state.policy.objective].ceiling and allocation.objective.value < bound:
        return None
    if not serves_all_in_reach(network := Network.build(state, allocation.slots), allocation):
        return None
    terms, prices = terms_of(network, allocation), prices.model_copy(update={"regions": None, "cliques": None})
    fixed = {"kind": network.objective, "slots": allocation.slots, "band": allocation.band, "prices": prices}
    totals = Totals.model_validate(fixed).plus(terms, allocation).model_copy(update={"bound": bound})
    within = state.policy.steady_within
    totals = totals.model_copy(update={"most_shortfall": max(within, totals.shortfall + _LEAST_DRIFT * within)})
    traffic = Traffic(spent_entries=allocation.margin_spent.entries if allocation.margin_spent else [])
    traffic = traffic.plus(allocation.devices).plus_earlier(allocation.earlier_routes or ())
    return ledger_part(state, allocation, totals, terms, (Served({}).plus(allocation.devices), traffic))


def ledger_part(
    state: NetworkState,
    allocation: Allocation,
    totals: Totals,
    terms: Mapping[str, Terms | None],
    tables: tuple[Served, Traffic] | None,
) -> Ledger:
    """Each device's entry has its terms, and then its report interval and traffic if it sleeps.

    A device that has left has no terms. There are no `tables` if no order or figure has changed.
    """
    sleepers, spent = state.sleepers(), allocation.margin_spent
    entries = {name: one and (*one, *sleepers.get(name, ())) for name, one in terms.items()}
    served, traffic = (tables[0].texts({*map(group_of, terms)}), tables[1].to_dict()) if tables else ({}, None)
    return Ledger(totals.to_dict(), entries, {*spent.devices} if spent else (), served, traffic)
