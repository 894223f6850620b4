"""Checks an allocation against a state. It shares the documents and the physics with the methods, and nothing else."""

from ssp_solver.documents.allocation import Allocation, Verdict
from ssp_solver.documents.state import NetworkState
from ssp_solver.errors import SolveError
from ssp_solver.radio.network import Network
from ssp_solver.verifier.access import check_access, check_roster
from ssp_solver.verifier.backhaul import check_backhaul
from ssp_solver.verifier.findings import Findings
from ssp_solver.verifier.proof import check_objective, check_proof

__all__ = ["checked", "verify"]


def verify(state: NetworkState, allocation: Allocation) -> Verdict:
    """Recheck every constraint to a relative 1e-6, and recompute the bound from the prices."""
    network, findings = Network.build(state, allocation.slots), Findings()
    check_roster(network, allocation, findings)
    if not findings.violations:
        check_access(network, allocation, findings)
        check_backhaul(network, allocation, findings)
        check_objective(network, allocation, findings)
        check_proof(network, allocation, findings)
    return Verdict(valid=not findings.violations, violations=findings.violations)


def checked(state: NetworkState, allocation: Allocation) -> Allocation:
    """One of our own allocations, on its way out. Raises `SolveError` if it does not verify."""
    if violations := verify(state, allocation).violations:
        raise SolveError(f"The verifier refused the allocation: {violations[0].message}")
    return allocation
