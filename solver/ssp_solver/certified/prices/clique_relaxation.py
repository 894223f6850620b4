"""Price a large mesh with a relaxation that only limits each clique's airtime to one frame.

Let each clique have a price, each link cost what its cliques do, and π be the cheapest way to a base station. Then no
set of links earns more than all cliques cost, so every round's bound is proven without any search.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ssp_documents.allocation import Clique
from ssp_solver.arrays import Floats, Ints, rank_within
from ssp_solver.budget import Budget
from ssp_solver.certified.prices.dual_bound import DualBound
from ssp_solver.certified.prices.master import Master
from ssp_solver.certified.prices.subproblem import Duals, Subproblem
from ssp_solver.mesh.clique_lp import CliqueProgram
from ssp_solver.mesh.protocol import Cliques
from ssp_solver.mesh.routing import Routed

_MOST_ROUNDS = 300
_TRUST = 0.35
_LINK_COST = 1e-5
"""What all links together cost beyond their cliques, as a share of the objective. It breaks ties between paths."""
_NEVER = 1e100
_GRACE_S = 0.1
_START_STEPS = 5
_LINKS_A_NODE = 3
_WORTH_A_COLUMN = 0.1
"""A column enters only if it gains this share of the remaining gap, divided by the number of nodes."""


@dataclass(frozen=True)
class _Point:
    dual: DualBound
    prices: dict[int, float]
    """Each clique's price, by its number."""
    tree: Ints


