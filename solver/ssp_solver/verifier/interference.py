"""What the verifier asks of a model of interference, and the one place that knows which models there are."""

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
    def check_entries(self, allocation: Allocation, loaded: Mapping[Hop, int], findings: Findings) -> dict[Hop, float]:
        """`loaded` numbers the links that carry traffic. Returns what the schedule grants each, in bit/s."""

    def rates_bps(self, entry: ScheduleEntry) -> dict[Hop, float]:
        """The rates of an entry's sends, where it sets them. Only such an entry can spend a fade margin."""

    def set_bound(self, weights: Floats, enough: float, prices: Prices, names: Sequence[str]) -> float:
        """A weight that no entry exceeds: the lowest that can be found, or the first that is at most `enough`.

        The regions and cliques in `prices` are hints on where to look, and are not trusted. `names` are the nodes'.
        """


_CHECKS: dict[type[MeshGraph], Callable[[Any], InterferenceCheck]] = {
    ThresholdMesh: ThresholdCheck,
    SinrMesh: SinrCheck,
}


def check_for(mesh: MeshGraph) -> InterferenceCheck:
    return _CHECKS[type(mesh)](mesh)
