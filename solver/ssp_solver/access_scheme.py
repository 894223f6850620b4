"""What a kind of access must do. The mesh, the service and the commands know a network's access by this alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from ssp_documents.allocation import AnyAllocation, Method, Verdict
from ssp_documents.parametric import ParametricOptions
from ssp_documents.state import NetworkState
from ssp_solver.arrays import Floats
from ssp_solver.budget import Budget

if TYPE_CHECKING:
    from ssp_solver.assessment.protocol import Failing
    from ssp_solver.insight.explanation import Explanation
    from ssp_solver.insight.lorawan import LorawanExplanation, LorawanMargins
    from ssp_solver.insight.margins import Margins
    from ssp_solver.placement.protocol import Siting
    from ssp_solver.placement.survey import Estimates
    from ssp_solver.replanning.holdings import Holdings

AnyMargins: TypeAlias = "Margins | LorawanMargins"
AnyExplanation: TypeAlias = "Explanation | LorawanExplanation"


@dataclass(frozen=True)
class SolveOptions:
    """As `solve` takes them. A scheme refuses by name those that cannot apply to it."""

    method: Method = "certified"
    start: AnyAllocation | None = None
    parametric: ParametricOptions | None = None
    association: Mapping[str, str] | None = None


class Replanner(Protocol):
    """Planning one state again, where the devices have orders already. Its results are not verified."""

    @property
    def awaits_room(self) -> bool:
        """Whether its plan could do more, once sleeping devices have given up their earlier orders."""

    def next_allocation(self) -> AnyAllocation | None:
        """None if the current orders can stay."""

    def steady_allocation(self, *, improves: bool = True) -> AnyAllocation:
        """One that changes few orders. Unless it `improves`, it may change only those that no longer work."""

    def with_new_figures(self, *, must_prove: bool) -> tuple[AnyAllocation, bool] | None:
        """The orders that stay, with newer figures if there are any; and whether that is proven for this state."""


class Explains(Protocol):
    """Explaining one allocation by a state, which may be newer than it."""

    @property
    def margins(self) -> AnyMargins:
        """What limits the network."""

    def explain(self, name: str, *, was_steadied: bool = False) -> AnyExplanation:
        """Why one device has its order. `was_steadied` says that a re-plan kept old orders."""


class AccessScheme(Protocol):
    def solve(self, state: NetworkState, budget: Budget, options: SolveOptions) -> AnyAllocation: ...

    def wrote(self, allocation: AnyAllocation) -> bool:
        """Whether the allocation is of this kind. The methods below take only such."""

    def verify(self, state: NetworkState, allocation: AnyAllocation) -> Verdict: ...

    def holds(self, state: NetworkState, allocation: AnyAllocation) -> bool:
        """Whether a fallback that was prepared for an earlier state can stand for this one."""

    def replanning(
        self, state: NetworkState, current: AnyAllocation, budget: Budget, holdings: "Holdings | None"
    ) -> Replanner: ...

    def with_valid_proof(self, state: NetworkState, allocation: AnyAllocation, budget: Budget) -> AnyAllocation:
        """An allocation that was kept, with a proof for this state that `rerouted` can borrow."""

    def rerouted(self, state: NetworkState, allocation: AnyAllocation, budget: Budget) -> AnyAllocation | None:
        """The same orders over a mesh that has lost links, not verified. None if they do not fit."""

    def without_mesh(self, state: NetworkState, allocation: AnyAllocation) -> AnyAllocation | None:
        """A verified fallback for the band that needs no node which the allocation does not, if there is one."""

    def siting(self, estimates: "Estimates", min_life_years: float | None) -> "Siting":
        """What choosing sites must know."""

    def failing(self, state: NetworkState, plan: AnyAllocation) -> "Failing":
        """What assessing this plan must know."""

    def chances(self, state: NetworkState) -> Floats:
        """Each device's chance of being served if there is room, given the errors of predicted gains."""

    def explainer(self, state: NetworkState, allocation: AnyAllocation) -> Explains: ...

    def figures(self, state: NetworkState, allocation: AnyAllocation) -> dict[str, Any]:
        """The fields of a `Summary` that describe the access."""
