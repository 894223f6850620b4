"""The choice of sites as a MIP, where it is small enough. One flow keeps every site connected to a base station."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.backends.libraries import optimize, sparse
from ssp_solver.backends.status import refusal
from ssp_solver.budget import Budget
from ssp_solver.placement.protocol import WorthTable
from ssp_solver.placement.sites import Sites, with_rounding

_MOST_PAIRS, _MOST_LINKS = 12_000, 6000
_MOST_DEAR_PAIRS = 600
"""Those that cost more than being unserved. Each adds a row that makes the MIP much harder."""
_MOST_NODES, _MOST_CUTS = 300, 8
_GAP = 1e-4


@dataclass(frozen=True)
class Outcome:
    built: Bools | None
    bound: float
    """An upper bound on the MIP's objective; infinite if the search found none."""


class SiteProgram:
    """The siting MIP. Its variables are, in order: sites in use, link flows, and (device, node) pairs."""

    def __init__(self, sites: Sites, worth: WorthTable) -> None:
        self._sites, self._worth, stations = sites, worth, sites.is_new_base_station
        is_sink, self._by_node = sites.network.mesh.is_sink, worth
        if stations.any():
            self._by_node, node = worth[:, ~stations], sites.node[stations]
            self._by_node[:, node] = np.maximum(self._by_node[:, node], worth[:, stations])
        worth = self._by_node
        at_sink = worth[:, is_sink].max(axis=1, keepdims=True)
        self._is_pair = np.isfinite(worth) & ((worth > at_sink) | (is_sink & (worth == at_sink)))
        links = np.count_nonzero(sites.links[:, ~stations])
        self.is_small = self._is_pair.sum() <= _MOST_PAIRS and links <= _MOST_LINKS
        self.priority = sites.priority.copy()
        self._heaviest = float(sites.precedence.max()) or 1.0

    def most_served(self, budget: float, clock: Budget, until: float) -> Outcome:
        return self._cover(budget, np.zeros(len(self._sites.cost)), self.priority, 0, clock, until)

    def most_precedence(self, budget: float, least: float, clock: Budget, until: float) -> Outcome:
        """Among the choices that serve a total `priority` of at least `least`."""
        of_device = self._sites.precedence / self._heaviest
        return self._cover(budget, np.zeros(len(self._sites.cost)), of_device, least, clock, until)

    def cheapest_for_all(self, clock: Budget, until: float) -> Outcome:
        """Minimise the cost of serving every reachable device. The outcome's bound is on minus the cost."""
        servable = float(self.priority @ np.isfinite(self._worth).any(axis=1))
        return self._cover(np.inf, -self._sites.cost, 0 * self.priority, servable, clock, until)

    def _cover(
        self, budget: float, of_node: Floats, of_device: Floats, least: float, clock: Budget, until: float
    ) -> Outcome:
        """Solve a covering problem, with one variable for each device in place of the pairs."""
        able = sparse.csr_array(np.isfinite(self._worth).astype(np.float64))
        rows = [(-able, sparse.eye_array(len(self._worth)), -np.inf, 0), (None, self.priority[None], least, np.inf)]
        return self._solve(budget, of_node, of_device, rows, clock, until)

    def best(
        self, budget: float, least: tuple[float, float], clock: Budget, until: float, *, as_planned: bool = False
    ) -> Outcome:
        """Maximise the merit, among choices that serve at least this priority and this precedence.

        A plan serves whom it can, even where that costs more than being unserved. So does the model, `as_planned`. It
        is then no bound, since a plan that lacks capacity may leave such a device out.
        """
        sites, (device, node) = self._sites, np.nonzero(self._is_pair)
        worth, pairs, devices = self._by_node[device, node].astype(np.float64), len(device), len(self._worth)
        unserved, prices = sites.unserved_worth, sites.price.copy()
        unit = max(float(np.abs(worth).sum() / max(pairs, 1)), 1e-6 * max(float(prices.max()), -unserved)) or 1.0
        roles, of_device = _ones(sites.node, self._is_pair.shape[1]), _ones(device, devices)
        at_node = _ones(node, roles.shape[0]).T @ roles
        rows = [
            (-at_node, sparse.eye_array(pairs), -np.inf, 0),
            (None, of_device, -np.inf, 1),
            (None, self.priority[device][None], least[0], np.inf),
        ]
        if least[1]:
            rows.append((None, sites.precedence[device][None] / self._heaviest, least[1] / self._heaviest, np.inf))
        in_use = np.zeros_like(sites.is_candidate)
        if not sites.serves_first:
            # An existing base station bears the cost of serving nobody, so that the MIP's gap is of the whole total.
            in_use = sites.connected(in_use)
            prices[np.argmax(in_use)] -= unserved * devices
            if as_planned and len(dear := np.flatnonzero(worth < unserved)):
                if len(dear) > _MOST_DEAR_PAIRS:
                    return Outcome(None, np.inf)
                rows.append((-at_node.tocsr()[dear], of_device[device[dear]], 0, np.inf))
        found = self._solve(budget, -prices / unit, (worth - unserved) / unit, rows, clock, until, in_use)
        return Outcome(found.built, found.bound * unit + 1e-6 * unit * devices)

    def _solve(
        self,
        budget: float,
        of_node: Floats,
        of_rest: Floats,
        rows: list[Any],
        clock: Budget,
        until: float,
        in_use: Bools | bool = False,
    ) -> Outcome:
        """Solve the MIP. Each of `rows` is (site coefficients, coefficients of the last variables, low, high)."""
        sites, cost = self._sites, self._sites.cost
        sender, receiver = np.nonzero(sites.links)
        nodes, links = len(cost), len(sender)
        most = float((np.cumsum(np.sort(cost[~sites.is_sink])) <= budget * (1 + 1e-9)).sum())
        leaving, entering, each = _ones(sender, nodes), _ones(receiver, nodes), sparse.eye_array(nodes, format="csr")
        router, station = each[~sites.is_sink], each[sites.is_sink & sites.is_candidate]
        blocks: list[tuple[list[Any], float, float]] = [
            ([cost[None] / (cost.max() or 1), None, None], -np.inf, budget / (cost.max() or 1)),
            ([-router, router @ (leaving - entering), None], 0, 0),
            ([-max(most - 1, 0) * router, router @ entering, None], -np.inf, 0),
            *(([on_nodes, None, on_rest], low, high) for on_nodes, on_rest, low, high in rows),
        ]
        if station.shape[0]:
            blocks.append(([-most * station, station @ entering, None], -np.inf, 0))
            blocks.append(([_ones(sites.node, self._is_pair.shape[1]), None, None], -np.inf, 1))
        lowest = np.concatenate([np.ones(nodes) * in_use, np.zeros(links + len(of_rest))])
        bounds = optimize.Bounds(lowest, np.concatenate([np.ones(nodes), np.full(links, most), np.ones(len(of_rest))]))
        gains, bound = np.concatenate([of_node, np.zeros(links), of_rest]), np.inf
        for _ in range(_MOST_CUTS):
            found = optimize.milp(
                -gains,
                constraints=_constraint(blocks),
                integrality=(np.arange(len(gains)) < nodes).astype(np.int64),
                bounds=bounds,
                options={"time_limit": max(clock.left_s(until), 0.01), "node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
            )
            clock.spent(until)
            # SciPy gives a refused model the status of an infeasible one. Only the message tells them apart.
            if "model error" in found.message.lower():
                raise refusal("HiGHS", "the model of the sites")
            if found.x is None or found.mip_dual_bound is None:
                break
            built, bound = (found.x[:nodes] > 0.5) & sites.is_candidate, -float(found.mip_dual_bound)
            if cost[built].sum() <= with_rounding(budget):
                return Outcome(built, bound)
            # HiGHS lets a large budget be passed by its tolerance, so rule out this choice.
            blocks.append(([built[None].astype(np.float64), None, None], -np.inf, built.sum() - 1))
        return Outcome(None, bound)


def _constraint(blocks: list[tuple[list[Any], float, float]]) -> Any:
    parts = [[None if part is None else sparse.csr_array(part) for part in block] for block, _, _ in blocks]
    heights = [next(part.shape[0] for part in block if part is not None) for block in parts]
    low, high = np.repeat(np.array([block[1:] for block in blocks], dtype=np.float64), heights, axis=0).T
    return optimize.LinearConstraint(sparse.block_array(parts), low, high)


def _ones(row: Ints, rows: int) -> Any:
    """Build a sparse matrix whose column i has a single 1, in `row[i]`."""
    return sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(rows, len(row)))