class CliqueRelaxation:
    def __init__(self, subproblem: Subproblem, cliques: Cliques, like: Master, start: Routed, free: DualBound) -> None:
        """`free` is the bound with all prices at 0."""
        self._subproblem, self._cliques, self._mesh = subproblem, cliques, subproblem.network.mesh
        self._may_leave_out, self._unit = like.may_leave_out, like.worth_unit
        self._link_cost = _LINK_COST * self._unit * len(start.choices) / len(self._mesh.is_sink)
        self.lp = CliqueProgram(self._mesh, cliques, self._link_cost / self._unit)
        self.master = Master(subproblem, like.group, like.may_leave_out, like.worth_unit, self.lp)
        self._feasible = set(self.master.offer(start.choices))
        self.lp.add_links(np.array([*self._mesh.first_hops, *start.flows_bps]))
        self._sinks = [cliques.around(k) for k in np.flatnonzero(self._mesh.is_sink).tolist()]
        self.lp.add_cliques(self._sinks)
        self._barred = np.zeros(len(self._mesh.sender), dtype=bool)
        self._best = _Point(free, {}, np.array(self._mesh.first_hops))

    @property
    def proof(self) -> DualBound:
        best, names = self._best, self._subproblem.network.node_ids
        counts = self._mesh.link_weights(best.dual.duals.backhaul) > self._link_cost
        return replace(best.dual, cliques=lambda: self._cliques.described(best.prices, counts, names) or None)

    def start_from(self, duals: Duals, cliques: list[Clique]) -> None:
        """Warm-start from the prices of an earlier proof."""
        prices: Counter[int] = Counter()
        for clique in cliques:
            if (
                clique.price > 0
                and (number := self._cliques.restored(clique, self._subproblem.network.node_ids)) is not None
            ):
                prices[number] += clique.price  # type: ignore[assignment]
        self.lp.add_cliques(list(prices))
        self._visit(duals, dict(prices), self._costs(dict(prices)))

    def start_cold(self, worth: float, budget: Budget, until: float) -> None:
        """Find starting prices by searching μ and one price for all base stations' cliques. Each rises on overload."""
        network, free = self._subproblem.network, self._best.dual
        size = math.sqrt(self._subproblem.scale(worth) * self._subproblem.scale(free.bound)) or self._unit
        prices = np.array([0.3 * size / network.cells, 0.3 * size / len(self._sinks)])
        step, before = np.full(2, 2.0), np.zeros(2)
        unit_cost = self._costs(dict.fromkeys(self._sinks, 1.0))
        for _ in range(_START_STEPS):
            duals = replace(free.duals, subchannel=prices[0])
            dual = self._visit(duals, dict.fromkeys(self._sinks, prices[1]), prices[1] * unit_cost).dual
            paid = dual.duals.backhaul @ dual.choices.node_loads_bps(network)
            excess = np.sign([dual.choices.count.sum() - network.cells, paid - dual.heaviest])
            step = np.where(excess * before < 0, np.sqrt(step), step)
            prices, before = prices * step**excess, excess
            if budget.spent(until):
                break

    def run(self, gap: float, budget: Budget, until: float, stage: str) -> None:
        lp, master, mesh, trust = self.lp, self.master, self._mesh, _TRUST
        for _ in range(_MOST_ROUNDS):
            if not lp.solve(budget.left_s(until + 0.1) + _GRACE_S, dual=True) or budget.spent(until):
                break
            best, duals = self._best, master.duals()
            short = (best.dual.bound - master.value) / (self._subproblem.scale(best.dual.bound) or 1)
            budget.report(stage, short)
            overloaded = self._overloaded(gap)
            if short <= gap and not overloaded:
                break
            prices = {clique: self._unit * price for clique, price in lp.clique_prices().items()}
            cost = self._costs(prices)
            master.drop_idle_columns(keep=self._feasible)
            blend = {
                clique: (1 - trust) * best.prices.get(clique, 0) + trust * prices.get(clique, 0)
                for clique in best.prices.keys() | prices.keys()
            }
            dust = 1e-3 * max(blend.values(), default=0)
            blend = {clique: price for clique, price in sorted(blend.items()) if price > dust}
            point = self._visit(best.dual.duals.blend(duals, trust), blend, self._costs(blend), offer=False)
            # Most routers carry too little for a better link to matter, and each that enters costs a pivot.
            least = _WORTH_A_COLUMN * max(short, gap) * self._subproblem.scale(best.dual.bound) / len(mesh.is_sink)
            gain = mesh.link_weights(duals.backhaul) - cost - 2 * self._link_cost
            gain = gain * self._throughput_bps(point)[mesh.sender] / mesh.capacity_bps - least * (trust == _TRUST)
            links = np.flatnonzero(gain > 0)
            links = np.append(
                point.tree[gain[point.tree] > 0], links[rank_within(mesh.sender[links], -gain[links]) == 0]
            )
            added = len(master.offer(point.dual.choices, least_gain=least * (trust == _TRUST))) + lp.add_links(links)
            if lp.add_cliques(overloaded) + added:
                trust = _TRUST
            elif trust < 0.99:
                trust = min(0.999, 2 * trust)
            else:
                break

    def narrow(self) -> bool:
        """Restrict later rounds to the likeliest links, where tighter cliques can be found. They then prove nothing.

        Returns False where the cliques were as close as can be already.
        """
        mesh, best = self._mesh, self._best
        if self._cliques.are_close:
            return False
        waste = (self._costs(best.prices) + self._link_cost) / mesh.capacity_bps
        waste -= best.dual.duals.backhaul[mesh.sender] - best.dual.duals.backhaul[mesh.receiver]
        self._barred = rank_within(mesh.sender, waste) >= _LINKS_A_NODE
        self._barred[list(self.lp.flow_columns)] = False
        return True

    def _overloaded(self, gap: float) -> list[int]:
        flows_bps, backhaul = self.lp.flows_bps(), self._best.dual.duals.backhaul
        among = np.flatnonzero(~self._barred) if self._barred.any() else None
        return self._cliques.overloaded(flows_bps, backhaul, self._slack(gap), among)

    def _throughput_bps(self, point: _Point) -> Floats:
        """Estimate each node's outflow: its flow in the LP, plus its load along the point's cheapest paths."""
        mesh, loads_bps = self._mesh, point.dual.choices.node_loads_bps(self._subproblem.network)
        through_bps = mesh.outflows_bps(point.tree, loads_bps, point.dual.duals.backhaul)
        for link, bps in self.lp.flows_bps().items():
            through_bps[mesh.sender[link]] += bps
        return through_bps

    def _slack(self, gap: float) -> float:
        """Return how far a clique may be overfilled. The smaller the mesh's part of the bound, the further."""
        dual = self._best.dual
        return min(4 * gap * self._subproblem.scale(dual.bound) / (dual.heaviest or math.inf), 0.1) or 0.1

    def _costs(self, prices: dict[int, float]) -> Floats:
        members = self._cliques.members(slice(None), np.array(list(prices), dtype=np.int64))
        return np.where(self._barred, _NEVER, members @ np.array(list(prices.values())))

    def _visit(self, duals: Duals, prices: dict[int, float], cost: Floats, offer: bool = True) -> _Point:
        mesh = self._mesh
        distance, tree = mesh.cheapest_tree((cost + self._link_cost) / mesh.capacity_bps)
        heaviest = sum(prices.values()) + self._link_cost * len(tree)
        duals = replace(duals, backhaul=np.where(mesh.connected, distance, 0))
        dual = replace(DualBound.at(self._subproblem, duals, self._may_leave_out, heaviest), proven=True)
        point = _Point(dual, prices, tree[tree >= 0])
        self._best = min(self._best, point, key=lambda point: point.dual.bound)
        if offer:
            self.master.offer(dual.choices)
            self.lp.add_links(point.tree)
        return point
