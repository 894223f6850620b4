"""The mesh's capacity as CVXPY constraints, and the call to Clarabel. Both methods use them."""

import contextlib
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssp_solver.arrays import Ints
from ssp_solver.backends.libraries import cp, sparse
from ssp_solver.mesh.lp import typical_capacity_bps
from ssp_solver.radio.mesh import MeshGraph, SendSet

# Where Clarabel stalls, shorter steps or other scaling nearly always get through.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"warm_start": False, "max_step_fraction": 0.9},
    {"warm_start": False, "equilibrate_enable": False},
)


class MeshPolytope:
    """The router loads that the mesh can carry, in units of `unit_bps`."""

    def __init__(self, mesh: MeshGraph, send_sets: Sequence[SendSet], shares: Sequence[float] | None = None) -> None:
        """With `shares`, one for each set, the schedule is fixed and only the routes are free."""
        self._shares = shares
        self._nodes = len(mesh.is_sink)
        self.unit_bps = typical_capacity_bps(mesh)
        self.routers = np.flatnonzero(~mesh.is_sink & mesh.connected)
        every_send = np.concatenate(send_sets)
        links, member = np.unique(mesh.links_of(every_send), return_inverse=True)
        owner = np.repeat(np.arange(len(send_sets)), [len(sends) for sends in send_sets])
        self._granted = sparse.csr_array((mesh.speeds(every_send), (member, owner)))
        net_outflow = self.gather(mesh.sender[links]) - self.gather(mesh.receiver[links])
        self._drained = net_outflow * (mesh.capacity_bps[links] / self.unit_bps)

    def gather(self, node: Ints) -> Any:
        """Build the matrix that sums rows at these nodes by router."""
        ones = sparse.csr_array((np.ones(len(node)), (node, np.arange(len(node)))), shape=(self._nodes, len(node)))
        return ones[self.routers]

    def carries(self, load: Any) -> list[Any]:
        busy, share = (cp.Variable(size, nonneg=True) for size in self._granted.shape)
        frame = cp.sum(share) <= 1 if self._shares is None else share <= np.array(self._shares)
        return [load <= self._drained @ busy, busy <= self._granted @ share, frame]


def solve_convex(problem: Any, time_limit_s: float, rough_will_do: bool = False) -> bool:
    """Solve with Clarabel, and say whether the variables hold a solution."""
    deadline = time.monotonic() + min(time_limit_s, 1e6)
    for settings in _ATTEMPTS:
        with contextlib.suppress(cp.SolverError), warnings.catch_warnings():
            # The status, checked below, reports this too.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            left_s = max(deadline - time.monotonic(), 1e-3)
            problem.solve(solver=cp.CLARABEL, time_limit=left_s, direct_solve_method="qdldl", **settings)
            return bool(problem.status == cp.OPTIMAL or (rough_will_do and problem.status == cp.OPTIMAL_INACCURATE))
    return False
