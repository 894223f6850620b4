"""The kinds of access, and the entry points that pick a state's own."""

from collections.abc import Callable, Mapping

from ssp_documents.allocation import Allocation, AnyAllocation, Method, Verdict, Violation
from ssp_documents.errors import InputError, SolveError
from ssp_documents.parametric import ParametricOptions
from ssp_documents.quantities import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S
from ssp_documents.state import NetworkState
from ssp_solver.access_scheme import AccessScheme, SolveOptions
from ssp_solver.budget import Budget, Progress
from ssp_solver.slotted import SlottedScheme


def scheme_of(state: NetworkState) -> AccessScheme:
    if not state.access.lorawan:
        return SlottedScheme()
    # It loads SciPy, which a small slotted state does without.
    from ssp_solver.lorawan.scheme import LorawanScheme

    return LorawanScheme()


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

    For a LoRaWAN state, `devices` has each one's spreading factor, power and transmissions, and only the limit on time
    applies. The rest is about slotted access.

    The `certified` method stops once the proven gap is at most `gap`, or no more can be gained. It takes a head start
    from `start`, an allocation for a similar state. The `parametric` method is the paper's, and takes `options`.

    With `association`, each device that it names goes to that node or is unserved, and the rest is optimised. The
    bound is still that of the free problem, so the gap says how far this association is from the best possible.

    At `time_limit_s` either returns the best valid allocation so far, with a warning. Without that warning, the same
    input gives the same output on the same kind of processor.
    """
    if method not in ("certified", "parametric"):
        raise InputError.at("method", f"method is {method!r}. Write 'certified' or 'parametric'.")
    if options is not None and method != "parametric":
        raise InputError.at("options", "options belong to the parametric method. Choose that, or remove them.")
    scheme = scheme_of(state)
    given = SolveOptions(method, start if start and scheme.wrote(start) else None, options, association)
    return scheme.solve(state, Budget(gap, time_limit_s, on_progress), given)


def verify(state: NetworkState, allocation: AnyAllocation) -> Verdict:
    """Recheck every constraint to a relative 1e-6 and every claim, and work out the bounds again."""
    if (scheme := scheme_of(state)).wrote(allocation):
        return scheme.verify(state, allocation)
    mismatch = Violation(rule="access", message="The allocation is for another kind of access than the state has.")
    return Verdict(valid=False, violations=[mismatch])


def checked(state: NetworkState, allocation: AnyAllocation) -> AnyAllocation:
    """Return the allocation if it verifies. Otherwise raise `SolveError`."""
    if violations := verify(state, allocation).violations:
        raise SolveError(f"The verifier refused the allocation: {violations[0].message}")
    return allocation
