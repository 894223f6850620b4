"""The choice of sites as a MIP, where it is small enough. One flow keeps every site connected to a base station."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.backends.libraries import optimize, sparse
from ssp_solver.backends.status import refusal
from ssp_solver.budget import Budget
from ssp_solver.placement.protocol import WorthTable
from ssp_solver.placement.sites import Sites

_MOST_PAIRS, _MOST_LINKS = 12_000, 6000
_MOST_NODES = 300
_GAP = 1e-4


@dataclass(frozen=True)
class Outcome:
    built: Bools | None
    bound: float
    """An upper bound on the MIP's objective; infinite if the search found none."""


class SiteProgram:
    """The siting MIP. Its variables are, in order: nodes in use, link flows, and (device, node) pairs."""

    def __init__(self, sites: Sites, worth: WorthTable, site_price: float = 0.0) -> None:
        self._site_price = site_price
        self._sites, self._mesh, self._worth = sites, sites.network.mesh, worth
        at_sink = worth[:, self._mesh.is_sink].max(axis=1, keepdims=True)
        self._is_pair = np.isfinite(worth) & ((worth > at_sink) | (self._mesh.is_sink & (worth == at_sink)))
        self.is_small = self._is_pair.sum() <= _MOST_PAIRS and len(self._mesh.sender) <= _MOST_LINKS
        self.priority = 1.0 + len(worth) * sites.network.required
        """Each device's weight in the count served. One required device outweighs all the others."""

    def most_served(self, budget: float, clock: Budget, until: float) -> Outcome:
        return self._cover(budget, np.zeros(len(self._sites.cost)), self.priority, 0, clock, until)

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

    def best(self, budget: float, least: float, clock: Budget, until: float) -> Outcome:
        """Maximise the worth less the sites' price, among choices that serve a total `priority` of at least `least`."""
        device, node = np.nonzero(self._is_pair)
        worth, pairs = self._worth[device, node].astype(np.float64), len(device)
        prices = self._site_price * self._sites.cost
        unit = max(float(np.abs(worth).sum() / max(pairs, 1)), 1e-6 * float(prices.max())) or 1.0
        rows = [
            (-_ones(node, len(self._sites.cost)).T, sparse.eye_array(pairs), -np.inf, 0),
            (None, _ones(device, len(self._worth)), -np.inf, 1),
            (None, self.priority[device][None], least, np.inf),
        ]
        found = self._solve(budget, -prices / unit, worth / unit, rows, clock, until)
        return Outcome(found.built, found.bound * unit + 1e-6 * unit * len(self._worth))

    def _solve(
        self, budget: float, of_node: Floats, of_rest: Floats, rows: list[Any], clock: Budget, until: float
    ) -> Outcome:
        """Solve the MIP. Each of `rows` is (node coefficients, coefficients of the last variables, low, high)."""
        mesh, cost = self._mesh, self._sites.cost
        nodes, links = len(cost), len(mesh.sender)
        most = float((np.cumsum(np.sort(cost[~mesh.is_sink])) <= budget * (1 + 1e-9)).sum())
        leaving, entering = _ones(mesh.sender, nodes), _ones(mesh.receiver, nodes)
        router = sparse.eye_array(nodes, format="csr")[~mesh.is_sink]
        blocks: list[tuple[list[Any], float, float]] = [
            ([cost[None] / (cost.max() or 1), None, None], -np.inf, budget / (cost.max() or 1)),
            ([-router, router @ (leaving - entering), None], 0, 0),
            ([-max(most - 1, 0) * router, router @ entering, None], -np.inf, 0),
            *(([on_nodes, None, on_rest], low, high) for on_nodes, on_rest, low, high in rows),
        ]
        parts = [[None if part is None else sparse.csr_array(part) for part in block] for block, _, _ in blocks]
        heights = [next(part.shape[0] for part in block if part is not None) for block in parts]
        low, high = np.repeat(np.array([block[1:] for block in blocks], dtype=np.float64), heights, axis=0).T
        found = optimize.milp(
            -np.concatenate([of_node, np.zeros(links), of_rest]),
            constraints=optimize.LinearConstraint(sparse.block_array(parts), low, high),
            integrality=(np.arange(nodes + links + len(of_rest)) < nodes).astype(np.int64),
            bounds=optimize.Bounds(0, np.concatenate([np.ones(nodes), np.full(links, most), np.ones(len(of_rest))])),
            options={"time_limit": max(clock.left_s(until), 0.01), "node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
        )
        clock.spent(until)
        # SciPy gives a refused model the status of an infeasible one. Only the message tells them apart.
        if "model error" in found.message.lower():
            raise refusal("HiGHS", "the model of the sites")
        if found.x is None or found.mip_dual_bound is None:
            return Outcome(None, np.inf)
        return Outcome((found.x[:nodes] > 0.5) & self._sites.is_candidate, -float(found.mip_dual_bound))


def _ones(row: Ints, rows: int) -> Any:
    """Build a sparse matrix whose column i has a single 1, in `row[i]`."""
    return sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(rows, len(row)))
