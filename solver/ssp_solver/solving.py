"""`solve`, the public entry point to both methods."""

from collections.abc import Callable, Mapping

from ssp_documents.allocation import Allocation, Method
from ssp_documents.association import read_association
from ssp_documents.errors import InputError
from ssp_documents.parametric import ParametricOptions
from ssp_documents.quantities import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S
from ssp_documents.state import NetworkState
from ssp_solver.budget import Budget, Progress
from ssp_solver.radio.network import Network


def solve(
    state: NetworkState,
    *,
    method: Method = "certified",
    gap: float = DEFAULT_GAP,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    start: Allocation | None = None,
    options: ParametricOptions | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    association: Mapping[str, str] | None = None,
) -> Allocation:
    """Serve as many devices as can be served, then maximise the state's objective.

    The `certified` method stops once the proven gap is at most `gap`, or no more can be gained. It takes a head start
    from `start`, an allocation for a similar state. The `parametric` method is the paper's, and takes `options`.

    With `association`, each device that it names goes to that node or is unserved, and the rest is optimised. The
    bound is still that of the free problem, so the gap says how far this association is from the best possible.

    At `time_limit_s` either returns the best valid allocation so far, with a warning. Without that warning, the same
    input gives the same output on the same kind of processor.
    """
    # OR-Tools and CVXPY take a second to load, and a program that only reads documents needs neither.
    from ssp_solver.certified.association import solve_with_association
    from ssp_solver.certified.frames.choice import solve_in_best_frame
    from ssp_solver.parametric.method import check_fits_the_paper, solve_parametric
    from ssp_solver.results.plan import assemble
    from ssp_solver.results.reasons import state_warnings, with_association

    if method not in ("certified", "parametric"):
        raise InputError.at("method", f"method is {method!r}. Write 'certified' or 'parametric'.")
    if options is not None and method != "parametric":
        raise InputError.at("options", "options belong to the parametric method. Choose that, or remove them.")
    association = {} if association is None else read_association(state, association)
    if association and method != "certified":
        raise InputError.at("association", "association needs the certified method's bound. Choose that method.")
    budget = Budget(gap, time_limit_s, on_progress)
    network = Network.build(state, start.slots if start else None)
    warnings = state_warnings(state, network)
    if method == "parametric":
        check_fits_the_paper(state, network)
        plan, run = solve_parametric(network, options or ParametricOptions(), budget)
        return assemble(network, plan, method, None, warnings + budget.warnings()).model_copy(
            update={"parametric": run}
        )
    if association:
        solution = solve_with_association(network, association, budget, start, state.policy.steady_within)
    else:
        solution = solve_in_best_frame(network, budget, start, state.policy.steady_within)
    warnings += solution.warnings + budget.warnings()
    return with_association(
        assemble(solution.network, solution.plan, method, solution.certificate, warnings), association
    )
