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
    on_progress: Callable[[Progress], None] | None = None,
) -> Allocation:
    """Serve as many devices as can be served, then maximise the state's objective.

    Stops once the proven gap is at most `gap`, or no more can be gained. At `time_limit_s` it returns the best
    valid allocation so far, with a warning. Without that warning, the same input gives the same output.
    """
    # OR-Tools and CVXPY take seconds to load, and a program that only reads documents needs neither.
    from ssp_solver.assembly.document import assemble
    from ssp_solver.assembly.reasons import state_warnings
    from ssp_solver.certified.method import solve_certified

    if not 0 <= gap <= 1:
        raise InputError.at("gap", f"gap is {gap:g}. Write a share from 0 to 1, such as 0.001 for 0.1%.")
    if not time_limit_s > 0:
        raise InputError.at("time_limit_s", f"The time limit is {time_limit_s:g} s. Write a number above 0.")
    if method != "certified":
        raise InputError.at("method", f"method is {method!r}. Write 'certified'.")
    budget = Budget(max(gap, 1e-7), time_limit_s, on_progress)
    network = Network.build(state)
    plan, certificate, warnings = solve_certified(network, budget)
    if budget.limit_hit:
        warnings.append(f"The time limit of {time_limit_s:g} s cut the search short. This is the best found by then.")
    return assemble(network, plan, method, certificate, state_warnings(state, network) + warnings)
