"""The routing subproblem, in OR-Tools."""

import numpy as np

from ssp_documents.errors import SolveError
from ssp_solver.arrays import Floats
from ssp_solver.backends.glop import Glop
from ssp_solver.mesh.lp import MeshProgram
from ssp_solver.parametric.relaxation import Relaxation

_TIME_LIMIT_S = 10.0


class Routing:
    """Maximise Σ worth·f̃ over what the mesh can carry. All sessions end at base stations, so they are one flow."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._glop = Glop()
        self._lp = MeshProgram(relaxation.network.mesh, self._glop)
        self._lp.add_sets(relaxation.link_sets)
        self._relayed = ~relaxation.network.mesh.is_sink[relaxation.node]
        rows = [self._lp.router_rows[node] for node in relaxation.node[self._relayed].tolist()]
        self._columns = [self._lp.simplex.column(0.0, [(row, 1.0)]) for row in rows]

    def best_flows_bps(self, worth: Floats, low_bps: Floats, high_bps: Floats) -> Floats:
        """Maximise within the bounds. We added them: in the paper, a flow straight to the base station is unbounded."""
        flow_bps, lp, relayed = np.where(worth > 0, high_bps, low_bps), self._lp, self._relayed
        if self._columns:
            scaled = worth[relayed] / (np.abs(worth[relayed]).max() or 1)
            bounds = (low_bps[relayed] / lp.unit_bps).tolist(), (high_bps[relayed] / lp.unit_bps).tolist()
            for column, value, least, most in zip(self._columns, scaled.tolist(), *bounds, strict=True):
                self._glop.revalue(column, value)
                self._glop.limit(column, least, most)
            if not lp.solve(_TIME_LIMIT_S):
                if low_bps.any():
                    return self.best_flows_bps(worth, np.zeros_like(low_bps), high_bps)
                raise SolveError("The routing subproblem could not be solved. Try the certified method.")
            flow_bps[relayed] = lp.optimum.levels[self._columns] * lp.unit_bps
        return np.clip(flow_bps, low_bps, high_bps)
