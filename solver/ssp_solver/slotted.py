"""Slotted access as an `AccessScheme`: each device has one node, and a block of sub-channels in one slot.

OR-Tools and CVXPY take a second to load, and a program that only verifies needs neither. So methods import late.
"""

from statistics import fmean
from typing import TYPE_CHECKING, Any

from ssp_documents.allocation import Allocation, AnyAllocation, ServedDevice, Verdict
from ssp_documents.association import read_association
from ssp_documents.errors import InputError
from ssp_documents.parametric import ParametricOptions
from ssp_documents.state import NetworkState
from ssp_solver.access_scheme import Explains, Replanner, SolveOptions
from ssp_solver.arrays import Floats
from ssp_solver.budget import Budget
from ssp_solver.radio.network import Network
from ssp_solver.verifier import verify
from ssp_solver.verifier.holding import value_if_it_holds

if TYPE_CHECKING:
    from ssp_solver.assessment.protocol import Failing
    from ssp_solver.placement.protocol import Siting
    from ssp_solver.placement.survey import Estimates
    from ssp_solver.replanning.holdings import Holdings


class SlottedScheme:
    def solve(self, state: NetworkState, budget: Budget, options: SolveOptions) -> Allocation:
        from ssp_solver.certified.association import solve_with_association
        from ssp_solver.certified.frames.choice import solve_in_best_frame
        from ssp_solver.parametric.method import check_fits_the_paper, solve_parametric
        from ssp_solver.results.plan import assemble
        from ssp_solver.results.reasons import state_warnings, with_association

        method, start = options.method, options.start
        association = {} if options.association is None else read_association(state, options.association)
        if association and method != "certified":
            raise InputError.at("association", "association needs the certified method's bound. Choose that method.")
        # Loading the libraries does not count against the limit.
        budget = Budget(budget.gap, budget.time_limit_s, budget.on_progress)
        network = Network.build(state, start.slots if start else None)
        warnings = state_warnings(state, network)
        if method == "parametric":
            check_fits_the_paper(state, network)
            plan, run = solve_parametric(network, options.parametric or ParametricOptions(), budget)
            found = assemble(network, plan, method, None, warnings + budget.warnings())
            return found.model_copy(update={"parametric": run})
        if association:
            solution = solve_with_association(network, association, budget, start, state.policy.steady_within)
        else:
            solution = solve_in_best_frame(network, budget, start, state.policy.steady_within)
        warnings += solution.warnings + budget.warnings()
        found = assemble(solution.network, solution.plan, method, solution.certificate, warnings)
        return with_association(found, association)

    def wrote(self, allocation: AnyAllocation) -> bool:
        return allocation.gateway_routes is None and all(isinstance(one, ServedDevice) for one in allocation.devices)

    def verify(self, state: NetworkState, allocation: Allocation) -> Verdict:
        return verify(state, allocation)

    def holds(self, state: NetworkState, allocation: Allocation) -> bool:
        return value_if_it_holds(state, allocation) is not None

    def replanning(
        self, state: NetworkState, current: Allocation, budget: Budget, holdings: "Holdings | None"
    ) -> Replanner:
        from ssp_solver.replanning.steady import Replanning

        return Replanning(state, current, gap=budget.gap, time_limit_s=budget.time_limit_s, holdings=holdings)

    def with_valid_proof(self, state: NetworkState, allocation: Allocation, budget: Budget) -> Allocation:
        if not any(violation.rule in ("bound", "prices") for violation in verify(state, allocation).violations):
            return allocation
        framed = state.model_copy(update={"access": state.access.model_copy(update={"slots": allocation.slots})})
        fresh = self.solve(framed, budget, SolveOptions(start=allocation))
        return allocation.model_copy(update={"prices": fresh.prices, "objective": fresh.objective})

    def rerouted(self, state: NetworkState, allocation: Allocation, budget: Budget) -> Allocation | None:
        from ssp_solver.replanning.steady import rerouted

        return rerouted(state, allocation, budget.time_limit_s)

    def without_mesh(self, state: NetworkState, allocation: Allocation) -> Allocation | None:
        from ssp_solver.replanning.without_mesh import without_mesh

        found = without_mesh(state, allocation)
        return found if verify(state.without_band(), found) else None

    def siting(self, estimates: "Estimates", min_life_years: float | None) -> "Siting":
        from ssp_solver.placement.slotted import SlottedSiting

        return SlottedSiting(estimates, min_life_years)

    def failing(self, state: NetworkState, plan: Allocation) -> "Failing":
        from ssp_solver.assessment.slotted import SlottedFailing

        return SlottedFailing(state, plan)

    def chances(self, state: NetworkState) -> Floats:
        from ssp_solver.insight.chance import chances

        return chances(state)

    def explainer(self, state: NetworkState, allocation: Allocation) -> Explains:
        from ssp_solver.insight.explanation import Explainer

        return Explainer(state, allocation)

    def figures(self, state: NetworkState, allocation: Allocation) -> dict[str, Any]:
        return {
            "efficiency_bits_per_j": fmean([device.efficiency_bits_per_j for device in allocation.devices] or [0]),
            "subchannels_used": sum(device.subchannels for device in allocation.devices),
            "subchannels": state.access.subchannels * allocation.slots,
        }
