"""Price a large mesh under summed interference, by raising the price of each overloaded clique of sends.

As in `clique_relaxation`, π is the cheapest way to a base station, so the cliques' total price bounds any set of sends.
Here nearly every pair of nodes has a link, at several modes, and an LP's few priced cliques always leave some send
free. Multiplying each price by its clique's overload spreads them over the mesh, and needs no LP.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ssp_documents.allocation import Clique
from ssp_solver.access.choices import Choices
from ssp_solver.arrays import Bools, Floats, Ints, rank_within
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.dual_bound import DualBound
from ssp_solver.certified.prices.subproblem import Duals, Subproblem
from ssp_solver.mesh.protocol import SendCliques, Shares
from ssp_solver.radio.mesh import MeshGraph

_STEPS_A_PROOF, _MOST_PROOFS = 8, 10
_LISTED_A_NODE, _LIKELY_A_NODE = 10, 2
_FIRST_STEP, _HALVED_AFTER, _MOST_LOAD = 0.5, 20, 3.0
_NEW_A_STEP, _NEW_PRICE, _DUST = 20, 3e-3, 3e-4
"""Cliques enter at the first of these shares of the total price, and leave below the second."""
_LARGEST_FACTOR = 4.0
"""μ changes by a factor that shrinks whenever demand for sub-channels crosses supply, and otherwise grows to this."""
_SETTLED = 0.5
"""The steps end when a proof differs from the one before by less than this share of the gap."""
_HOP_PRICES = (0.015, 0.004)
"""What a whole frame on any link costs in each rough plan, as a share of the cliques' total price."""
_OVERLAP = 0.8
_MEMORY = 0.8
"""The weight of earlier steps in the mean prices, which oscillate less than each step's."""
_PRICES_AN_OCTAVE = 4
_LINK_COST = 1e-5
"""What all links together cost beyond their cliques, as a share of the objective. It breaks ties between paths."""
_DEARER = (0.7, 1.0, 1.4, 2.0, 3.0, 5.0)


@dataclass(frozen=True)
class _Point:
    dual: DualBound
    prices: Floats
    """Each clique's price, by its centre."""
    tree: Ints
    """The first send of each router's cheapest path."""
    detour: Floats
    """For each link that was priced, how much dearer a bit is over it than on the sender's cheapest path."""


@dataclass(frozen=True)
class Seed:
    """Devices' choices with their flows, and a schedule that may be longer than the frame."""

    choices: Choices
    flows_bps: dict[int, float]
    shares: Shares


