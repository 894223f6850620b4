"""Every way to build each candidate: its cost, its links and its worth to each device."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ssp_documents.allocation import AnyAllocation
from ssp_solver.arrays import Bools, Floats, Ints, as_bits, bit_rows, members
from ssp_solver.placement.aim import Aim
from ssp_solver.placement.money import Money
from ssp_solver.placement.protocol import Combining, Siting, WorthTable
from ssp_solver.placement.survey import Estimates
from ssp_solver.radio.mesh import reaching
from ssp_solver.schemes import scheme_of

_ROUNDING = 1e-13
_NO_AIM = Aim(None)


def with_rounding(budget: float) -> float:
    """The most that a sum of costs may be. 0.1 + 0.2 fits in 0.3, but one unit too many fits in no budget."""
    return budget * (1 + _ROUNDING)


@dataclass(frozen=True)
class Sites:
    """A site for each node that is up, and then one more for each candidate that may be a base station instead.

    Existing base stations and routers cost nothing.
    """

    network: Siting
    node: Ints
    """Each site's index in the network."""
    cost: Floats
    yearly_cost: Floats
    is_candidate: Bools
    is_open: Bools
    """A site that is not open has no links, and is never built."""
    precedence: Floats
    """By device. Of choices that serve as many, the one that serves the most of this wins. All 0 where none does."""
    money: Money | None
    """With this, worth is minus a cost."""
    _last_worth: dict[tuple[int, float], WorthTable] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, estimates: Estimates, aim: Aim = _NO_AIM) -> Self:
        nodes = [node for node in estimates.state.nodes if node.up]
        rows = [(k, one.cost, one.yearly_cost) for k, one in enumerate(nodes)]
        rows += [
            (k, one.base_station_cost or 0, one.base_station_yearly_cost)
            for k, one in enumerate(nodes)
            if one.may_be_base_station
        ]
        node, cost, yearly_cost = np.array(rows, dtype=np.float64).T
        is_candidate = np.array([nodes[k].role == "candidate" for k, _, _ in rows])
        network = scheme_of(estimates.state).siting(estimates, aim.min_life_years)
        # Only under the battery objective does serving a heavier device lower the score.
        weighs = network.objective == "battery" and aim.budget is not None and aim.years is None
        return cls(
            network,
            node.astype(np.int64),
            is_candidate * cost,
            is_candidate * yearly_cost,
            is_candidate,
            np.ones_like(is_candidate),
            network.weight * (weighs and len(np.unique(network.weight)) > 1),
            Money.of(aim, estimates.state),
        )

    def only(self, candidates: Bools) -> Self:
        return replace(self, is_open=candidates | ~self.is_candidate)

    @cached_property
    def unpriced(self) -> Self:
        """The same sites, where serving comes first and then the objective."""
        return replace(self, money=None) if self.money else self

    @cached_property
    def is_new_base_station(self) -> Bools:
        return np.arange(len(self.node)) >= len(self.network.node_ids)

    @cached_property
    def is_sink(self) -> Bools:
        """The sites that are base stations, or would be once built."""
        return self.network.mesh.is_sink[self.node] | (self.is_new_base_station & self.is_open)

    @cached_property
    def other_role(self) -> Ints:
        """The site that is the same candidate in its other role, or −1."""
        other, stations = np.full(len(self.node), -1), np.flatnonzero(self.is_new_base_station)
        other[stations], other[self.node[stations]] = self.node[stations], stations
        return other

    @cached_property
    def price(self) -> Floats:
        """The worth that each site must bring."""
        return self.cost + self.money.annuity * self.yearly_cost if self.money else np.zeros_like(self.cost)

    @cached_property
    def unserved_worth(self) -> float:
        return -self.money.annuity * (self.money.unserved_cost or 0) if self.money else 0.0

    @property
    def serves_first(self) -> bool:
        """Whether serving one more device outweighs any worth."""
        return not self.money or self.money.unserved_cost is None

    @cached_property
    def priority(self) -> Floats:
        """What serving each device counts for, ahead of any worth. One required device outweighs all the others."""
        return float(self.serves_first) + len(self.precedence) * self.network.required

    @cached_property
    def links(self) -> Bools:
        """Whether there is a link, with shape (sender, receiver)."""
        if not self.is_new_base_station.any():
            return self.network.mesh.is_link
        sends = self.is_open & ~self.is_new_base_station
        return self.network.mesh.is_link[np.ix_(self.node, self.node)] & sends[:, None] & self.is_open

    @cached_property
    def can_connect(self) -> Bools:
        """The sites that have a way to a base station if enough is built."""
        return reaching(self.links, self.is_sink, self.is_open)

    @cached_property
    def _senders(self) -> list[int]:
        """For each node, those that have a link to it, as the bits of an integer."""
        return bit_rows(np.ascontiguousarray(self.links.T))

    def cheapest_paths(self, toll: Floats) -> tuple[Floats, Ints]:
        """Find each node's least total `toll` to a base station (or infinity), and its next hop.

        Senders and new base stations pay. This is Dijkstra's method, but as tolls are on nodes, the first way that is
        found to a node is its cheapest. So it takes a step for each node, and not for each of the millions of links.
        """
        is_sink, tolls = self.is_sink, toll.tolist()
        price, onward = np.where(is_sink, np.where(self.is_candidate, toll, 0), np.inf), np.full(len(toll), -1)
        waiting = as_bits(np.isfinite(toll) & ~is_sink)
        queue = sorted((float(price[k]), k) for k in np.flatnonzero(np.isfinite(price)).tolist())
        while queue and waiting:
            paid, node = heapq.heappop(queue)
            if joining := self._senders[node] & waiting:
                waiting ^= joining
                for sender in members(joining):
                    price[sender], onward[sender] = paid + tolls[sender], node
                    heapq.heappush(queue, (paid + tolls[sender], sender))
        return price, onward

    def in_one_role(self, built: Bools) -> Bools:
        """Drop each router whose candidate is also built as a base station, which does all that the router would."""
        built = built.copy()
        built[self.node[built & self.is_new_base_station]] = False
        return built

    def connected(self, built: Bools) -> Bools:
        """Mark the existing and `built` nodes that can reach a base station through each other."""
        present = self.in_one_role(built) | ~self.is_candidate
        return reaching(self.links, self.is_sink & present, present)

    def routers(self, active: Bools) -> list[int]:
        return np.flatnonzero(active & ~self.is_sink).tolist()

    def without(self, active: Bools, site: int) -> Bools:
        """Mark those of the `active` nodes that keep a way to a base station if this one is lost."""
        left = active & (np.arange(len(active)) != site)
        return reaching(self.links, self.is_sink & left, left)

    def affordable(self, budget: float) -> Iterator[int]:
        """Yield every set of candidates within the budget, as the bits of an integer. Not all are connected."""
        costs, is_open, most = self.cost.tolist(), self.is_candidate & self.can_connect, with_rounding(budget)
        cheapest_first, stack = sorted(np.flatnonzero(is_open).tolist(), key=costs.__getitem__), [(0, 0, 0.0)]
        other_role = self.other_role.tolist()
        yield 0
        while stack:
            first, built, spent = stack.pop()
            for k in range(first, len(cheapest_first)):
                if (cost := spent + costs[site := cheapest_first[k]]) > most:
                    break
                if other_role[site] < 0 or not built >> other_role[site] & 1:
                    yield (more := built | 1 << site)
                    stack.append((k + 1, more, cost))

    def worth(self, slots: int, subchannel_price: float) -> WorthTable:
        if (key := (slots, subchannel_price)) not in self._last_worth:
            self._last_worth.clear()
            self._last_worth[key] = self.network.worth(slots, subchannel_price)
        return self.by_site(self._last_worth[key])

    def by_site(self, worth: WorthTable) -> WorthTable:
        """Convert a table of the network's, which has the objective's terms by node."""
        worth = self.money.worth(worth) if self.money else worth
        return np.where(self.can_connect, worth[:, self.node], -np.inf) if self.is_new_base_station.any() else worth

    @property
    def combining(self) -> Combining | None:
        return self.network.combining and _CombiningSites(self, self.network.combining)


class _CombiningSites:
    """The network's `Combining`, by site in place of node."""

    def __init__(self, sites: Sites, nodes: Combining) -> None:
        self._sites, self._nodes = sites, nodes

    def _in_use(self, active: Bools) -> Bools:
        return np.bincount(self._sites.node[active], minlength=len(self._sites.network.node_ids)) > 0

    def worth_with(self, active: Bools, device: Ints | None = None) -> Floats:
        worth, money = self._nodes.worth_with(self._in_use(active), device), self._sites.money
        return money.worth(worth[:, None], device)[:, 0] if money else worth

    def worth_beside(self, active: Bools, copies: int = 1) -> WorthTable:
        return self._sites.by_site(self._nodes.worth_beside(self._in_use(active), copies))

    def ceiling(self, active: Bools, most: int) -> WorthTable:
        return self._sites.by_site(self._nodes.ceiling(self._in_use(active), most))

    def stranded(self, found: AnyAllocation, active: Bools, left: Sequence[Bools]) -> list[int]:
        return self._nodes.stranded(found, self._in_use(active), [*map(self._in_use, left)])
