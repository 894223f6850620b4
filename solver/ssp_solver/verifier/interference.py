"""The verifier's interface to a model of interference, and the choice of its implementation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from ssp_documents.allocation import Allocation, Prices, ScheduleEntry
from ssp_solver.arrays import Floats
from ssp_solver.radio.mesh import MeshGraph
from ssp_solver.radio.sinr import SinrMesh
from ssp_solver.radio.thresholds import ThresholdMesh
from ssp_solver.verifier.findings import Findings, Hop
from ssp_solver.verifier.sinr.check import SinrCheck
from ssp_solver.verifier.thresholds.check import ThresholdCheck


class InterferenceCheck(Protocol):
    def check_entries(
        self, allocation: Allocation, loaded: Mapping[Hop, int], findings: Findings, sends_hold: bool = False
    ) -> dict[Hop, float]:
        """Check the schedule, and return the bit/s that it gives each link. `loaded` indexes the links with traffic."""

    def rates_bps(self, entry: ScheduleEntry) -> dict[Hop, float]:
        """Return the rates of an entry's sends, if it has modes. Only such an entry can spend a fade margin."""

    def set_bound(self, weights: Floats, enough: float, prices: Prices, names: Sequence[str]) -> float:
        """Bound any entry's weight from above, stopping early once the bound is at most `enough`.

        The regions and cliques in `prices` are hints on where to look, and are not trusted. `names` are the nodes'.
        """


_CHECKS: dict[type[MeshGraph], Callable[[Any], InterferenceCheck]] = {
    ThresholdMesh: ThresholdCheck,
    SinrMesh: SinrCheck,
}


def check_for(mesh: MeshGraph) -> InterferenceCheck:
    return _CHECKS[type(mesh)](mesh)
