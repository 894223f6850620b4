"""Checks a slotted allocation. It shares the documents and the physics with the methods, and nothing else."""

from ssp_documents.allocation import Allocation, Verdict
from ssp_documents.memory import collector_paused
from ssp_documents.state import NetworkState
from ssp_documents.units import counted
from ssp_solver.radio.network import Network
from ssp_solver.verifier.access import check_access, check_roster
from ssp_solver.verifier.backhaul import check_backhaul
from ssp_solver.verifier.delivery import check_delivery
from ssp_solver.verifier.findings import Findings
from ssp_solver.verifier.headcount import Counts, check_headcount, served_counts
from ssp_solver.verifier.proof import check_objective, check_proof
from ssp_solver.verifier.unserved import check_no_more_fit, check_reasons

__all__ = ["verify"]


@collector_paused()
def verify(state: NetworkState, allocation: Allocation) -> Verdict:
    """Recheck every constraint to a relative 1e-6 and every claim, and recompute the bounds from the prices."""
    network, findings = Network.build(state, allocation.slots), Findings()
    check_roster(network, allocation, findings)
    if findings.violations:
        return Verdict(valid=False, violations=findings.violations)
    # A given association restricts the orders and the reasons. The bounds are those of the free problem.
    restricted = network.restricted(allocation.association or {})
    check_access(restricted, allocation, findings)
    check_delivery(network, allocation, findings)
    spare_bps = check_backhaul(network, allocation, findings)
    is_feasible = not findings.violations
    check_reasons(restricted, allocation, findings)
    check_objective(network, allocation, findings)
    check_proof(network, allocation, findings)
    served, most = served_counts(network, allocation), check_headcount(network, allocation, findings)
    if is_feasible and served != most:
        check_no_more_fit(restricted, allocation, spare_bps, findings)
    if findings.violations or not (notes := _notes(allocation, served, most, findings.loud_sends)):
        return Verdict(valid=not findings.violations, violations=findings.violations)
    return Verdict(valid=True, violations=[], notes=notes)


def _notes(allocation: Allocation, served: Counts, most: Counts, loud_sends: int) -> list[str]:
    notes = [
        f"It serves {counted(count, kind)}, which is not proven to be the most. The proven limit is {limit:,}."
        for count, limit, kind in zip(served, most, ("required device", "device"), strict=True)
        if count < limit
    ]
    if allocation.association:
        notes.append(
            f"The nodes of {counted(len(allocation.association), 'device')} were given. "
            "The bounds are for any choice of nodes."
        )
    if (spent := allocation.margin_spent) and (spent.devices or spent.entries):
        notes.append(
            f"Part of the fade margin is spent by {counted(len(spent.devices), 'device')} and by "
            f"{len(spent.entries):,} of the schedule's entries. The bound allows other allocations to spend the same."
        )
    if loud_sends:
        notes.append(f"{counted(loud_sends, 'send')} could be 1 dB or more lower, and still keep the fade margin.")
    return notes