class CliqueAscent:
    def __init__(
        self, subproblem: Subproblem, cliques: SendCliques, may_leave_out: int, free: DualBound, worth: float
    ) -> None:
        """`free` is the bound with all prices at 0, and `worth` the objective of some allocation."""
        mesh = subproblem.network.mesh
        self._subproblem, self._mesh, self._may_leave_out = subproblem, mesh, may_leave_out
        self._cliques, self._all = cliques, np.arange(len(mesh.sender))
        size = math.sqrt(subproblem.scale(worth) * subproblem.scale(free.bound)) or 1.0
        self._link_cost = _LINK_COST * size / len(mesh.is_sink)
        self._prices = self._mean = 0.1 * size * mesh.is_sink / mesh.is_sink.sum()
        self._duals = replace(free.duals, subchannel=0.3 * size / subproblem.network.cells)
        self._factor, self._excess, self._steps = 1.5, 0.0, 0
        self._best = _Point(free, np.zeros(len(mesh.is_sink)), np.array(mesh.first_hops), np.zeros(len(self._all)))
        self._trees = deque[Ints](maxlen=2 * _STEPS_A_PROOF)

    @property
    def proof(self) -> DualBound:
        best, names = self._best, self._subproblem.network.node_ids
        cliques = [Clique(price=best.prices[k], around=names[k]) for k in np.flatnonzero(best.prices).tolist()]
        return replace(best.dual, cliques=lambda: cliques or None)

    def start_from(self, duals: Duals, cliques: list[Clique]) -> None:
        """Warm-start from the prices of an earlier proof."""
        column, prices = self._subproblem.network.node_index, np.zeros(len(self._prices))
        for clique in cliques:
            if clique.around in column and clique.price > 0:
                prices[column[clique.around]] += clique.price
        if prices.any():
            self._prices = self._mean = prices
            self._duals, self._steps = replace(self._duals, subchannel=duals.subchannel), _HALVED_AFTER
            self._prove()

    def run(self, gap: float, budget: Budget, until: float) -> None:
        """Take steps on a shortlist of links. Every few steps, price all links for a proof, and extend the list."""
        if budget.spent():
            return
        listed, before = np.union1d(self._cliques.strongest_links(_LISTED_A_NODE), self._mesh.first_hops), math.inf
        point = self._best
        for _ in range(_MOST_PROOFS):
            if point.prices.any():
                listed = np.union1d(listed, self._likeliest(point, _LISTED_A_NODE))
            for _ in range(_STEPS_A_PROOF):
                self._step(self._visit(self._prices, listed))
                # The first steps gain the most by far, so they may take all of the time.
                if budget.spent(until if point.prices.any() else 1.0):
                    break
            point = self._prove()
            if abs(before - point.dual.bound) <= _SETTLED * gap * self._subproblem.scale(point.dual.bound):
                return
            if budget.spent(until):
                return
            before = point.dual.bound

    def _prove(self) -> _Point:
        point = self._visit(self._mean, self._all)
        self._best = min(self._best, point, key=lambda one: one.dual.bound)
        return point

    def _step(self, point: _Point) -> None:
        """Move each price in the direction of its resource's overload, when all take their cheapest ways."""
        mesh, network = self._mesh, self._subproblem.network
        links = mesh.links_of(point.tree)
        busy = self._tree_flows_bps(point) / (mesh.capacity_bps[links] * mesh.speeds(point.tree))
        self._trees.append(links[busy > 0])
        members, busy = self._cliques.members(point.tree[busy > 0]), busy[busy > 0]
        load = busy @ members
        step = _FIRST_STEP / (1 + self._steps / _HALVED_AFTER)
        prices = self._prices * np.exp(step * (np.minimum(load, _MOST_LOAD) - 1))
        load[prices > 0] = 0
        for _ in range(_NEW_A_STEP):
            if load[centre := load.argmax()] <= 1:
                break
            prices[centre] = _NEW_PRICE * prices.sum()
            # Skip the cliques that hold nearly the same traffic.
            load[(busy * members[:, centre]) @ members >= _OVERLAP * load] = 0
        self._prices = prices * (prices > _DUST * prices.sum())
        self._mean = _MEMORY * self._mean + (1 - _MEMORY) * self._prices
        excess = float(np.sign(point.dual.choices.count.sum() - network.cells))
        self._factor = min(self._factor ** (0.5 if excess * self._excess < 0 else 1.2), _LARGEST_FACTOR)
        self._duals = replace(self._duals, subchannel=self._duals.subchannel * self._factor**excess)
        self._excess, self._steps = excess, self._steps + 1

    def _tree_flows_bps(self, point: _Point) -> Floats:
        mesh, dual, links = self._mesh, point.dual, self._mesh.links_of(point.tree)
        loads_bps = dual.choices.node_loads_bps(self._subproblem.network)
        return mesh.outflows_bps(links, loads_bps, dual.duals.backhaul)[mesh.sender[links]]

    def _visit(self, prices: Floats, links: Ints, hop_price: float = 0.0) -> _Point:
        """Compute the bound at about these prices. It is only true with all `links`, and no `hop_price`."""
        mesh, kept = self._mesh, prices > _DUST * prices.sum()
        prices = kept * 2 ** (np.round(_PRICES_AN_OCTAVE * np.log2(np.where(kept, prices, 1))) / _PRICES_AN_OCTAVE)
        cost, sends = self._cliques.cheapest(prices, links)
        graph = MeshGraph(mesh.is_sink, mesh.sender[links], mesh.receiver[links], mesh.capacity_bps[links], None)
        a_bit = (cost + hop_price + self._link_cost) / graph.capacity_bps
        distance, tree = graph.cheapest_tree(a_bit)
        backhaul = np.where(mesh.connected, distance, 0)
        heaviest = float(prices.sum()) + self._link_cost * len(tree)
        dual = DualBound.at(self._subproblem, self._with_admission(backhaul), self._may_leave_out, heaviest)
        detour = a_bit + backhaul[graph.receiver] - backhaul[graph.sender]
        return _Point(replace(dual, proven=True), prices, sends[tree[tree >= 0]], detour)

    def _with_admission(self, backhaul: Floats) -> Duals:
        """Complete the prices with the best ν: the loss of the last device that may be left out."""
        duals = replace(self._duals, backhaul=backhaul)
        if not self._may_leave_out:
            return duals
        profit = np.sort(self._subproblem.best_served(duals)[1])
        return replace(duals, admission=max(0.0, -float(profit[self._may_leave_out - 1 :][:2].mean())))

    def _likeliest(self, point: _Point, most: int) -> Ints:
        return np.flatnonzero(rank_within(self._mesh.sender, point.detour) < most)

    def seeds(self) -> Iterator[Seed]:
        """Yield rough plans near the best prices. Cliques underrate what a send disturbs, so hops cost extra here."""
        mesh, best = self._mesh, self._best
        if self._steps < _STEPS_A_PROOF:
            # At the first guess of prices, devices ask for many times what the mesh carries. That is slow to schedule.
            return
        listed = np.union1d(self._likeliest(best, _LISTED_A_NODE), mesh.first_hops)
        for share in _HOP_PRICES:
            point = self._visit(best.prices, listed, share * float(best.prices.sum()))
            links, flows_bps = mesh.links_of(point.tree), self._tree_flows_bps(point)
            by_link = dict(zip(links[flows_bps > 0].tolist(), flows_bps[flows_bps > 0].tolist(), strict=True))
            self._trees.append(links)
            weights = mesh.link_weights(point.dual.duals.backhaul)
            yield Seed(point.dual.choices, by_link, self._cliques.schedule(by_link, weights))

    def likely_links(self) -> Bools:
        """Mark the links of the last paths, and each router's few best at the best prices."""
        return np.isin(self._all, np.concatenate([*self._trees, self._likeliest(self._best, _LIKELY_A_NODE)]))

    def bundles(self) -> list[Choices]:
        """List what devices choose near the best prices. The mesh is dearer than its cliques make it seem."""
        duals = self._best.dual.duals
        return [self._subproblem.best(replace(duals, backhaul=factor * duals.backhaul))[0] for factor in _DEARER]
