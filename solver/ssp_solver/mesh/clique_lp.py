"""A fast relaxation of the mesh's LP, with no schedule: each clique's links share one frame."""

import numpy as np

from ssp_solver.arrays import Ints
from ssp_solver.backends.highs import Highs
from ssp_solver.mesh.lp import MeshProgram
from ssp_solver.mesh.protocol import Cliques
from ssp_solver.radio.mesh import MeshGraph


class CliqueProgram(MeshProgram[Highs]):
    """The relaxed LP, to which links and cliques are added as they are needed."""

    def __init__(self, mesh: MeshGraph, cliques: Cliques, link_cost: float) -> None:
        """`link_cost`, for a whole frame on any link, keeps routes short where airtime is free."""
        super().__init__(mesh, Highs(most_level=10))
        self._cliques, self._link_cost = cliques, link_cost
        self._clique_rows: dict[int, int] = {}

    def add_links(self, links: Ints) -> int:
        """Add flow variables for these links. Returns how many were new."""
        new = np.setdiff1d(links, list(self.flow_columns))
        cliques, rows = np.array(list(self._clique_rows.items()), dtype=np.int64).reshape(-1, 2).T
        for link, own in zip(new.tolist(), self._cliques.members(new, cliques), strict=True):
            self.add_flow(link, -self._link_cost, rows[own].tolist())
        return len(new)

    def add_cliques(self, cliques: list[int]) -> int:
        """Add airtime constraints for these cliques. Returns how many were new."""
        new = np.setdiff1d(np.array(cliques, dtype=np.int64), list(self._clique_rows))
        links, columns = np.array(list(self.flow_columns.items()), dtype=np.int64).reshape(-1, 2).T
        for clique, own in zip(new.tolist(), self._cliques.members(links, new).T, strict=True):
            self._clique_rows[clique] = self.simplex.row(1, columns=columns[own].tolist())
        return len(new)

    def limit_cliques(self, share: float) -> None:
        """Let each of the present cliques fill only this share of the frame."""
        for row in self._clique_rows.values():
            self.simplex.cap(row, share)

    def clique_prices(self) -> dict[int, float]:
        """Return each binding clique's price for a whole frame."""
        return {clique: price for clique, row in self._clique_rows.items() if (price := self.price(row))}
