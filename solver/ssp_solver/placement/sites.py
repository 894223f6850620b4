"""The network with every candidate built: each site's cost, links and worth to each device."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints, as_bits, bit_rows, members
from ssp_solver.placement.protocol import Siting, WorthTable
from ssp_solver.placement.survey import Estimates
from ssp_solver.radio.mesh import reaching
from ssp_solver.schemes import scheme_of


@dataclass(frozen=True)
class Sites:
    """All nodes that are up, candidates included. Existing base stations and routers cost nothing."""

    network: Siting
    cost: Floats
    is_candidate: Bools
    _last_worth: dict[tuple[int, float], WorthTable] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, estimates: Estimates, min_life_years: float | None = None) -> Self:
        """With `min_life_years`, a device can be served only if its battery would last that long."""
        nodes = [node for node in estimates.state.nodes if node.up]
        is_candidate = np.array([node.role == "candidate" for node in nodes])
        network = scheme_of(estimates.state).siting(estimates, min_life_years)
        return cls(network, is_candidate * np.array([node.cost for node in nodes]), is_candidate)

    @cached_property
    def links(self) -> Bools:
        """Whether there is a link, with shape (sender, receiver)."""
        return self.network.mesh.is_link

    @cached_property
    def _senders(self) -> list[int]:
        """For each node, those that have a link to it, as the bits of an integer."""
        return bit_rows(np.ascontiguousarray(self.links.T))

    def cheapest_paths(self, toll: Floats) -> tuple[Floats, Ints]:
        """Find each node's least total `toll` to a base station (or infinity), and its next hop. Senders pay.

        This is Dijkstra's method, but as tolls are on nodes, the first way that is found to a node is its cheapest.
        So it takes a step for each node, and not for each of the millions of links.
        """
        is_sink, tolls = self.network.mesh.is_sink, toll.tolist()
        price, onward = np.where(is_sink, 0, np.inf), np.full(len(toll), -1)
        waiting, queue = as_bits(np.isfinite(toll) & ~is_sink), [(0.0, k) for k in np.flatnonzero(is_sink).tolist()]
        while queue and waiting:
            paid, node = heapq.heappop(queue)
            if joining := self._senders[node] & waiting:
                waiting ^= joining
                for sender in members(joining):
                    price[sender], onward[sender] = paid + tolls[sender], node
                    heapq.heappush(queue, (paid + tolls[sender], sender))
        return price, onward

    def connected(self, built: Bools) -> Bools:
        """Mark the existing and `built` nodes that can reach a base station through each other."""
        return reaching(self.links, self.network.mesh.is_sink, built | ~self.is_candidate)

    def routers(self, active: Bools) -> list[int]:
        return np.flatnonzero(active & ~self.network.mesh.is_sink).tolist()

    def without(self, active: Bools, router: int) -> Bools:
        """Mark those of the `active` nodes that keep a way to a base station if this one fails."""
        return reaching(self.links, self.network.mesh.is_sink, active & (np.arange(len(active)) != router))

    def affordable(self, budget: float) -> Iterator[int]:
        """Yield every set of candidates within the budget, as the bits of an integer. Not all are connected."""
        costs, is_open = self.cost.tolist(), self.is_candidate & self.network.mesh.connected
        cheapest_first, stack = sorted(np.flatnonzero(is_open).tolist(), key=costs.__getitem__), [(0, 0, 0.0)]
        yield 0
        while stack:
            first, built, spent = stack.pop()
            for k in range(first, len(cheapest_first)):
                if (cost := spent + costs[cheapest_first[k]]) > budget:
                    break
                yield (more := built | 1 << cheapest_first[k])
                stack.append((k + 1, more, cost))

    def worth(self, slots: int, subchannel_price: float) -> WorthTable:
        if (key := (slots, subchannel_price)) not in self._last_worth:
            self._last_worth.clear()
            self._last_worth[key] = self.network.worth(slots, subchannel_price)
        return self._last_worth[key]
