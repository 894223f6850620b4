"""The front door of the methods."""

from collections.abc import Callable

from ssp_solver.budget import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S, Budget, Progress
from ssp_solver.documents.allocation import Allocation, Method
from ssp_solver.documents.state import NetworkState
from ssp_solver.errors import InputError
from ssp_solver.radio.network import Network


def solve(
    state: NetworkState,
    *,
    method: Method = "certified",
    gap: float = DEFAULT_GAP,
    time_limit_s: float = DEFAULT_TIME_LIMIT_S,
    start: Allocation | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Allocation:
    """Serve as many devices as can be served, then maximise the state's objective.

    Stops once the proven gap is at most `gap`, or no more can be gained. At `time_limit_s` it returns the best
    valid allocation so far, with a warning. Without that warning, the same input gives the same output.
    `start` is an allocation for a similar state, from which the `certified` method takes a head start.
    """
    # OR-Tools and CVXPY take seconds to load, and a program that only reads documents needs neither.
    from ssp_solver.assembly.document import assemble
    from ssp_solver.assembly.reasons import state_warnings
    from ssp_solver.certified.method import solve_certified

    if method != "certified":
        raise InputError.at("method", f"method is {method!r}. Write 'certified'.")
    budget = Budget(gap, time_limit_s, on_progress)
    network = Network.build(state)
    solution = solve_certified(network, budget, start)
    warnings = state_warnings(state, network) + solution.warnings + budget.warnings()
    return assemble(network, solution.plan, method, solution.certificate, warnings)
