"""The linear programme of the mesh: flows on links, and shares of time for sets of sends."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Generic, TypeVar

import numpy as np

from ssp_solver.arrays import Floats
from ssp_solver.backends.protocol import Optimum, Simplex
from ssp_solver.mesh.protocol import Shares
from ssp_solver.radio.mesh import MeshGraph, SendSet

S = TypeVar("S", bound=Simplex)


class MeshProgram(Generic[S]):
    """Maximise what the caller's columns are worth, subject to

        load_k + inflow_k − outflow_k ≤ 0     at each router k     (its dual is the backhaul price π_k)
        flow_l ≤ Σ_I rate_{l,I} · λ_I         on each link l
        Σ λ_I ≤ airtime

    Rates are in units of `unit_bps`, so that capacities are near 1. A link gets its row when a set first uses it.
    """

    def __init__(self, mesh: MeshGraph, simplex: S, airtime: float = 1.0, share_cost: float = 0.0) -> None:
        self.mesh, self.simplex = mesh, simplex
        self.unit_bps = typical_capacity_bps(mesh)
        self._share_cost = share_cost
        self.router_rows = {k: simplex.row(0) for k in np.flatnonzero(mesh.connected & ~mesh.is_sink).tolist()}
        self.airtime_row = simplex.row(airtime)
        self._link_rows: dict[int, int] = {}
        self.flow_columns: dict[int, int] = {}
        self.sets: dict[SendSet, int] = {}
        """The column of each set."""
        self.optimum = Optimum()
        """The last optimum found."""

    def add_sets(self, send_sets: Iterable[SendSet], airtime_row: int | None = None) -> int:
        """Add a column for each set, which takes time from the frame or another row. Returns how many were new."""
        before, airtime = len(self.sets), (self.airtime_row if airtime_row is None else airtime_row, 1.0)
        for sends in send_sets:
            if sends and sends not in self.sets:
                rows = map(self._link_row, self.mesh.links_of(sends).tolist())
                entries = zip(rows, (-self.mesh.speeds(sends)).tolist(), strict=True)
                self.sets[sends] = self.simplex.column(-self._share_cost, [airtime, *entries])
        return len(self.sets) - before

    def add_schedule(self, shares: Shares) -> int:
        """Add one column for a whole schedule. Its level scales all the shares alike."""
        entries = [
            (self._link_row(link), -bps / self.mesh.capacity_bps[link])
            for link, bps in granted_bps(self.mesh, shares).items()
        ]
        return self.simplex.column(-self._share_cost, [(self.airtime_row, 1.0), *entries])

    def _link_row(self, link: int) -> int:
        if link not in self._link_rows:
            self._link_rows[link] = self.simplex.row(0)
            self.add_flow(link, 0.0, [self._link_rows[link]])
        return self._link_rows[link]

    def add_flow(self, link: int, worth: float, rows: Iterable[int]) -> None:
        """Add a variable for the share of time that the link is busy, with a coefficient of 1 in each of `rows`."""
        capacity = float(self.mesh.capacity_bps[link]) / self.unit_bps
        ends = ((int(self.mesh.sender[link]), -capacity), (int(self.mesh.receiver[link]), capacity))
        entries = [(self.router_rows[node], sign) for node, sign in ends if node in self.router_rows]
        self.flow_columns[link] = self.simplex.column(worth, [*((row, 1.0) for row in rows), *entries])

    @property
    def links(self) -> list[int]:
        return list(self._link_rows)

    def solve(self, time_limit_s: float, dual: bool = False) -> bool:
        """Solve, and return whether an optimum was found."""
        found = self.simplex.solve(time_limit_s, dual)
        self.optimum = found or self.optimum
        return found is not None

    def price(self, row: int) -> float:
        return max(0.0, float(self.optimum.duals[row])) if row < len(self.optimum.duals) else 0.0

    def backhaul_prices(self) -> Floats:
        """Return each node's price for one bit/s."""
        prices = np.zeros(len(self.mesh.is_sink))
        # The routers' rows are the first.
        prices[list(self.router_rows)] = np.maximum(self.optimum.duals[: len(self.router_rows)], 0) / self.unit_bps
        return prices

    def shares(self) -> dict[SendSet, float]:
        """Return the share of each set in use."""
        return {links: share for links, column in self.sets.items() if (share := self._level(column)) > 0}

    def flows_bps(self) -> dict[int, float]:
        busy = {link: self._level(column) for link, column in self.flow_columns.items()}
        return {link: share * float(self.mesh.capacity_bps[link]) for link, share in busy.items() if share > 0}

    def _level(self, column: int) -> float:
        return float(self.optimum.levels[column]) if column < len(self.optimum.levels) else 0.0


def typical_capacity_bps(mesh: MeshGraph) -> float:
    return float(np.median(mesh.capacity_bps[mesh.first_hops])) if mesh.first_hops else 1.0


def granted_bps(mesh: MeshGraph, shares: Shares) -> dict[int, float]:
    """Compute the capacity that a schedule gives each of its links."""
    granted: dict[int, float] = defaultdict(float)
    sends = [send for some in shares for send in some]
    links, share = mesh.links_of(sends), np.repeat(list(shares.values()), [*map(len, shares)] or 0)
    for link, bps in zip(links.tolist(), (share * mesh.speeds(sends) * mesh.capacity_bps[links]).tolist(), strict=True):
        granted[link] += bps
    return dict(granted)
